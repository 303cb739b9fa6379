"""Errors, checks on arguments, threads, Dask and compilation."""
