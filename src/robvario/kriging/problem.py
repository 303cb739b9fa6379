"""From the arguments of kriging, its cross-validation or a conditional simulation to a field."""

import math
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from robvario._runtime.arguments import choice, number
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources
from robvario.data.samples import Samples, with_changes, without_covariates
from robvario.detector.cleaning import METHODS, downweight, winsorize
from robvario.detector.outliers import find_outlier_weights
from robvario.gp.chunks import Diagnostics
from robvario.gp.field import ConditionedField
from robvario.gp.joint_covariance import JointCovariance
from robvario.gp.joint_field import JointField
from robvario.gp.mean import Drift, Mean
from robvario.gp.neighbourhoods import Neighbourhood
from robvario.gp.observations import PseudoValues, measurement_errors
from robvario.models.base import Model, as_model


@dataclass(frozen=True, eq=False)
class KrigingProblem:
    """A conditioned field, and what the results that are made from it say of its data.

    Attributes
    ----------
    samples : Samples
        Of the variable that is predicted, on the scale of the model.
    errors : array of shape (n_samples,)
        Their measurement variances, as they were given.
    field : ConditionedField
        With the outliers treated as `robust` says.
    robust : str or None
    notes : tuple of str
        Sentences for under a result's table.
    data_warnings : tuple of str
    secondary : tuple of str
        The names of the other variables, in cokriging.
    """

    samples: Samples
    errors: Floats
    field: ConditionedField
    robust: str | None
    notes: tuple[str, ...]
    data_warnings: tuple[str, ...]
    secondary: tuple[str, ...] = ()

    @property
    def description(self) -> str:
        """The neighbourhood and any robust method, for the end of a title."""
        neighbourhood = self.field.neighbourhood
        return f"{neighbourhood}, {self.robust}" if self.robust else str(neighbourhood)

    def warnings(self, diagnostics: Diagnostics, noun: str) -> list[str]:
        """The warnings on the data, and then those on the targets, each of which is a `noun`."""
        return [*self.data_warnings, *diagnostics.warnings(noun)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state if "field" in state else _from_released_pickle(state))


def kriging_problem(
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
) -> KrigingProblem:
    """Check the arguments of kriging, and condition a field on the samples.

    Parameters
    ----------
    samples : Samples
        On the scale of the model.
    model, mean, trend, neighbors, radius, measurement_variance, robust
        As for `krige`.
    resources : Resources
    coefficients : array of shape (n_terms,), optional
        Of a trend that was fitted to all the samples. See `Mean`.
    if_local : Neighbourhood, optional
        Replaces the default neighbourhood for samples that are too many to krige globally.
    """
    _check_same_scale(samples, getattr(model, "samples", None))
    if samples.trend is not None:  # These are residuals, from a trend that had the covariates.
        samples = with_changes(samples, covariates=samples.covariates[:, :0], covariate_names=())
    model = as_model(model)
    if not model.sill:
        raise InputError("The model has no variance, so it cannot weigh the data.")
    errors = measurement_errors(samples, measurement_variance)
    robust = None if robust is None else choice("robust method", robust, METHODS)
    if mean is None:
        field_mean = Mean.of(samples, trend, coefficients)
    else:
        field_mean = _known_mean(mean, trend, samples, model)

    data = PseudoValues(samples.values, errors)
    warnings: tuple[str, ...] = ()
    if robust == "reweighted":
        outlier_weights = find_outlier_weights(samples, resources)
        data = downweight(data, outlier_weights)
        warnings = outlier_weights.warnings
    field = ConditionedField.of(samples, data, model, field_mean, resources)
    if neighbors is not None or radius is not None:
        field = field.within(Neighbourhood.of(neighbors, radius, len(field.sites)))
    elif if_local is not None and not field.neighbourhood.is_global:
        field = field.within(if_local)
    if robust == "winsorized":
        field = replace(field, sites=winsorize(field.covariance, field.sites, resources))
    if field_mean.drift and coefficients is None:
        # A neighbourhood need not hold every class.
        n_terms = len(field_mean.drift.names) - field_mean.drift.n_class_terms
        _check_enough_neighbours(field.neighbourhood, n_terms)
    return KrigingProblem(samples, errors, field, robust, field.notes(), warnings)


def _known_mean(mean: float, trend: str | None, samples: Samples, model: Model) -> Mean:
    """The mean for simple kriging, if the other arguments allow one."""
    if trend is not None or samples.covariate_names:
        raise InputError("Give either a known mean, or a trend or covariates, but not both.")
    if math.isinf(model.sill):
        raise InputError(f"The {model.family} model has no sill, so it takes no mean.")
    return Mean(number("mean", mean))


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


def _from_released_pickle(old: dict[str, Any]) -> dict[str, Any]:
    """The fields of a problem that was pickled, within a prediction, before it held a field."""
    shared = (old["sites"], old["site_of"], old["neighbourhood"], old["resources"])
    if "coregionalization" in old:
        covariance = JointCovariance(old["coregionalization"], old["samples"])
        constant = Drift.of(without_covariates(old["samples"]), None)
        mean = Mean(old["_centre"], constant if old["_is_ordinary"] else None)
        field: ConditionedField = JointField(covariance, mean, *shared, tuple(old["rasters"]))
    else:
        mean = Mean(old["_centre"], old["_drift"], old["_coefficients"])
        field = ConditionedField(old["evaluator"], mean, *shared)
    return {
        "samples": old["samples"],
        "errors": old["errors"],
        "field": field,
        "robust": old["robust"],
        "notes": (),  # The prediction holds its own notes and warnings.
        "data_warnings": (),
        "secondary": old.get("secondary", ()),
    }
