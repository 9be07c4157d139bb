"""Tables as people save them: points, control, telemetry logs and camera files."""
