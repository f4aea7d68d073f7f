"""Pauli sums, Hamiltonians, models and file readers."""
