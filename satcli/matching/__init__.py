"""Find the same place in two images."""
