"""Fit a linear model of coregionalization by likelihood.

`fit` holds the public function, and `standardised` prepares its data. `parameters` turns any vector
of numbers into a valid model, `likelihood` says how well that fits, and `search` finds the best.
"""
