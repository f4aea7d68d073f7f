"""Quantities of a prepared state, with intervals: `quantities` has them, and `sources` what they need."""
