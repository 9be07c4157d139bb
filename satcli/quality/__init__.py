"""Image quality: predict it from a design, measure it in a picture, and restore it."""
