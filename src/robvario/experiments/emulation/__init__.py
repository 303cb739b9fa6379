"""Kriging for computer experiments: many inputs, a smooth response, and runs that fail."""
