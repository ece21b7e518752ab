"""From frames to observations. It needs the `camera` extra."""
