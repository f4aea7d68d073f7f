"""The one optimisation loop, which `train_unitary` and `choose_start` share.

`trainer` runs it, `minimisers` takes its steps, and `resuming` checks an earlier run.
"""
