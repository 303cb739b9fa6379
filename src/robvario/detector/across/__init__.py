"""Outliers across variables: each cell is judged by its neighbours and by the rest of its row.

`docs/method.md` gives the method. `variables` gives each column a scale and kriges it. `cells`
weighs each cell against the trusted ones of its row, and `rounds` repeats that until it settles.
`places` finds the rows that belong elsewhere, and `judging` gives the verdicts.
"""
