"""The Earth: ellipsoid, time, reference systems, geoid, terrain and coastline."""
