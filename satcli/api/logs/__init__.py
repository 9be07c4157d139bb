"""From a satellite's own logs to Earth-fixed records in UTC, for line cameras and frame cameras alike."""
