"""Slow, plain versions of the methods, which share no code with the package."""
