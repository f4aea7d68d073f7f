"""Pauli sums, Hamiltonians on numbered sites, their conversion from and to operators, and models."""
