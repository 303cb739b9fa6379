"""The regressor gives the same results under each of joblib's backends."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate

from robvario.sklearn import KrigingRegressor

RNG = np.random.default_rng(0)
X = RNG.random((40, 2))
Y = np.sin(4 * X[:, 0]) + X[:, 1] + RNG.normal(0, 0.1, 40)


def results():
    """They send unfitted regressors out, fitted ones back, and those out again."""
    strict = {"cv": 2, "error_score": "raise"}
    scores = cross_val_score(KrigingRegressor(), X, Y, **strict)
    search = GridSearchCV(KrigingRegressor(), {"trend": ["constant", "linear"]}, **strict).fit(X, Y)
    fitted = cross_validate(KrigingRegressor(), X, Y, return_estimator=True, **strict)["estimator"]
    predictions = joblib.Parallel()(joblib.delayed(each.predict)(X, True) for each in fitted)
    return np.concatenate([scores, search.cv_results_["mean_test_score"], np.ravel(predictions)])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "backend", ["threading", "multiprocessing", pytest.param("loky", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_the_results_are_the_serial_ones(backend):
    expected = results()
    # With max_nbytes=0, every array arrives as a read-only memory map, as large ones do.
    with joblib.parallel_config(backend=backend, n_jobs=2, max_nbytes=0):
        assert_allclose(results(), expected, rtol=1e-6)
