"""What the other columns of a sheet add to the search for errors, on real surveys."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial import KDTree

import robvario as rv
from benchmarks.harness import report
from benchmarks.shared import SHARED

SEEDS = (11, 12, 13)
"""Not those with which the settings were chosen."""

SHARE = 0.02
"""Of each column's cells, for each kind of error."""

FALSE_ALARM_RATES = (0.001, 0.01)
SURVEYS = ("kola_humus", "kola_moss", "kola_subsoil", "meuse", "camg", "soil250", "soja98")

SMELTERS = {
    "Nikel": (626_900, 7_704_000),
    "Zapolyarny": (649_000, 7_705_800),
    "Monchegorsk": (744_400, 7_546_000),
}
"""In the Kola surveys' coordinates, which are those of UTM zone 35."""

SMELTER_REACH = 50_000
HIGH_QUANTILE = 0.9


def lapland():
    return rv.read_sheet(SHARED / "data" / "lapland_till.gpkg")


def survey(name):
    return rv.Sheet.from_frame(pd.read_csv(SHARED / "surveys" / f"{name}.csv"))


def judged(sheet, values=None):
    values = sheet.values if values is None else values
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rv.DataWarning)
        return rv.sheet_outliers(rv.Sheet(sheet.coords, values, sheet.names), threads=1)


def spoilt(values, rng, share=SHARE):
    """The league's slips and swaps, in each column on its own. Also where each kind went."""
    changed = values.copy()
    is_slip, is_swap = np.zeros((2, *values.shape), dtype=bool)
    for k, column in enumerate(changed.T):
        measured = np.flatnonzero(~np.isnan(column))
        slips, swaps = rng.choice(measured, (2, round(share * len(measured))), replace=False)
        column[slips] *= rng.choice([10, 10, 0.1], len(slips))
        column[swaps] = np.roll(column[swaps], 1)
        is_slip[slips, k] = True
        is_swap[swaps, k] = True
    is_changed = changed != values
    return changed, is_slip & is_changed, is_swap & is_changed


class Trial(NamedTuple):
    """The measured cells of some spoilt copies of a sheet, end to end."""

    alone: np.ndarray
    across: np.ndarray
    is_slip: np.ndarray
    is_swap: np.ndarray
    is_large: np.ndarray
    """Whether the value was at least doubled or halved."""

    @property
    def is_good(self):
        return ~self.is_slip & ~self.is_swap

    @property
    def own_rate(self):
        """The share of good cells that `rv.outliers` flags."""
        return np.mean(self.alone[self.is_good] > 0.5)

    def missed(self, rate, is_error=None):
        """The shares of errors missed alone and across, each at this rate of false alarms."""
        is_error = ~self.is_good if is_error is None else is_error
        return [
            np.mean(probability[is_error] <= np.quantile(probability[self.is_good], 1 - rate))
            for probability in (self.alone, self.across)
        ]


def trial(sheet, seeds=SEEDS, share=SHARE):
    cells = []
    for seed in seeds:
        values, is_slip, is_swap = spoilt(sheet.values, np.random.default_rng(seed), share)
        found = judged(sheet, values)
        is_large = (values >= 2 * sheet.values) | (sheet.values >= 2 * values)
        arrays = (found.probability_alone, found.probability, is_slip, is_swap, is_large)
        cells.append([array[~np.isnan(values)] for array in arrays])
    return Trial(*map(np.concatenate, zip(*cells, strict=True)))


def report_misses(label, cells, rate, is_error=None, at_most=None):
    alone, across = cells.missed(rate, is_error)
    detail = f"{across:.1%} against {alone:.1%}"
    report(f"{label}: misses at {rate:.2%} false", across / alone, at_most=at_most, detail=detail)


def oracle_misses(sheet, rate):
    """The share of swaps missed by a likelihood-ratio test that sees every other cell clean.

    It predicts a cell's logarithm by least squares from the rest of its row and from every
    variable's means at the neighbours, with that row left out of the fit.
    """

    def logs(values):
        return np.log(values.clip(0) + np.median(sheet.values, axis=0) / 10)

    clean = logs(sheet.values)
    _, nearest = KDTree(sheet.coords).query(sheet.coords, 13)
    around = np.hstack([clean[nearest[:, 1:end]].mean(axis=1) for end in (5, 13)])
    residuals = np.empty_like(clean)
    for k, column in enumerate(clean.T):
        basis, _ = np.linalg.qr(np.c_[np.ones(len(clean)), np.delete(clean, k, axis=1), around])
        residuals[:, k] = (column - basis @ (basis.T @ column)) / (1 - (basis**2).sum(axis=1))
    scale = np.median(np.abs(residuals), axis=0) / stats.t.ppf(0.75, 6)
    squares = np.minimum((residuals / scale) ** 2, 9)
    row_scale = np.sqrt((squares.sum(axis=1, keepdims=True) - squares + 8) / (len(scale) + 7))

    missed = []
    for seed in SEEDS:
        values, is_slip, is_swap = spoilt(sheet.values, np.random.default_rng(seed))
        seen = logs(values)
        anywhere = [stats.gaussian_kde(a)(b) for a, b in zip(clean.T, seen.T, strict=True)]
        here = stats.t.pdf(seen, 6, clean - residuals, scale * row_scale)
        odds = (np.transpose(anywhere) + 0.01) / here
        missed.append(np.mean(odds[is_swap] <= np.quantile(odds[~is_slip & ~is_swap], 1 - rate)))
    return np.mean(missed)


def smelter_highs(found, name):
    """Whether each row is near a smelter, and in the top tenth of this variable."""
    distances = np.linalg.norm(found.coords[:, None] - list(SMELTERS.values()), axis=-1)
    values = found.values[:, found.names.index(name)]
    is_high = values > np.nanquantile(values, HIGH_QUANTILE)
    return is_high & (distances.min(axis=1) < SMELTER_REACH)


def exchanged_rows(sheet, rng, n_pairs=10):
    """The result with some pairs of rows exchanged, and each row's true partner or -1."""
    pairs = rng.choice(sheet.n_rows, (2, n_pairs), replace=False)
    partner = np.full(sheet.n_rows, -1)
    partner[pairs] = pairs[::-1]
    values = sheet.values.copy()
    values[pairs] = values[pairs[::-1]]
    return judged(sheet, values), partner


def report_rows(name, sheet):
    found, partner = exchanged_rows(sheet, np.random.default_rng(SEEDS[0]))
    is_moved = partner >= 0
    is_named = found.misplaced | found.odd
    is_paired = found.misplaced & (found.fits_at == partner)
    detail = (
        f"{is_paired.sum()} paired rightly, {(found.misplaced & ~is_paired).sum()} wrongly; "
        f"{is_named[~is_moved].mean():.1%} of the others named"
    )
    report(f"{name}: of 20 exchanged rows, named", is_named[is_moved].sum(), detail=detail)


def run():
    till = lapland()
    cells = trial(till)
    for rate in (cells.own_rate, *FALSE_ALARM_RATES):
        report_misses("lapland, all errors", cells, rate, at_most=0.5)
    report_misses("lapland, slips", cells, cells.own_rate, cells.is_slip)
    report_misses("lapland, swaps", cells, cells.own_rate, cells.is_swap)
    report_misses("lapland, large swaps", cells, cells.own_rate, cells.is_swap & cells.is_large)
    report("lapland, swaps missed by the oracle", oracle_misses(till, cells.own_rate))
    is_flagged = cells.across > 0.5
    detail = f"with {is_flagged[cells.is_good].mean():.2%} false"
    report("lapland, as flagged: missed", 1 - is_flagged[~cells.is_good].mean(), detail=detail)
    report_rows("lapland", till)

    for name, metal in (("kola_moss", "Ni"), ("kola_humus", "Cu")):
        found = judged(survey(name))
        is_high = smelter_highs(found, metal)
        is_error = found.flagged[:, found.names.index(metal)] | found.misplaced
        detail = f"of {is_high.sum()}; {found.odd[is_high].sum()} in odd rows"
        label = f"{name}: {metal} highs at smelters called errors"
        report(label, is_error[is_high].sum(), at_most=0, detail=detail)

    for name in SURVEYS:
        report_misses(name, trial(survey(name)), FALSE_ALARM_RATES[-1])
        report_rows(name, survey(name))
