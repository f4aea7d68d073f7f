"""Linked-cluster expansions, on any sparse graph.

A set of sites is an integer with bit j for site j. A cluster keeps only the terms and gates that lie wholly
within it. For a quantity P that adds over disconnected parts, such as ln Z, one level of the expansion is

    P(whole) ≈ Σ_c μ(c)·P(c),

with counting numbers μ such that each linked set of terms that fits in some cluster is counted exactly once.
"""
