"""The simulators `fluct.qubit` and `fluct.tensor`."""
