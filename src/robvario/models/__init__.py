"""Variogram models."""
