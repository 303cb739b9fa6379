"""The Gaussian likelihood, exact or by Vecchia's approximation.

`interface` is what the two share. `exact` rests on `gp.dense`, and `vecchia` on the kernels in
`conditionals`.
"""
