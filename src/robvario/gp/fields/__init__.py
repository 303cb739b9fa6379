"""Unconditional Gaussian fields with mean 0 and no nugget, by each of three methods."""
