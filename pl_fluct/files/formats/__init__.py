"""How a Hamiltonian is written, one format to a file. `detection` tells which a text has."""
