"""Bundle adjustment, ray intersection, and the fitting of orbits and RPCs."""
