"""Orbits: element sets and dynamics."""
