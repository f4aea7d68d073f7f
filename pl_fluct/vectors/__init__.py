"""Traces over one register from a few state vectors, for Hamiltonians too large to diagonalise.

A set of vectors is an array with a row for each basis state and a column for each vector. Site 0 is the most
significant bit of a row's number.
"""
