"""What holds a Hamiltonian: archives, HDF5, NumPy's arrays and workbooks."""
