"""Fits of a model to the lags of a variogram, by least squares or by ranks.

The nugget and the sill enter the model linearly, so they are solved for directly inside a global
search over the other parameters. From the outside in:

- `curve_fit` checks the arguments, runs one method of fitting, and chooses among families.
  `usable_lags` picks the lags, and `scores` has the score functions of ranks.
- `solver` goes from named parameters to the arrays of one search, and back, within `bounds`.
- `search` finds the global minimum of `profile`, which solves for the nugget and the sill.
"""
