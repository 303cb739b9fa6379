"""Taking the skew out of the values."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from robvario._runtime.arguments import choice
from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError, counted, warn
from robvario.data.boxcox import BoxCox
from robvario.data.samples import Data, Samples, Values, as_samples, origin_of, with_changes
from robvario.data.suspicious_numbers import negative_codes

TransformLike: TypeAlias = str | BoxCox | None

METHODS = ("log", "box_cox")

_LOWER_QUANTILES = np.linspace(0.1, 0.45, 15)
"""Symmetry is judged at these and at their mirror images. A tenth of each tail has no say."""

_CANDIDATE_POWERS = np.arange(-100, 201) / 100
"""From the reciprocal to the square, to two decimals."""

_POWER_OFFSET = 1e-9
"""Added to each candidate, so that power 0 gives the logarithm's skewness and not 0 / 0."""

_ROUND_TRIP_TOLERANCE = 1e-6
"""A transform and its inverse must give back six digits, more than most measurements have."""


def transform(
    data: Data, values: Values = None, *, method: str | BoxCox = "log", shift: float = 0.0
) -> Samples:
    """Put the values on a logarithmic or Box-Cox scale.

    The result remembers the transform, and kriging undoes it.

    Parameters
    ----------
    data : Samples, array of shape (n, d) or (n,), DataFrame, GeoDataFrame or xarray object
        The samples, or their coordinates, or a table or raster that holds both.
    values : array of shape (n,) or str, optional
        The values, or the name of their column or variable. Leave it out for `Samples`.
    method : {"log", "box_cox"} or BoxCox, default "log"
        "box_cox" picks the power from -1 to 2, to two decimals, that makes the middle 80% of the
        values most symmetric, so that outliers do not pick it. A `BoxCox` is applied as it is.
    shift : float, default 0
        Added to the values first, in their units, to make them all positive. It must be 0 if
        `method` is a `BoxCox`, which has a shift of its own.

    Returns
    -------
    Samples
        The same locations with the transformed values. Its `transform` is the `BoxCox` used.

    Raises
    ------
    InputError
        If a value plus the shift is not positive, the values are already transformed or
        detrended, too many are tied to choose a power, or the power would round away the
        differences between them.

    References
    ----------
    Box and Cox (1964).

    Examples
    --------
    >>> import robvario as rv
    >>> squares = [1, 4, 9, 16, 25]
    >>> rv.transform(range(5), squares, method=rv.BoxCox(0.5)).values.round(6)
    array([0., 2., 4., 6., 8.])
    >>> rv.transform(range(100), [k**2 for k in range(1, 101)], method="box_cox").transform
    BoxCox(power=0.5, shift=0.0)
    """
    samples = as_samples(data, values, allow_groups=True)
    if samples.transform is not None or samples.trend is not None:
        raise InputError(f"These values are {samples.label}. Transform the original ones.")
    if not shift and not (isinstance(method, BoxCox) and method.shift):
        samples, warnings = with_negative_limits_halved(samples)
        for message in warnings:
            warn(message)
    box_cox = _choose_box_cox(samples.values, method, shift)
    transformed_values = box_cox.forward(samples.values)
    _check_round_trip(box_cox, samples.values, transformed_values)
    return with_changes(samples, values=transformed_values, transform=box_cox)


def transformed(samples: Samples, method: TransformLike) -> Samples:
    """Apply the `transform=` argument of a function that is also given a model."""
    if method is None:
        return samples
    if isinstance(method, str) and choice("transform", method, METHODS) == "box_cox":
        raise InputError(
            "The model belongs to one Box-Cox power. Give it, as in robvario.BoxCox(0.5), or pass "
            "the samples that robvario.transform gave."
        )
    return transform(samples, method=method)


def with_negative_limits_halved(samples: Samples) -> tuple[Samples, list[str]]:
    """Read a likely detection limit such as -50 as <50 would be read, with a warning.

    Nothing changes unless that leaves no negative value, and so opens the way to a log scale.
    """
    codes = [code.value for code in negative_codes(samples.values) if code.is_limit]
    is_limit = samples.values < 0
    if not codes or not np.isin(samples.values[is_limit], codes).all():
        return samples, []
    origin = origin_of(samples)
    limits = np.full(samples.n_rows, np.nan)
    if origin.detection_limits is not None:
        limits[:] = origin.detection_limits
    limits[samples.rows[is_limit]] = -samples.values[is_limit]
    readings = ", ".join(f"{code:g} as <{-code:g}" for code in codes)
    warning = (
        f"Took {counted(int(is_limit.sum()), 'negative value')} as below detection ({readings}), "
        "and set each to half its limit, so that the rest can have a log scale."
    )
    values = np.where(is_limit, -samples.values / 2, samples.values)
    origin = replace(origin, detection_limits=limits)
    return with_changes(samples, values=values, _origin=origin), [warning]


def _choose_box_cox(values: Floats, method: str | BoxCox, shift: float) -> BoxCox:
    if isinstance(method, BoxCox):
        if shift:
            raise InputError("Give the shift to the BoxCox itself.")
        return method
    logarithm = BoxCox(power=0, shift=shift)
    if choice("transform", method, METHODS) == "log":
        return logarithm
    return BoxCox(power=_most_symmetric_power(logarithm.forward(values)), shift=shift)


def _most_symmetric_power(logs: Floats) -> float:
    """The power that brings the quantile skewness of the values nearest to 0, given their logs.

    The skewness is (U + L) / (U - L). U sums the transformed upper quantiles' differences from the
    median, and L those of the lower ones.
    """
    centred = logs - np.median(logs)
    lower_quantiles = np.quantile(centred, _LOWER_QUANTILES)
    upper_quantiles = np.quantile(centred, 1 - _LOWER_QUANTILES)
    if not lower_quantiles.any() or not upper_quantiles.any():
        raise InputError("Too many values are tied to choose a Box-Cox power. Give the power.")
    # The transform's division by the power is left out, since it cancels in the ratio.
    powers = _CANDIDATE_POWERS[:, None] + _POWER_OFFSET
    lower = np.expm1(powers * lower_quantiles).sum(axis=1)
    upper = np.expm1(powers * upper_quantiles).sum(axis=1)
    skewness = (upper + lower) / (upper - lower)
    return float(_CANDIDATE_POWERS[np.abs(skewness).argmin()])


def _check_round_trip(box_cox: BoxCox, values: Floats, transformed_values: Floats) -> None:
    recovered = box_cox.inverse(transformed_values) + box_cox.shift
    if not np.allclose(recovered, values + box_cox.shift, rtol=_ROUND_TRIP_TOLERANCE, atol=0):
        raise InputError(
            f"The power {box_cox.power:g} rounds away the differences between values of this size. "
            "Change their units so that they are nearer 1."
        )
