"""The PennyLane operations, one to a file."""
