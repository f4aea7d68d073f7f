"""The ways to design a series. `base` has the interface, and `planning.tables` lists the methods."""
