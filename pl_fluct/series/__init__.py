"""Fourier series for e^{−βW/2}, their certificates, and the angles that block-encode them."""
