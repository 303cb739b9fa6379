"""Each converted model is evaluated by the peer itself."""

import shutil
import subprocess
from dataclasses import replace

import gstools
import numpy as np
import pykrige
import pytest
import skgstat
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app

SIZE = {"partial_sill": 0.7, "scale": 3.0, "nugget": 0.1}
BOUNDED = [
    *(family(**SIZE) for family in (rv.Exponential, rv.Spherical, rv.Gaussian, rv.Cubic)),
    rv.Matern(**SIZE, nu=1.7),
    rv.PowerExponential(**SIZE, power=1.3),
]
HOLE = rv.HoleEffect(**SIZE)
UNBOUNDED = [rv.Linear(slope=2), rv.Power(slope=2, power=1.4, nugget=1)]
PLANAR_AXES = rv.Anisotropy(azimuth=-30, ratio=0.4)
AXES = [
    (2, None),
    (2, PLANAR_AXES),
    (3, rv.Anisotropy(azimuth=110, ratio=0.4)),
    (3, rv.Anisotropy(azimuth=30, dip=-20, rotation=35, ratio=0.5, vertical_ratio=0.2)),
    (3, rv.Anisotropy(dip=90, ratio=0.5, vertical_ratio=0.7)),
]
OFFSETS = np.random.default_rng(0).normal(size=(12, 3))


class UnknownToPeers(rv.Exponential):
    """Stands for a family that has no entry in any conversion's table."""

    name = "unknown"


def cases(singles):
    for dimension, axes in AXES:
        parts = [replace(model, anisotropy=axes) for model in singles]
        for model in (*parts, parts[0] + parts[1], rv.Nugget(0.3)):
            yield model, OFFSETS[:, :dimension]


def close(theirs, ours):
    assert_allclose(theirs, ours, rtol=1e-9, atol=0)


@pytest.mark.filterwarnings("ignore:JBessel")  # In 3-D, GSTools finds sin(h) / h barely valid.
def test_to_gstools_and_back():
    for model, offsets in cases([*BOUNDED, HOLE]):
        theirs = rv.to_gstools(model, dimension=offsets.shape[1])
        close(theirs.vario_spatial(offsets.T), model.at(offsets))
        close(rv.from_gstools(theirs).at(offsets), model.at(offsets))


@given(
    st.sampled_from([gstools.Gaussian, gstools.Matern, gstools.Stable, gstools.Spherical]),
    st.integers(1, 3),
    st.lists(st.floats(0.1, 10), min_size=3, max_size=3),
    st.lists(st.floats(-7, 7), min_size=3, max_size=3),
    st.sampled_from([None, 0.3]),
)
def test_from_gstools(family, dim, lengths, angles, rescale):
    theirs = family(dim, 2, lengths[:dim], 0.2, angles=angles, rescale=rescale)
    close(rv.from_gstools(theirs).at(OFFSETS[:, :dim]), theirs.vario_spatial(OFFSETS.T[:dim]))


def test_on_the_sphere_gstools_kriges_as_we_do(field):
    samples = rv.Samples(field[0] / 3 + 20, field[1], geographic=True)
    fit = rv.fit(rv.variogram(samples), "exponential")
    theirs = gstools.krige.Ordinary(rv.to_gstools(fit), samples.coords.T[::-1], samples.values)
    close(theirs(([30], [40]))[0], rv.krige(samples, model=fit, targets=[[40, 30]]).prediction)
    assert rv.from_gstools(theirs.model).parameters == pytest.approx(fit.model.parameters)
    for convert in (rv.to_gstat, rv.to_pykrige, rv.to_skgstat):
        with pytest.raises(rv.InputError, match="chords of the sphere"):
            convert(fit)


def test_to_pykrige():
    for model, offsets in cases([*BOUNDED, HOLE, *UNBOUNDED]):
        dimension = offsets.shape[1]
        kriging_class = pykrige.OrdinaryKriging3D if dimension == 3 else pykrige.OrdinaryKriging
        data = *np.outer(np.ones(dimension), [0, 1e3, 3e3]), [0, 1, 3]
        theirs = kriging_class(*data, **rv.to_pykrige(model, dimension=dimension))
        adjust = pykrige.core._adjust_for_anisotropy
        axes = ["_x", "_y", "_z"] if dimension == 3 else [""]
        scalings = [getattr(theirs, f"anisotropy_scaling{axis}") for axis in axes[-2:]]
        angles = [getattr(theirs, f"anisotropy_angle{axis}") for axis in axes]
        h = np.linalg.norm(adjust(offsets.copy(), [0] * dimension, scalings, angles), axis=1)
        close(theirs.variogram_function(theirs.variogram_model_parameters, h), model.at(offsets))


def test_pykrige_kriges_as_we_do(field):
    model = replace(BOUNDED[4], anisotropy=PLANAR_AXES)
    targets = OFFSETS[:, :2] + 50
    theirs = pykrige.OrdinaryKriging(*field[0].T, field[1], **rv.to_pykrige(model))
    ours = rv.krige(*field, model=model, targets=targets)
    close(theirs.execute("points", *targets.T), [ours.prediction, ours.variance])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("model", [*BOUNDED, BOUNDED[0] + BOUNDED[4]], ids=lambda m: m.family)
def test_to_skgstat(model, field):
    theirs = skgstat.Variogram(*field, **rv.to_skgstat(model))
    h = np.linspace(0.2, 9, 12)
    close(theirs.fitted_model(h), model(h))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_to_gstat():
    singles = [model for model in (*BOUNDED, HOLE, *UNBOUNDED) if model.family != "cubic"]
    mixed = replace(singles[0], anisotropy=PLANAR_AXES) + singles[2]
    chosen = [*cases(singles), (mixed, OFFSETS[:, :2])]
    lines = ["library(gstat)"]
    for model, offsets in chosen:
        lines.append(f"m <- {rv.to_gstat(model, dimension=offsets.shape[1])}")
        for offset in offsets:
            h = float(np.linalg.norm(offset))
            direction = ", ".join(map(str, [*(offset / h).tolist(), 0][:3]))
            gamma = f"variogramLine(m, dist_vector = {h}, dir = c({direction}))$gamma"
            lines.append(f"cat(sprintf('%.17g ', {gamma}))")
    run = subprocess.run(["Rscript", "-"], input="\n".join(lines), capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    ours = np.concatenate([model.at(offsets) for model, offsets in chosen])
    close(np.array(run.stdout.split(), float), ours)


@pytest.mark.parametrize(
    ("convert", "model", "message"),
    [
        (rv.to_gstools, UNBOUNDED[0], "has no sill"),
        (rv.to_gstools, rv.Matern(**SIZE, nu=25), "nu outside"),
        (rv.to_gstools, replace(HOLE, anisotropy=PLANAR_AXES) + HOLE, "different anisotropies"),
        (rv.to_pykrige, replace(HOLE, anisotropy=PLANAR_AXES) + HOLE, "different anisotropies"),
        (rv.to_skgstat, replace(BOUNDED[0], anisotropy=PLANAR_AXES), "anisotropy"),
        (rv.to_skgstat, HOLE + UNBOUNDED[0], "no sill"),
        (rv.to_gstat, rv.Cubic(**SIZE), "cubic"),
        (rv.to_gstat, UnknownToPeers(**SIZE), "cannot express the unknown model. Fit"),
        (rv.to_gstools, UnknownToPeers(**SIZE), "cannot express the unknown model. Fit"),
        (rv.to_skgstat, UnknownToPeers(**SIZE), "cannot express the unknown model. Fit"),
        (rv.from_gstools, gstools.Rational(2), "no family with the curve of Rational"),
        (rv.from_gstools, gstools.Gaussian(spatial_dim=2, temporal=True), "space and time"),
        (rv.from_gstools, HOLE, "not a GSTools model"),
    ],
)
def test_what_cannot_be_expressed_is_refused(convert, model, message):
    with pytest.raises(rv.InputError, match=message):
        convert(model)


def test_the_command_prints_the_call(tmp_path):
    rv.save_model(BOUNDED[0], tmp_path / "model.json")
    run = CliRunner().invoke(app, ["convert", str(tmp_path / "model.json")])
    assert run.stdout == 'vgm(0.7, "Exp", 3, nugget = 0.1)\n'
