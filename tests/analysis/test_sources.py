"""Labs with a bias and a noise of their own."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import robvario as rv
from robvario.cli import app
from tests.analysis.test_doubt import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::robvario.DataWarning")

MODEL = rv.Exponential(partial_sill=16, scale=30)


def two_labs(seed=0, bias=6.0):
    """A has a noise of 1, and B of 4."""
    rng = np.random.default_rng(seed)
    coords = rng.uniform(0, 100, (150, 2))
    is_b = rng.random(150) < 0.4
    truth = 50 + rv.simulate(MODEL, coords, seed=seed)
    values = truth + bias * is_b + rng.normal(0, np.where(is_b, 4, 1))
    table = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "Ni": values})
    return table.assign(lab=np.where(is_b, "B", "A")), truth


def test_the_map_is_on_the_scale_of_the_reference_and_leans_on_the_quiet_lab():
    table, truth = two_labs()
    places = table[["x", "y"]] + 0.01
    on_a, on_b = (
        rv.analyze(table, "Ni", source="lab", reference=name, transform=None, **QUICK)
        for name in "AB"
    )
    sources = on_a.sources
    assert sources.bias_low[1] < 6 < sources.bias_high[1]
    assert sources.noise[0] < 2 < sources.noise_low[1] < 4 < sources.noise_high[1]
    assert np.std(on_a.predict(places).prediction - truth) < 2
    gaps = on_b.predict(places).prediction - on_a.predict(places).prediction
    assert gaps == pytest.approx(sources.bias[1])


@pytest.mark.slow
def test_the_intervals_of_the_bias_cover():
    held = []
    for seed in range(30):
        table, _ = two_labs(seed)
        found = rv.analyze(
            table, "Ni", source="lab", reference="A", transform=None, **QUICK
        ).sources
        held.append(found.bias_low[1] < 6 < found.bias_high[1])
    assert np.mean(held) >= 0.9


@pytest.mark.parametrize("bias", [0, 6])
def test_an_unused_column_is_named_only_if_it_explains_a_step(bias):
    warnings = rv.analyze(two_labs(bias=bias)[0], "Ni", **QUICK).warnings
    assert any("'lab' explains a step" in text for text in warnings) == bool(bias)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "A"}, "give source too"),
        ({"source": "lab", "reference": "C"}, "not among the sources"),
        ({"source": "lap"}, "lap"),
        ({"source": ["A"] * 150}, "from one source"),
        ({"source": ["A", "B"]}, "each of the 150 rows"),
        ({"source": ["A", "B", None] * 50}, "source at index 2 is missing"),
    ],
)
def test_bad_sources_are_refused(options, message):
    with pytest.raises(rv.InputError, match=message):
        rv.analyze(two_labs()[0], "Ni", **options)


@pytest.mark.slow
def test_the_command_finds_the_offset_of_lab_b(shared, tmp_path):
    options = "--value Ni --source lab --reference A --replicates 0 --format json --out"
    words = ["analyze", str(shared("files/two_labs_offset.csv")), *options.split(), str(tmp_path)]
    result = CliRunner().invoke(app, words)
    assert result.exit_code == 0, result.output
    _, of_b = json.loads(result.stdout)["sources"]
    assert 13 < of_b["bias_low"] < 15 < of_b["bias_high"] < 17
    assert rv.load_analysis(tmp_path).sources.bias[1] == of_b["bias"]
    assert "The map is on the scale of A." in (tmp_path / "report.html").read_text(encoding="utf-8")
