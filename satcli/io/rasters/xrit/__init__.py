"""The parts of the xRIT reader: headers, pixels, navigation, and how segments join."""
