"""Pixel values: cloud, screening and repair."""
