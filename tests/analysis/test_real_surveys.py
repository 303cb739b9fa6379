"""Quick, seeded versions of the benchmarks on real surveys and on ordinary layouts."""

import numpy as np
import pytest

from benchmarks.analysis import hard_cases, situations

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::robvario.DataWarning")]


@pytest.mark.parametrize("number", range(12))
def test_an_ordinary_situation_with_slips(shared, number):
    shared("situations.py")
    name = situations.names()[number]
    spoilt = [situations.measure(name, seed, slipped=0.05)["error"] for seed in range(3)]
    assert np.median(spoilt) <= 1.25


@pytest.mark.parametrize("side", [3, 4])
def test_a_few_wells_get_honest_intervals(side):
    assert np.mean([hard_cases.few_wells(side, seed) for seed in range(20)]) >= 0.9


@pytest.mark.parametrize("seed", range(2))
def test_a_cone_a_step_and_the_globe(seed):
    assert hard_cases.cone(seed) < 2
    flagged, over_plain_kriging = hard_cases.step(seed)
    assert flagged < 0.02
    assert over_plain_kriging <= 1.15
    assert hard_cases.globe(seed) >= 0.85


def test_drillholes_need_no_help_with_their_axes(shared):
    shared("data/oilsands.dat")
    error, reported, _ = hard_cases.oil_sands()
    assert error <= 3.3
    assert reported == pytest.approx(error, rel=0.25)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # Of rasterio's own code.
def test_hills_beside_a_flat_sea_are_no_outliers(shared):
    shared("data/olinda_dem_utm25s.tif")
    assert max(hard_cases.olinda()) <= 10


def test_the_map_of_a_storm_stays_within_its_rain(shared):
    shared("data/stageiv_rain.nc")
    wettest, low, high, flagged = hard_cases.stage_iv()
    assert low >= 0
    assert high == pytest.approx(wettest, rel=0.2)
    assert flagged < 0.02
