"""The Gaussian likelihood, exact or by Vecchia's approximation.

`interface` is what the two solvers share, and `covariance` the parameters of their derivatives.
`exact` rests on the algebra in `dense`, and `vecchia` on the kernels in `conditionals`.
"""
