"""What a reader may pass over, and what betrays a damaged file or a second operator."""
