"""Many problems and parameters, as rows of figures."""
