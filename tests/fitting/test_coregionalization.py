"""The fit of a coregionalization: its likelihood against the dense one, recovery and invariance."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

import robvario as rv
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.fitting import coregionalization
from robvario.fitting.coregionalization import JointLikelihood, Parameters, standardise
from robvario.gp.observations import Observations
from tests.joint_examples import MODEL, NAMES, table_from
from tests.oracles import cokriging

NUGGET = np.array([[0.2, 1.0], [1.0, 10]])
SILL = np.array([[1.0, -8], [-8, 100]])


def true_model(anisotropy=None):
    structure = rv.Exponential(partial_sill=1, scale=10, anisotropy=anisotropy)
    return rv.Coregionalization(["a", "b"], [(rv.Nugget(1), NUGGET), (structure, SILL)])


TRUTH = true_model()
SMALL = table_from(TRUTH, 50, [0.6, 1])


def relative_error(model, truth=TRUTH, distances=(3, 8, 15), **direction):
    """The largest in the semivariances, over the products of the true deviations there."""
    true = truth(distances, **direction)
    deviations = np.sqrt(true.diagonal(axis1=1, axis2=2))
    errors = model(distances, **direction) - true
    return np.abs(errors / deviations[:, :, None] / deviations[:, None]).max()


def likelihood_of(table, names, families, n_stretched):
    sheet = rv.Sheet.from_frame(table, names)
    variables = [sheet[name] for name in names]
    data = standardise([Observations.of(samples) for samples in variables])
    parts = coregionalization.blocks_of(data.sites, data.points, len(names))
    likelihood = JointLikelihood.of(data, parts, Resources.of(1, DEFAULT_MEMORY))
    return (
        likelihood,
        Parameters(families, len(names), n_stretched, data.spacing, data.extent),
        data,
    )


def dense_reml(model, table):
    """The density of the contrasts within each variable."""
    coords, variable, values = cokriging.cells(table, model.names)
    contrasts = null_space(np.eye(len(model.names))[variable].T)
    covariance = cokriging.covariance(model, coords, variable, coords, variable)
    return multivariate_normal(cov=contrasts.T @ covariance @ contrasts).logpdf(values @ contrasts)


def test_the_likelihood_is_the_restricted_one_if_each_block_is_given_all_before(monkeypatch):
    monkeypatch.setattr(
        coregionalization, "BLOCKS", replace(coregionalization.BLOCKS, n_own=20, given_ratio=20)
    )
    table = table_from(MODEL, 40, [0.5, 1, 0.8])
    likelihood, parameters, data = likelihood_of(table, NAMES, (rv.Exponential, rv.Spherical), 2)
    assert len(likelihood.blocks) > 2
    assert likelihood.n_values == table[list(NAMES)].count().sum()
    rng = np.random.default_rng(0)
    gaps = []
    for _ in range(3):
        x = parameters.start() + rng.normal(0, 0.3, len(parameters.start()))
        model = rv.Coregionalization(NAMES, parameters.terms(x, data.deviations))
        gaps.append(likelihood(parameters, x).value - dense_reml(model, table))
    assert np.ptp(gaps) < 0.05


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_the_gradient_is_the_slope_of_the_likelihood(seed):
    table = table_from(MODEL, 45, [0.6, 1, 0.8], seed)
    likelihood, parameters, _ = likelihood_of(table, NAMES, (rv.Matern, rv.Exponential), 2)
    noise, direction = np.random.default_rng(seed).normal(0, 0.3, (2, len(parameters.start())))
    x = parameters.start() + noise
    gradient = parameters.jacobian(x) @ likelihood(parameters, x).gradient
    up, down = (likelihood(parameters, x + step * direction).value for step in (1e-4, -1e-4))
    assert gradient @ direction == pytest.approx((up - down) / 2e-4, rel=1e-3, abs=1e-3)


@pytest.mark.slow
def test_it_recovers_a_model_whose_nugget_and_structure_correlate_in_opposite_ways():
    table = table_from(TRUTH, 600, [0.5, 1])
    model = rv.fit_coregionalization(table, ["a", "b"], robust=None)
    assert relative_error(model) < 0.25
    assert model.nugget[0, 1] > 0 > model.sill[0, 1]
    assert dense_reml(model, table) > dense_reml(TRUTH, table) - 1


@pytest.mark.slow
def test_slips_spoil_the_plain_fit_and_not_the_default_one():
    table = table_from(TRUTH, 300, [0.7, 1])
    clean = rv.fit_coregionalization(table, robust=None)
    table.loc[::13, "a"] *= 10
    table.loc[5::13, "b"] *= 10
    assert relative_error(rv.fit_coregionalization(table), clean) < 0.25
    assert relative_error(rv.fit_coregionalization(table, robust=None), clean) > 100


@pytest.mark.slow
@pytest.mark.parametrize("geographic", [False, True])
def test_it_finds_an_anisotropy(geographic):
    table = table_from(true_model(rv.Anisotropy(azimuth=60, ratio=0.3)), 350, 1)
    if geographic:  # The units become km, at 60 degrees north.
        table = table.assign(lon=20 + table.pop("x") / 55.6, lat=59.55 + table.pop("y") / 111.2)
    model = rv.fit_coregionalization(table, ["a", "b"], anisotropy=True, robust=None)
    structure, _ = model.terms[1]
    assert model.geographic == geographic
    assert structure.anisotropy.azimuth == pytest.approx(60, abs=10)
    assert structure.anisotropy.ratio == pytest.approx(0.3, abs=0.12)
    assert structure.scale == pytest.approx(10, rel=0.5)


def test_variables_at_different_places_show_their_correlation():
    table = table_from(TRUTH, 400, 1)
    table.loc[::2, "a"] = table.loc[1::2, "b"] = np.nan
    model = rv.fit_coregionalization(table, robust=None)
    assert model.correlation[0, 1] < -0.5
    assert "No place has a with b" in model.notes[-1]


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(1e-6, 1e6))
def test_order_units_origin_and_threads_do_not_matter(seed, factor):
    model = rv.fit_coregionalization(SMALL, ["a", "b"], robust=None, threads=1)
    changed = SMALL.sample(frac=1, random_state=seed).assign(b=lambda t: factor * (t.b + 1e3))
    other = rv.fit_coregionalization(changed, ["b", "a"], robust=None, threads=2)
    assert other.names == ("b", "a")
    units = np.outer([1, factor], [1, factor])
    np.testing.assert_allclose(other.select(["a", "b"])([1, 9]), model([1, 9]) * units, rtol=1e-4)


def test_the_model_keeps_its_transforms_for_cokriging_and_in_a_file(tmp_path):
    table = SMALL.assign(a=np.exp(SMALL.a))
    model = rv.fit_coregionalization(table, transform={"a": "log"}, robust=None)
    plain = rv.fit_coregionalization(SMALL, robust=None)
    rv.save_model(model, tmp_path / "model.json")
    assert rv.load_model(tmp_path / "model.json") == model == pickle.loads(pickle.dumps(model))
    found = rv.cokrige(table, "a", model=model, targets=[[50, 50]])
    expected = rv.cokrige(SMALL, "a", model=plain, targets=[[50, 50]])
    np.testing.assert_allclose(found.transformed_prediction, expected.prediction, rtol=1e-5)


def test_a_known_measurement_error_is_left_out_of_the_nugget():
    table = table_from(TRUTH, 300, 1)
    table["a"] += np.random.default_rng(0).normal(0, 1, 300)
    told = rv.fit_coregionalization(table, measurement_variance={"a": 1}, robust=None)
    untold = rv.fit_coregionalization(table, robust=None)
    assert untold.nugget[0, 0] - told.nugget[0, 0] == pytest.approx(1, abs=0.25)


def test_a_raster_counts_as_its_values_at_the_samples():
    axis = np.arange(20.0)
    x, y = (grid.ravel() for grid in np.meshgrid(axis, axis))
    a, b = cokriging.simulate(TRUTH, np.column_stack([x, y]), np.random.default_rng(0)).T
    table = pd.DataFrame({"x": x, "y": y, "a": a, "b": b})[::7]
    raster = xr.DataArray(b.reshape(20, 20), coords={"y": axis, "x": axis})
    model = rv.fit_coregionalization(table, ["a"], rasters={"b": raster}, robust=None)
    np.testing.assert_allclose(model(3), rv.fit_coregionalization(table, robust=None)(3), 1e-6)


def test_a_copy_of_a_variable_and_repeats_still_give_a_model_that_cokriges():
    table = pd.concat([SMALL, SMALL[:5].assign(b=SMALL.b[:5] + 1)]).assign(c=lambda t: 2 * t.b)
    model = rv.fit_coregionalization(table, robust=None)
    assert model.correlation[1, 2] > 0.999
    found = rv.cokrige(table, "a", model=model, targets=[[50, 50]]).prediction
    without = rv.fit_coregionalization(table, ["a", "b"], robust=None)
    expected = rv.cokrige(table, "a", model=without, targets=[[50, 50]]).prediction
    assert found == pytest.approx(expected, abs=0.3)


def test_it_says_if_it_used_only_some_blocks_or_did_not_settle(monkeypatch):
    monkeypatch.setattr(
        coregionalization, "BLOCKS", replace(coregionalization.BLOCKS, most_blocks=4)
    )
    monkeypatch.setattr(
        coregionalization, "SEARCH", replace(coregionalization.SEARCH, most_steps=1)
    )
    with pytest.warns(rv.DataWarning, match="did not settle"):
        model = rv.fit_coregionalization(table_from(TRUTH, 200, 1), robust=None)
    assert "of the 400 values" in model.notes[0]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (SMALL, {"names": ["a"]}, "two variables or more"),
        (SMALL, {"names": ["a", "z"]}, "'z'"),
        (SMALL.assign(b=3.0), {"robust": None}, "values of 'b' are equal"),
        (SMALL[:12], {"robust": None}, "10 places or more, and 'a'"),
        (SMALL, {"family": "power"}, "with a sill"),
        (SMALL, {"family": "nugget"}, "with a sill"),
        (SMALL, {"robust": "winsorized"}, "reweighted"),
        (SMALL, {"transform": {"c": "log"}}, "not among the variables"),
        (SMALL, {"rasters": {"b": "b.tif"}}, "both a column to fit and a raster"),
        (SMALL.assign(**{f"v{k}": SMALL.b + k for k in range(11)}), {}, "at most 12"),
        (rv.Sheet(SMALL.x, SMALL[["a", "b"]], ["a", "b"]), {"anisotropy": True}, "2 or 3"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(rv.InputError, match=message):
        rv.fit_coregionalization(table, **options)
