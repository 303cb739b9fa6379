"""What kriging and cross-validation share: checked data, a model, a trend and a neighbourhood."""

import math

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import choice, number
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, counted
from robvario._runtime.parallel import Resources
from robvario.data.sample_axes import vertical_unit
from robvario.data.samples import Samples, with_changes
from robvario.detector.cleaning import METHODS, downweight, winsorize
from robvario.detector.outliers import find_outlier_weights
from robvario.gp.kriging.local import Neighbourhood
from robvario.gp.kriging.sites import Sites, measurement_errors, merge_repeats
from robvario.kriging.diagnostics import Diagnostics
from robvario.kriging.kriger import Kriger
from robvario.models.base import as_model
from robvario.models.drift import Drift
from robvario.models.evaluator import CovarianceEvaluator


class KrigingProblem:
    """Checks the arguments of kriging, and prepares the data.

    Parameters
    ----------
    samples : Samples
        On the scale of the model.
    model, mean, trend, neighbors, radius, measurement_variance, robust
        As for `krige`.
    resources : Resources
    coefficients : array of shape (n_terms,), optional
        Of a trend that was fitted to all the samples. See `Kriger`.
    if_local : Neighbourhood, optional
        Replaces the default neighbourhood for samples that are too many to krige globally.

    Attributes
    ----------
    errors : array of shape (n_samples,)
        The measurement variances, as they were given.
    sites : Sites
        The data to krige from: with repeats merged, and with outliers treated as `robust` says.
    site_of : array of shape (n_samples,)
        The site of each sample.
    around : Neighbourhood
        The neighbourhood. A caller may replace it before asking for a `kriger`.
    """

    secondary: tuple[str, ...] | None = None
    """The names of the other variables, in a problem of cokriging."""

    def __init__(
        self,
        samples: Samples,
        model: object,
        *,
        resources: Resources,
        mean: float | None = None,
        trend: str | None = None,
        neighbors: int | str | None = None,
        radius: float | None = None,
        measurement_variance: ArrayLike | None = None,
        robust: str | None = None,
        coefficients: Floats | None = None,
        if_local: Neighbourhood | None = None,
    ) -> None:
        _check_same_scale(samples, getattr(model, "samples", None))
        if samples.trend is not None:  # These are residuals, from a trend that had the covariates.
            no_covariates = samples.covariates[:, :0]
            samples = with_changes(samples, covariates=no_covariates, covariate_names=())
        self.samples = samples
        self.resources = resources
        self.model = as_model(model)
        if not self.model.sill:
            raise InputError("The model has no variance, so it cannot weigh the data.")
        self.errors = measurement_errors(samples, measurement_variance)
        self.robust = None if robust is None else choice("robust method", robust, METHODS)

        cleaned, errors, self._outlier_warnings = self._discount_outliers()
        self.sites, self.site_of = merge_repeats(cleaned, self.model.nugget, errors)
        self.neighbourhood = Neighbourhood.of(neighbors, radius, len(self.sites))
        is_default = neighbors is None and radius is None
        if if_local is not None and is_default and not self.neighbourhood.is_global:
            self.neighbourhood = if_local
        self.evaluator = CovarianceEvaluator(
            self.model, self.sites.coords, samples.geographic, vertical_unit(samples)
        )
        if self.robust == "winsorized":
            self.sites = winsorize(self.evaluator, self.sites, resources)

        self._drift: Drift | None = None
        self._coefficients: Floats | None = None
        if mean is None:
            self._drift = Drift.of(samples, trend)
            self._coefficients = coefficients
            self._centre = float(np.median(samples.values))
            if coefficients is None:
                # A neighbourhood need not hold every class.
                n_terms = len(self._drift.names) - self._drift.n_class_terms
                _check_enough_neighbours(self.neighbourhood, n_terms)
        else:
            self._centre = self._known_mean(mean, trend)

    def _discount_outliers(self) -> tuple[Samples, Floats, tuple[str, ...]]:
        """The samples and error variances to krige with, and the outlier detector's warnings."""
        if self.robust != "reweighted":
            return self.samples, self.errors, ()
        detection = find_outlier_weights(self.samples, self.resources)
        values, extra_noise = downweight(self.samples.values, detection)
        cleaned = with_changes(self.samples, values=values)
        return cleaned, self.errors + extra_noise, detection.warnings

    def _known_mean(self, mean: float, trend: str | None) -> float:
        """The mean for simple kriging, if the other arguments allow one."""
        if trend is not None or self.samples.covariate_names:
            raise InputError("Give either a known mean, or a trend or covariates, but not both.")
        if math.isinf(self.model.sill):
            raise InputError(f"The {self.model.family} model has no sill, so it takes no mean.")
        return number("mean", mean)

    @property
    def kind(self) -> str:
        """Which kriging this is, as the word that goes before "kriging"."""
        if self._drift is None:
            return "simple"
        if self.samples.covariate_names:
            return "external-drift"
        return "universal" if self._drift.degree else "ordinary"

    @property
    def description(self) -> str:
        """The neighbourhood and any robust method, for the end of a title."""
        return f"{self.neighbourhood}, {self.robust}" if self.robust else str(self.neighbourhood)

    def kriger(self, sites: Sites) -> Kriger:
        """A kriger from these sites, which are all of the problem's or some of them."""
        drift = self._drift
        if drift and drift.classes and self._coefficients is None:
            drift = drift.within(sites.covariates)
        return Kriger(
            self.evaluator,
            sites,
            drift=drift,
            centre=self._centre,
            neighbourhood=self.neighbourhood,
            resources=self.resources,
            coefficients=self._coefficients,
        )

    def warnings(self, diagnostics: Diagnostics, noun: str) -> list[str]:
        """The warnings on the data, and then those on the targets, each of which is a `noun`."""
        return [*self._outlier_warnings, *diagnostics.warnings(noun)]

    def notes(self) -> tuple[str, ...]:
        """Sentences for under a result's table."""
        n_repeated = int((np.bincount(self.site_of) > 1).sum())
        if not n_repeated:
            return ()
        locations = counted(n_repeated, "repeated location")
        return (f"Values at {locations} were taken as noisy repeats.",)


def _check_same_scale(samples: Samples, fitted: object) -> None:
    """Refuse a fit to transformed values for data on another scale. `fitted` is the fit's data."""
    if isinstance(fitted, Samples) and fitted.transform and fitted.transform != samples.transform:
        raise InputError(
            f"The model was fitted to {fitted.label}, but these data are {samples.label}. "
            "Pass the samples that robvario.transform gave or, to go ahead, the fit's model."
        )


def _check_enough_neighbours(neighbourhood: Neighbourhood, n_terms: int) -> None:
    if neighbourhood.count is not None and neighbourhood.count < n_terms:
        raise InputError(
            f"This trend has {n_terms} terms, so it needs at least that "
            f"many neighbors, not {neighbourhood.count}."
        )
