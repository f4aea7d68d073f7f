"""Thermal expectation values that torch can differentiate."""
