"""A seeded part of the league and of the situations, so that a worse analysis cannot land."""

import pandas as pd
import pytest

from benchmarks.analysis import league, situations

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::robvario.DataWarning")]

MOST_CRPS = {"clean": 0.985, "slips": 1.0, "swaps": 1.041, "patches": 1.036}
"""Over GPBoost's on the clean values. Each is within 0.015 of the score, and none may rise
but for a gain elsewhere, as the doubt on flagged values is for slips."""


@pytest.mark.parametrize("condition", MOST_CRPS)
def test_every_task_of_the_league_on_one_fold(shared, condition):
    shared("league.py")
    jobs = [job for job in league.jobs() if job[1] == condition]
    jobs = [job for job in jobs if job[2] == jobs[0][2]]
    scores = league.summary(pd.DataFrame([league.score(job) for job in jobs])).loc[condition]
    assert scores.crps < MOST_CRPS[condition]
    assert 0.93 < scores.coverage < 0.97
    if condition == "clean":
        assert scores.most_flagged < 3 * 0.03  # The aim is 3% over three folds, and this is one.
    elif condition != "swaps":
        assert min(scores.spoilt_flagged, scores.flagged_spoilt) > 0.85


@pytest.mark.parametrize("number", range(12))
def test_a_survey_with_no_bad_value(shared, number):
    shared("situations.py")
    scores = situations.measure(situations.names()[number], seed=0)
    assert scores["error"] <= 1.3
    assert scores["coverage"] >= 0.88
    assert scores["flagged"] <= 0.02
