"""What a plan knows of the work. `base` has the interface, and `planning.tables` lists the analyses."""
