"""What makes the state before the filter. `base` has the interface, and each other kind has a file."""
