"""Matrix product states and operators: what stands in for dense matrices past 13 sites.

`states` and `operators` draw the two kinds of tensor. A comment such as `# (left, out, right)` lists the legs
that come out of a contraction, in order; `a·b` is two legs merged into one, with `a` the slower.

A constant that is called a rule of thumb, here and in `simulators`, was set by judgement. It was neither
derived nor fitted.
"""
