"""A satellite's motion: ephemerides, orbit elements, attitude and rotations."""
