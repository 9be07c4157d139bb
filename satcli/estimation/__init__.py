"""Fit models to observations: the least-squares solver, consensus, and the choice of unknowns."""
