"""Simulated passes scored against their truth."""
