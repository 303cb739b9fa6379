"""One model of each family."""

import math

import robvario as rv
from robvario.models import families

COMMON = {"partial_sill": 0.8, "scale": 12, "nugget": 0.2}
# Tests pick some of these by position, so a new family goes at the end.
FAMILIES = [
    rv.Exponential(**COMMON),
    rv.Spherical(**COMMON),
    rv.Gaussian(**COMMON),
    rv.PowerExponential(**COMMON, power=1.4),
    rv.Matern(**COMMON, nu=1.3),
    rv.Cubic(**COMMON),
    rv.HoleEffect(**COMMON),
    rv.Power(slope=0.1, power=0.7, nugget=0.2),
    rv.Linear(slope=0.03, nugget=0.2),
]
EXPORTED_FAMILIES = {name for name, cls in families.FAMILIES.items() if cls.__name__ in rv.__all__}
BOUNDED = [model for model in FAMILIES if math.isfinite(model.sill)]
BY_FAMILY = {model.family: model for model in FAMILIES}
TILTED = rv.Anisotropy(azimuth=30, ratio=0.4)
NESTED = (
    rv.Nugget(0.1)
    + rv.Spherical(partial_sill=0.4, scale=8)
    + rv.Gaussian(partial_sill=1, scale=30, anisotropy=TILTED)
)
MODELS = [*FAMILIES, NESTED, rv.Nugget(0.5)]


def family(model):
    """A model's id in a parametrised test."""
    return model.family
