"""A scene is pixels and a sensor model: opening one, its sidecar, and publishing outputs."""
