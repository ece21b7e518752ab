"""From results to pictures and text."""
