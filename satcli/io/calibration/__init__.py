"""Radiometric coefficients, from a product's header or from the raster itself."""
