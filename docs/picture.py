"""Writes the contaminated example, and the README's picture of it."""

from functools import partial
from pathlib import Path

import numpy as np

import robvario as rv
from robvario.io.reading import example_path
from robvario.plots.style import render_figure

TRUE_MODEL = rv.Spherical(partial_sill=0.9, scale=25, nugget=0.1)
OUTLIER_SHARE = 0.15
PICTURE = Path(__file__).with_name("contaminated.png")


def write_example():
    """The docstring of `robvario.example` describes these data, so change the two together."""
    coords = np.random.default_rng(0).uniform(0, 100, (600, 2)).round(2)
    clean = rv.simulate(TRUE_MODEL, coords, mean=20, seed=0)
    values = rv.contaminate(clean, OUTLIER_SHARE, method="add", sd=6, seed=0).values.round(3)
    rv.Samples(coords, values).to_frame().to_csv(example_path("contaminated"), index=False)


def draw_variograms(samples, ax):
    rv.plot(rv.variograms(samples, estimators=["reweighted", "matheron", "genton"]), ax)
    rv.plot(TRUE_MODEL, ax)
    names = ["reweighted", "classical (Matheron)", "robust on pairs (Genton)", "true"]
    ax.legend(ax.lines, names, loc=(0.55, 0.53), fontsize="small")
    ax.set_title(f"Variograms of a field with {OUTLIER_SHARE:.0%} outliers", fontsize="medium")


def write_picture():
    samples = rv.example("contaminated")
    panels = [partial(draw_variograms, samples), partial(rv.plot, rv.outliers(samples))]
    PICTURE.write_bytes(render_figure(panels))


if __name__ == "__main__":
    write_example()
    write_picture()
