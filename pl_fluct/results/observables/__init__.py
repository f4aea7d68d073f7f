"""Quantities from a prepared state, with intervals. `physics` has the quantities, and `sources` the
interface."""
