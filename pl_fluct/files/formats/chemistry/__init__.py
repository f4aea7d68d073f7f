"""Electronic Hamiltonians, given by their integrals."""
