"""Work distributions, cutoffs and their bounds, and the optimal unitary."""
