"""Vendors' headers. Each module here that defines ``READER``, a ``HeaderReader``, is found automatically.

Every module is imported whenever a scene is opened, so each imports any heavy library inside its functions.
"""
