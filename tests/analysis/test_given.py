"""What the user knows: measurement errors, held parameters, and a model of their own."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from tests.analysis.test_analysis import quick
from tests.oracles.kriging import krige

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")

MODEL = rv.Exponential(partial_sill=1, scale=20, nugget=0.1)
TARGETS = np.array([[10.0, 20], [55, 60], [90, 5]])


def survey(seed=0, n=80):
    """A field about 10, of which every other value has an error of variance 2."""
    rng = np.random.default_rng(seed)
    coords = rng.uniform(0, 100, (n, 2))
    truth, other = 10 + rv.simulate(MODEL, coords, n_fields=2, seed=seed)
    variance = np.where(np.arange(n) % 2, 2.0, 0.01)
    return pd.DataFrame(
        {
            "x": coords[:, 0],
            "y": coords[:, 1],
            "Pb": truth + np.sqrt(variance) * rng.normal(size=n),
            "Pb_variance": variance,
            "Zn": truth + 0.3 * other,
            "height": other,
        }
    )


TABLE = survey()


def dense(table, model, values, errors):
    coords, ones = table[["x", "y"]].to_numpy(), np.ones((len(table), 1))
    solved = [krige(model, coords, np.asarray(values), t, ones, [1], errors) for t in TARGETS]
    return np.transpose(solved)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_a_given_model_and_known_errors_give_the_dense_solution(seed):
    table = survey(seed)
    analysis = rv.analyze(table, "Pb", model=MODEL, measurement_variance="Pb_variance")
    errors = table.Pb_variance + 1e9 * analysis.outliers.flagged
    kriged = analysis.predict(TARGETS)
    tolerance = 0.1 if analysis.outliers.flagged.any() else 1e-8
    assert analysis.model == MODEL
    assert_allclose(
        [kriged.prediction, kriged.variance], dense(table, MODEL, table.Pb, errors), rtol=tolerance
    )


def test_on_a_log_scale_the_errors_are_relative_and_the_mean_is_lognormal():
    table = TABLE.assign(Pb=np.exp(TABLE.Pb))
    variance = TABLE.Pb_variance * table.Pb**2
    analysis = rv.analyze(table, "Pb", model=MODEL, transform="log", measurement_variance=variance)
    assert not analysis.outliers.flagged.any()
    centre, spread = dense(table, MODEL, TABLE.Pb, TABLE.Pb_variance)
    assert_allclose(analysis.predict(TARGETS).mean, np.exp(centre + spread / 2), rtol=1e-8)


def test_known_errors_are_kept_out_of_the_nugget_and_the_map(shared):
    table = pd.read_csv(shared("files/known_error_variances.csv"))
    targets = pd.read_csv(shared("files/known_error_targets.csv"))
    analysis = rv.analyze(table, "value", measurement_variance="error_variance", replicates=39)
    kriged = analysis.predict(targets[["x", "y"]])
    assert analysis.model.nugget < 1
    assert analysis.intervals["nugget"][1] < 2
    assert kriged.variance.mean() < 2
    low, high = kriged.interval(0.95)
    assert np.mean((low < targets.truth) & (targets.truth < high)) > 0.9


def test_a_value_within_its_known_error_is_no_outlier_but_one_beyond_it_is():
    table = survey(n=200).assign(Pb=lambda t: t.Zn, Pb_variance=0.0)
    table.loc[[5, 20], "Pb"] += 12
    table.loc[5, "Pb_variance"] = 100
    assert quick(table, "Pb").outliers.flagged[[5, 20]].all()
    analysis = quick(table, "Pb", measurement_variance="Pb_variance")
    assert analysis.outliers.flagged[[5, 20]].tolist() == [False, True]
    at_five = analysis.predict(table.loc[[5], ["x", "y"]], keep_all=True).prediction
    assert at_five == pytest.approx(table.Zn[5], abs=2)


def test_the_variances_follow_their_rows():
    table = TABLE.assign(
        Pb=TABLE.Pb.mask(TABLE.index == 3), Pb_variance=TABLE.Pb_variance.mask(TABLE.index == 3)
    )
    shuffled = table.sample(frac=1, random_state=0)
    by_name = quick(table, "Pb", measurement_variance="Pb_variance")
    by_array = quick(
        shuffled[["x", "y"]].to_numpy(), shuffled.Pb, measurement_variance=shuffled.Pb_variance
    )
    assert_allclose(
        by_array.predict(TARGETS).to_frame(), by_name.predict(TARGETS).to_frame(), rtol=1e-6
    )
    assert_array_equal(by_name.measurement_variance, table.Pb_variance)


@pytest.mark.parametrize(
    "options",
    [
        {"fixed": {"nugget": 0.05}},
        {"fixed": {"nugget": 0}},
        {"fixed": {"azimuth": 30}},
        {"fixed": {"ratio": 0.5}, "family": "spherical"},
        {"fixed": {"scale": 25}, "family": "spherical", "anisotropy": True},
        {"fixed": {"slope": 0.1, "power": 0.5}, "family": "power"},
        {"fixed": {"scale_2": 9, "partial_sill_1": 0.5}, "family": "spherical+gaussian"},
        {
            "fixed": {"nugget": 0.1, "partial_sill": 1, "scale": 20},
            "family": "cubic",
            "anisotropy": False,
        },
        {"fixed": {"nugget": 0.05, "azimuth": 30}, "estimator": "dowd"},
    ],
    ids=str,
)
def test_a_fixed_parameter_is_held_exactly_and_is_saved(options, tmp_path):
    analysis = quick(TABLE, "Zn", **options)
    analysis.save(tmp_path, report=False)
    fit = rv.load_analysis(tmp_path).fit
    replicates = rv.intervals(fit, replicates=3, level=0.5).replicates
    for name, value in options["fixed"].items():
        assert analysis.model.parameters[name] == fit.fixed[name] == value
        assert fit.stderr[name] == 0
        assert (replicates[name] == value).all()


@pytest.mark.parametrize("name", ["nugget", "partial_sill", "scale"])
def test_holding_a_parameter_at_its_estimate_gives_the_same_curve(name):
    options = {"family": "exponential", "transform": None, "trend": None, "anisotropy": True}
    free = quick(survey(n=150), "Zn", **options).model
    held = quick(survey(n=150), "Zn", fixed={name: free.parameters[name]}, **options).model
    offsets = [[3, 0], [0, 3], [10, 10], [-20, 20]]
    assert_allclose(held.at(offsets), free.at(offsets), rtol=0.05)


def test_a_held_azimuth_leaves_the_ratio_to_the_data(field):
    model = rv.Exponential(
        partial_sill=1, scale=30, anisotropy=rv.Anisotropy(azimuth=60, ratio=0.25)
    )
    values = rv.simulate(model, field[0], seed=0)
    assert quick(field[0], values, fixed={"azimuth": 60}).model.parameters["ratio"] < 0.4
    assert quick(field[0], values, fixed={"ratio": 0.25}).model.parameters[
        "azimuth"
    ] == pytest.approx(60, abs=15)


def test_a_fit_brings_its_transform_and_fixed_replaces_its_parameters():
    table = TABLE.assign(Zn=np.exp(TABLE.Zn))
    first = quick(table, "Zn", transform="log", trend="linear")
    again = rv.analyze(table, "Zn", model=first, fixed={"nugget": 0.2})
    assert (again.transform, again.trend) == (first.transform, "linear")
    assert again.model.parameters == {**first.model.parameters, "nugget": 0.2}
    with pytest.raises(rv.InputError, match="was fitted to log"):
        rv.analyze(table, "Zn", model=first, transform=None)


def test_non_detects_simulation_and_saving_go_with_all_three(tmp_path):
    table = TABLE.assign(Pb=np.maximum(TABLE.Pb, 9.0))
    tilted = MODEL + rv.Gaussian(
        partial_sill=0.2, scale=9, anisotropy=rv.Anisotropy(azimuth=9, ratio=0.5)
    )
    analysis = rv.analyze(
        table, "Pb", model=tilted, fixed={"nugget": 0.2}, measurement_variance="Pb_variance"
    )
    kriged = analysis.predict(TARGETS)
    fields = analysis.simulate(TARGETS, n_fields=4000, seed=0)
    assert fields.min() == 9
    assert_allclose(
        [fields.mean(axis=0), fields.var(axis=0)], [kriged.mean, kriged.variance], rtol=0.1
    )
    analysis.save(tmp_path, report=False)
    again = rv.load_analysis(tmp_path)
    assert repr(again) == repr(analysis)
    for keep_all in (False, True):
        assert_array_equal(
            *(a.predict(TARGETS, keep_all=keep_all).to_frame() for a in (again, analysis))
        )


def test_a_sheet_takes_them_for_each_variable():
    sheet = rv.analyze_sheet(
        TABLE.drop(columns="height"),
        measurement_variance={"Pb": "Pb_variance"},
        model={"Pb": MODEL},
        fixed={"Zn": {"nugget": 0.07}},
    )
    assert sheet.names == ("Pb", "Zn")
    assert sheet["Zn"].model.nugget == 0.07
    expected = dense(TABLE, MODEL, TABLE.Pb, TABLE.Pb_variance)[0]
    assert_allclose(sheet["Pb"].predict(TARGETS).prediction, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measurement_variance": -1}, "negative"),
        ({"measurement_variance": TABLE.Pb_variance - 1}, "index 0 is negative"),
        ({"measurement_variance": np.inf}, "must be finite"),
        ({"measurement_variance": [1, 2]}, "80"),
        ({"measurement_variance": "absent"}, "absent"),
        ({"fixed": {"nuget": 0}}, "Did you mean 'nugget'"),
        ({"fixed": {"nugget": -1}}, "nugget"),
        ({"fixed": {"scale": 9}}, "With no family"),
        ({"fixed": {"nu": 1}, "family": "spherical"}, "Cannot fix 'nu'"),
        ({"fixed": {"dip": 1}}, "Cannot fix 'dip'"),
        ({"fixed": {"ratio": 0.5}, "anisotropy": False}, "isotropic"),
        ({"fixed": {"nu": 1}, "model": MODEL}, "Cannot fix 'nu'"),
        ({"model": "absent.json"}, "Cannot read"),
        ({"model": 3}, "must be a model"),
        ({"model": rv.Nugget(0)}, "no variance"),
        ({"model": MODEL, "transform": "box_cox"}, "one Box-Cox power"),
        ({"model": replace(MODEL, anisotropy=rv.Anisotropy(dip=10, ratio=0.5))}, "needs 3 coord"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(rv.InputError, match=message):
        quick(TABLE, "Pb", **options)


def test_a_family_that_the_dimension_rules_out_is_refused():
    coords = np.random.default_rng(0).random((30, 4))
    with pytest.raises(rv.InputError, match="at most 3 dimensions"):
        rv.analyze(coords, coords.sum(axis=1), model=rv.Spherical(partial_sill=1, scale=1))


def test_predict_sends_the_errors_to_analyze():
    with pytest.raises(
        rv.InputError, match=r"no option `measurement_variance`\. Give it to `analyze`"
    ):
        quick(TABLE, "Pb", model=MODEL).predict(TARGETS, measurement_variance=1)


OPTIONS = {
    "transform": "log",
    "trend": "linear",
    "anisotropy": True,
    "family": "spherical",
    "estimator": "dowd",
    "bounds": (0, 100),
    "replicates": 39,
    "covariates": ["height"],
    "secondary": ["Zn"],
    "cutoff": 40,
    "n_lags": 8,
    "edges": [0, 10, 20, 30, 40, 50],
    "seed": 1,
    "threads": 1,
    "memory": "200 MiB",
    "progress": True,
    "measurement_variance": "Pb_variance",
    "model": MODEL,
    "fixed": {"nugget": 0.01},
    "keep": [1, 2],
    "drop": {3: "spilt"},
    "verdicts": Path(__file__).parents[1] / "fixtures" / "verdicts.csv",
    "source": ["A", "A", "B", "B"] * 20,
}
"""A value other than the default for each. Other tests have `client` and `reference`."""

MANUAL = (Path(__file__).parents[2] / "docs" / "analysis.md").read_text(encoding="utf-8")
REFUSED = {frozenset(pair) for pair in re.findall(r"^\| `(\w+)` with `(\w+)` \|", MANUAL, re.M)}


def test_every_option_is_in_the_pairs():
    assert {*OPTIONS, "client", "reference"} == set(rv.analyze.__kwdefaults__)


@pytest.mark.slow
@pytest.mark.parametrize("pair", list(itertools.combinations(OPTIONS, 2)), ids="-".join)
def test_each_pair_of_options_works_or_is_refused_as_the_manual_says(pair, tmp_path):
    options = {name: OPTIONS[name] for name in pair}
    if frozenset(pair) in REFUSED:
        with pytest.raises(rv.InputError, match=r"but not both\. \w+"):
            quick(TABLE, "Pb", **options)
        return
    analysis = quick(TABLE, "Pb", **options)
    analysis.save(tmp_path, report=False)
    places = TABLE[["x", "y", "height"]] + [0.01, 0, 0]
    kriged = analysis.predict(places)
    assert np.corrcoef(kriged.prediction, TABLE.Zn)[0, 1] > 0.4
    assert (kriged.variance > 0).all()
    assert_array_equal(rv.load_analysis(tmp_path).predict(places).to_frame(), kriged.to_frame())
    if "fixed" in pair:
        assert analysis.model.nugget == 0.01
    elif "model" in pair:
        assert analysis.model == MODEL


@pytest.mark.slow
def test_the_command_takes_them_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("soil.csv", index=False)
    rv.save_model(replace(MODEL, nugget=5), "model.json")
    expected = dense(TABLE, MODEL, TABLE.Pb, TABLE.Pb_variance)[0]
    common = ["analyze", "soil.csv", "--model", "model.json", "--fix", "nugget=0.1"]
    for words, folder in (
        ("--value Pb --measurement-variance Pb_variance --out one", "one"),
        ("--value Pb,height --measurement-variance Pb=Pb_variance --out two", "two/variables/1-Pb"),
    ):
        result = CliRunner().invoke(app, [*common, *words.split()])
        assert result.exit_code == 0, result.output
        assert_allclose(rv.load_analysis(folder).predict(TARGETS).prediction, expected, rtol=1e-8)
