"""Outliers across variables: each cell is judged by its neighbours and by the rest of its row.

`docs/method.md` gives the method as equations.

====  ===================================================  ================
Step  What it does                                         Module
====  ===================================================  ================
1     Give each variable a scale, and krige it             `variables`
2     Fit the covariance of the residuals in a row         `covariance`
3     Predict each cell from the trusted ones in its row   `conditioning`
4     Weigh each cell as good or as an error               `cells`
5     Repeat these until they settle                       `rounds`
6     Find the rows that belong elsewhere                  `places`
7     Give the verdicts                                    `judging`
====  ===================================================  ================
"""
