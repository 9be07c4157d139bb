"""Fit models to observations: least squares, consensus and the adjustments built on them."""
