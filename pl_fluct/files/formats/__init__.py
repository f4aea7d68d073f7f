"""How a Hamiltonian is written: a file for each family of formats. `detection` tells which a text has."""
