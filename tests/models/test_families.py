import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robvario as rv
from robvario.models.anisotropy import anisotropy_from_matrix
from tests.examples import BOUNDED, EXPORTED_FAMILIES, FAMILIES, MODELS, NESTED, family
from tests.oracles.models import COMPACT, RISE, SHAPES


def test_every_exported_family_has_an_example_and_a_formula():
    assert {model.family for model in FAMILIES} == set(RISE) == EXPORTED_FAMILIES


@pytest.mark.parametrize("model", FAMILIES, ids=family)
def test_curves_follow_their_formulas(model):
    h = np.geomspace(1e-3, 1e3, 500)
    parameters = model.parameters
    weight = parameters.get("partial_sill", parameters.get("slope"))
    shape = parameters[SHAPES[model.family][0]] if model.family in SHAPES else None
    rise = RISE[model.family](h / parameters.get("scale", 1), shape)
    assert_allclose(model(h), 0.2 + weight * rise, rtol=1e-12)
    assert_allclose(model([[0, np.nan]]), [[0, np.nan]])


@given(st.floats(0.02, 30))
def test_matern_agrees_with_the_bessel_function(nu):
    t = np.geomspace(1e-4, 100, 130)
    assert_allclose(rv.Matern(partial_sill=1, scale=1, nu=nu)(t), RISE["matern"](t, nu), atol=2e-13)


def test_curves_keep_their_digits_near_zero():
    unit = {"partial_sill": 1, "scale": 1}
    assert rv.Matern(**unit, nu=2.5)(1e-7) == pytest.approx(1e-14 / 6, rel=1e-9, abs=0)
    assert rv.HoleEffect(**unit)(1e-7) == pytest.approx(1e-14 / 6, rel=1e-9, abs=0)
    assert rv.Gaussian(**unit)(1e-7) == pytest.approx(1e-14, rel=1e-9, abs=0)


@pytest.mark.parametrize("model", BOUNDED, ids=family)
def test_sill_and_effective_range(model):
    distance = model.effective_range
    correlation = model.covariance([0.99 * distance, distance]) / 0.8
    assert model.sill == 1
    assert correlation[1] == pytest.approx(0 if model.family in COMPACT else 0.05, abs=1e-12)
    assert correlation[0] > correlation[1]


@pytest.mark.parametrize("model", MODELS, ids=family)
def test_every_model_is_valid_in_three_dimensions(model):
    points = np.random.default_rng(0).uniform(0, 40, (80, 3))
    centring = np.eye(80) - 1 / 80
    gamma = model.at(points[:, None] - points)
    assert np.linalg.eigvalsh(-centring @ gamma @ centring).min() > -1e-10


def test_models_add():
    parts = rv.Spherical(partial_sill=0.4, scale=8), rv.Gaussian(partial_sill=1, scale=30)
    assert_allclose(
        NESTED([0, 5, 50]), np.array([0, 0.1, 0.1]) + sum(part([0, 5, 50]) for part in parts)
    )
    assert (NESTED.sill, NESTED.family) == (1.5, "spherical+gaussian")
    assert rv.Nugget(0.1) + parts[0] == rv.Spherical(partial_sill=0.4, scale=8, nugget=0.1)


def test_ranges_lie_along_the_axes_of_the_anisotropy():
    anisotropy = rv.Anisotropy(azimuth=30, dip=20, ratio=0.3, vertical_ratio=0.1)
    model = rv.Spherical(partial_sill=1, scale=10, anisotropy=anisotropy)
    for distance, azimuth, dip in ((10, 30, 20), (3, 120, 0), (1, 210, 70)):
        assert_allclose(model([distance / 2, distance], azimuth=azimuth, dip=dip), [0.6875, 1])


def test_rotation_raises_the_minor_axis():
    anisotropy = rv.Anisotropy(rotation=30, ratio=0.5, vertical_ratio=0.1)
    assert rv.Linear(slope=1, anisotropy=anisotropy)(1, azimuth=90, dip=30) == pytest.approx(2)


@given(st.floats(-360, 360), st.floats(-85, 85), st.floats(-180, 180), st.floats(0.05, 0.95))
def test_an_anisotropy_is_recovered_from_its_matrix(azimuth, dip, rotation, ratio):
    angles = {"azimuth": azimuth, "dip": dip, "rotation": rotation}
    matrix = 3 * rv.Anisotropy(**angles, ratio=ratio, vertical_ratio=0.3).matrix(3)
    anisotropy, stretch = anisotropy_from_matrix(matrix)
    recovered = stretch * anisotropy.matrix(3)
    assert_allclose(recovered.T @ recovered, matrix.T @ matrix, atol=1e-8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rv.Exponential(partial_sill=-1, scale=1), "partial_sill must be at least 0"),
        (lambda: rv.Exponential(partial_sill=1, scale=0), "scale must be above 0"),
        (lambda: rv.Gaussian(partial_sill=1, scale=np.nan), "finite"),
        (lambda: rv.PowerExponential(partial_sill=1, scale=1, power=2.1), "at most 2"),
        (lambda: rv.Power(slope=1, power=2), "below 2"),
        (lambda: rv.Anisotropy(ratio=2), "minor / major"),
        (lambda: rv.Cubic(partial_sill=1, scale=1).at(np.ones(4)), "at most 3 dimensions"),
        (lambda: NESTED.at([[1]]), "needs 2 or 3 coordinates"),
        (lambda: rv.Linear(slope=1).covariance(1), "no sill"),
        (lambda: NESTED(-1), "cannot be negative"),
    ],
)
def test_invalid_models_are_refused(build, message):
    with pytest.raises(rv.InputError, match=message):
        build()
