"""The simulator `fluct.tensor`, which holds the state as a matrix product."""
