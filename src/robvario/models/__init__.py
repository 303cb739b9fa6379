"""Variogram models: the families, anisotropy, coregionalization, and model files."""
