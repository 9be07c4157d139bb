"""A satellite's own logs: tables of ephemeris and attitude, and two-line elements."""
