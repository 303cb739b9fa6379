"""Robust kriging as a scikit-learn regressor, for computer experiments and for spatial data."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import whole
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, needing
from robvario._runtime.parallel import DEFAULT_MEMORY, Resources
from robvario.data.points import as_column
from robvario.data.samples import Samples, with_changes
from robvario.estimators.table import EstimatorLike
from robvario.experiments.emulation.emulator import Emulator
from robvario.variography.lags import MAX_LAGS
from robvario.variography.variogram import Variogram

with needing("sklearn", "robvario.sklearn"):
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["KrigingRegressor"]


class KrigingRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Kriging that names the failed runs of a simulator, and fits the others.

    The model is a trend plus a Gaussian process with the correlation
    ``exp(-sum(abs(h / scales) ** powers))``, where ``h`` is the offset between two runs' inputs.
    The scales, the powers and any nugget are fitted by restricted maximum likelihood.

    Parameters
    ----------
    trend : {"constant", "linear", "quadratic"}, default "constant"
        The form of the mean.
    power : float, optional
        Holds every power at this value, from 0.2 to 2. Use 1 for rough spatial data. By default
        each input's power is fitted.
    noise : bool, optional
        Whether there is a nugget. By default there is one only if the data clearly need it, so a
        deterministic simulator is interpolated.
    robust : bool, default True
        Whether to name the runs that the others cannot explain, and leave them out. It has no
        effect with fewer than 10 runs.
    memory : float or str, default "1 GiB"
        The limit on working memory, in bytes or as a size such as "4 GiB". A fit to n runs of d
        inputs needs ``8 * (d + 7) * n**2`` bytes, and is refused if that is more.

    Attributes
    ----------
    failed_ : array of bool of shape (n,)
        Whether each run was left out as a failure.
    scales_ : array of shape (d,)
        Each input's scale, in that input's units. An input with little effect has a long one.
    powers_ : array of shape (d,)
        Each input's power: 2 for a smooth response, and less for a rough one.
    variance_ : float
        The variance of the process, without the nugget, in squared units of the output.
    nugget_ : float
        The variance of the noise, in the same units. If it is 0, the good runs are interpolated.
    coefficients_ : dict of str to float
        The trend's coefficients, by term.
    n_features_in_ : int
        The number of inputs, d.
    feature_names_in_ : array of str of shape (d,)
        The inputs' names. It exists only if they came as a table with named columns.

    References
    ----------
    Sacks, Welch, Mitchell and Wynn (1989).

    Examples
    --------
    >>> import numpy as np
    >>> from robvario.sklearn import KrigingRegressor
    >>> x = np.linspace(0, 6, 25)[:, None]
    >>> y = np.sin(x[:, 0])
    >>> y[7] = 0
    >>> regressor = KrigingRegressor().fit(x, y)
    >>> np.flatnonzero(regressor.failed_), regressor.predict([[np.pi / 2]]).round(4)
    (array([7]), array([1.]))
    """

    def __init__(
        self,
        *,
        trend: str = "constant",
        power: float | None = None,
        noise: bool | None = None,
        robust: bool = True,
        memory: float | str = DEFAULT_MEMORY,
    ) -> None:
        self.trend = trend
        self.power = power
        self.noise = noise
        self.robust = robust
        self.memory = memory

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Find the failed runs, and fit the model to the others.

        Parameters
        ----------
        X : array or DataFrame of shape (n, d)
            The inputs of each run, in any units.
        y : array of shape (n,)
            The output of each run.

        Returns
        -------
        KrigingRegressor
            This regressor, fitted.

        Raises
        ------
        InputError
            If an option is not valid, the runs are too few for the trend, or the fit would need
            more than `memory`.
        """
        inputs, outputs = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        if self.noise not in (None, True, False) or self.robust not in (True, False):
            raise InputError("robust must be True or False, and noise one of those or None.")
        names = [str(name) for name in getattr(self, "feature_names_in_", [])]
        # A survey's values get a warning on codes such as -9999. Here those are failed runs.
        runs = Samples(inputs, np.zeros(len(inputs)), value_name="y", coord_names=names)
        emulator = Emulator(
            with_changes(runs, values=as_column("values", outputs, len(inputs))),
            trend=self.trend,
            power=self.power,
            noise=None if self.noise is None else bool(self.noise),
            robust=self.robust,
            resources=Resources.of(threads=None, memory=self.memory),
        )
        self._emulator = emulator
        self.failed_ = emulator.failed
        self.scales_ = emulator.scales
        self.powers_ = emulator.powers
        self.variance_ = emulator.variance
        self.nugget_ = emulator.nugget
        self.coefficients_ = emulator.coefficients
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the output of new runs.

        Parameters
        ----------
        X : array or DataFrame of shape (m, d)
            The inputs of each new run.
        return_std : bool, default False
            Whether to give the standard deviations too.

        Returns
        -------
        mean : array of shape (m,)
            The kriging prediction, in the units of the output.
        std : array of shape (m,)
            Its standard deviation, with any noise. Only if `return_std` is true.
        """
        check_is_fitted(self)
        inputs: Floats = validate_data(self, X, dtype=np.float64, reset=False)
        mean, std = self._emulator.predict(inputs, with_sd=return_std)
        return (mean, std) if return_std else mean

    def variogram(self, *, estimator: EstimatorLike = "genton", n_lags: int = 12) -> Variogram:
        """Estimate the variogram of the good runs less their trend.

        Near the origin it rises as h^2 for a smooth response, as h for a rough one, and not at all
        for noise.

        Parameters
        ----------
        estimator : str or Estimator, default "genton"
            As in `robvario.variogram`.
        n_lags : int, default 12
            The most lags. Their edges are quantiles of the distances between runs.

        Returns
        -------
        Variogram
            Its distances have each input in units of its fitted scale.
        """
        check_is_fitted(self)
        return self._emulator.variogram(estimator, whole("n_lags", n_lags, at_most=MAX_LAGS))
