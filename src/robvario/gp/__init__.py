"""The core: a Gaussian field, conditioned on observations. Start at `field.py`.

=====================  ======================================================================
`observations`         What was measured: places, values, known noise, censoring and weights
`observation_models`   From those to pseudo-values. `predictive_law` takes predictions back
`covariance`, `mean`   The field before the data. `joint_covariance` is that of several variables
`field`                The field given the pseudo-values. `joint_field` is that of cokriging
`solvers`              The dense and the local solver, on `dense` and on `local_kernel`
`errors`               The errors at many points together, on the unconditional `fields`
`likelihood`           Exact or Vecchia's, with derivatives, for the `optimizer`
=====================  ======================================================================
"""
