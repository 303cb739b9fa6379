"""Checked samples, grids, coordinate systems and transforms."""
