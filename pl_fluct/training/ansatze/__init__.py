"""The families of 𝒰, one to a file. `factory` names them."""
