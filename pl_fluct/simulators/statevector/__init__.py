"""The simulator `fluct.qubit`, which holds the state vector."""
