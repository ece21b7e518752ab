"""Frames, time and the line-of-sight model."""
