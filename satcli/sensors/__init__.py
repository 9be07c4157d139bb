"""Sensor models: one interface in base.py, and one module a model."""
