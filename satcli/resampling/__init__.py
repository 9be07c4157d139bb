"""Move pixels from a scene onto a grid."""
