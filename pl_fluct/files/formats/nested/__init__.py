"""Operators within JSON or printed Python."""
