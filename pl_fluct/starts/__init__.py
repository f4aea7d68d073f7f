"""The choice of H0 and 𝒰, from H1 and β alone."""
