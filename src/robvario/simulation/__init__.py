"""Gaussian fields from a model, and outliers to put in them."""
