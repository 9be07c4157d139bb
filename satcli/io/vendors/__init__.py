"""Vendor formats, one module each."""
