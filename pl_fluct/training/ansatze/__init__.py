"""The families of 𝒰, one to a file. `factory` names them.

`gates` applies an ansatz to a dense matrix, and `contraction` to a tensor network.
"""
