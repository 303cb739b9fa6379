"""One fit: sets up the compiled problem, runs the search, and reads off the parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from robvario._runtime.arrays import Floats
from robvario.fitting.lags.bounds import (
    SearchedParameter,
    axes_can_swap,
    searched_variables,
    theta_slots,
)
from robvario.fitting.lags.profile import (
    SLOTS_PER_STRUCTURE,
    LagModel,
    LinearFit,
    LinearProblem,
    Problem,
    Ranking,
    evaluate_model,
    solve_linear_part,
)
from robvario.fitting.lags.scores import Scores, signed_rank_scores
from robvario.fitting.lags.search import minimise
from robvario.fitting.lags.usable_lags import UsableLags
from robvario.fitting.specification import Specification
from robvario.gp.covariance import curve_addresses
from robvario.models.anisotropy import ISOTROPIC, anisotropy_from_matrix, fill_matrix
from robvario.models.traits import traits

WEIGHTS = ("cressie", "pairs", "pairs_over_lag2", "equal")

Loss: TypeAlias = str | Scores
"""The name of the weights for least squares, or the scores for a rank fit."""

_ZERO_NUGGET = 1e-13
"""A nugget under this share of the largest gamma is rounding error, and is reported as 0."""

_NEAR_A_BOUND = 1e-4
"""A scale, shape or ratio is at a bound of the search if it is within this share of it."""

# Central differences are most accurate with a step near the cube root of the rounding error.
_RELATIVE_STEP = 1e-5
_STEP_IN_DEGREES = 1e-3


class Solution(NamedTuple):
    """The result of a search, in the units of the data."""

    values: dict[str, float]
    """Every parameter, the fixed ones included."""
    objective: float
    at_limit: tuple[str, ...]
    """The parameters that ran into a bound of the search."""


def lag_weights(observed: UsableLags, weights: str) -> Floats:
    """Each lag's weight. For "cressie", these are still to be divided by the model's gamma^2."""
    if weights == "equal":
        return np.ones_like(observed.lag)
    if weights == "pairs_over_lag2":
        return observed.n_pairs / observed.lag**2
    return observed.n_pairs


def find_minimum(spec: Specification, observed: UsableLags, loss: Loss) -> Solution:
    """The free parameters that minimise the loss."""
    # The search works with gamma in this unit, and with weights that sum to 1.
    gamma_unit = float(np.abs(observed.gamma).max())
    if isinstance(loss, Scores):
        ranking = _new_ranking(loss, len(observed.lag), nugget_is_free="nugget" not in spec.fixed)
        weights = np.empty(0)
        objective_unit = gamma_unit
    else:
        ranking = None
        weights = lag_weights(observed, loss)
        objective_unit = float(weights.sum())
        weights = weights / objective_unit
        if loss != "cressie":  # Cressie's residuals are relative, and so have no unit.
            objective_unit *= gamma_unit * gamma_unit

    variables = searched_variables(spec, observed.lag)
    problem = _new_problem(
        spec, observed, variables, gamma_unit, weights, is_cressie=loss == "cressie"
    )
    x = minimise(problem, ranking, [variable.grid for variable in variables])
    linear_fit = solve_linear_part(problem, ranking, x)
    values = _read_parameters(spec, problem.model, linear_fit, gamma_unit)
    return Solution(
        values=_conventional(spec, values, first_lag=float(observed.lag.min())),
        objective=linear_fit.objective * objective_unit,
        at_limit=_at_a_bound(variables, x),
    )


def model_at_lags(spec: Specification, observed: UsableLags, values: Mapping[str, float]) -> Floats:
    """The model with these parameters at each lag, averaged over the lag's directions."""
    return _evaluate(_new_lag_model(spec, observed, values), values["nugget"])


def jacobian(spec: Specification, observed: UsableLags, values: Mapping[str, float]) -> Floats:
    """The derivatives of `model_at_lags`, of shape (lag, free parameter).

    Those in the nugget and the weights are exact, and the others are central differences.
    """
    model = _new_lag_model(spec, observed, values)
    slots = theta_slots(spec)
    weight_names = [spec.weight_name(k) for k in range(len(spec.families))]

    def curve_with(changes: Mapping[str, float], nugget: float) -> Floats:
        for name, slot in slots.items():
            model.theta[slot] = changes[name] if name in changes else values[name]
        return _evaluate(model, nugget)

    derivatives = np.empty((len(observed.lag), len(spec.free)))
    for j, name in enumerate(spec.free):
        if name == "nugget":
            derivatives[:, j] = 1.0
        elif name in weight_names:
            derivatives[:, j] = curve_with(dict.fromkeys(weight_names, 0.0) | {name: 1.0}, 0.0)
        else:
            is_angle = name in ("azimuth", "dip", "rotation")
            step = _STEP_IN_DEGREES if is_angle else _RELATIVE_STEP * values[name]
            above = curve_with({name: values[name] + step}, values["nugget"])
            below = curve_with({name: values[name] - step}, values["nugget"])
            derivatives[:, j] = (above - below) / (2 * step)
    return derivatives


def with_conventional_axes(spec: Specification, values: dict[str, float]) -> dict[str, float]:
    """The same model, with its longest axis as the major one and its angles in range."""
    values = dict(values)
    if not axes_can_swap(spec):
        if "azimuth" in spec.free:
            values["azimuth"] %= 180 if spec.anisotropy == 2 else 360
        if "rotation" in spec.free:
            values["rotation"] = (values["rotation"] + 90) % 180 - 90
        return values

    # A ratio may be above 1 here, which `Anisotropy` would refuse.
    angles_and_ratios = ISOTROPIC | {name: values[name] for name in spec.anisotropy_names}
    matrix = np.empty((3, 3))
    fill_matrix(np.array(list(angles_and_ratios.values())), matrix)
    anisotropy, stretch = anisotropy_from_matrix(matrix[: spec.anisotropy, : spec.anisotropy])
    for k, family in enumerate(spec.families):
        if traits(family).has_scale:
            values[spec.name(k, "scale")] /= stretch
        else:
            power = values.get(spec.name(k, "power"), 1)
            values[spec.name(k, "slope")] *= math.pow(stretch, power)
    return values | {name: getattr(anisotropy, name) for name in spec.anisotropy_names}


def _new_ranking(scores: Scores, n_lags: int, *, nugget_is_free: bool) -> Ranking:
    score_values = scores.values(n_lags) if nugget_is_free else signed_rank_scores(scores, n_lags)
    return Ranking(scores=score_values, keys=np.empty(n_lags), order=np.arange(n_lags))


def _new_problem(
    spec: Specification,
    observed: UsableLags,
    variables: Sequence[SearchedParameter],
    gamma_unit: float,
    weights: Floats,
    *,
    is_cressie: bool,
) -> Problem:
    model = _new_lag_model(spec, observed, spec.fixed, gamma_unit)
    slots = theta_slots(spec)
    return Problem(
        model=model,
        fixed_nugget=spec.fixed.get("nugget", 0.0) / gamma_unit,
        linear=LinearProblem(
            gamma=observed.gamma / gamma_unit,
            known=np.empty(len(observed.lag)),
            curve=np.empty(len(observed.lag)),
            nugget_is_free="nugget" not in spec.fixed,
            amplitude_is_free=bool(model.weight_is_free.any()),
        ),
        weights=weights,
        is_cressie=is_cressie,
        slots=np.array([slots[variable.name] for variable in variables], dtype=np.int64),
        is_logarithm=np.array([variable.is_logarithm for variable in variables], dtype=bool),
        low=np.array([variable.low for variable in variables]),
        high=np.array([variable.high for variable in variables]),
    )


def _new_lag_model(
    spec: Specification, observed: UsableLags, known: Mapping[str, float], gamma_unit: float = 1.0
) -> LagModel:
    """With the `known` parameters in place. A weight that is not among them is free."""
    n_structures = len(spec.families)
    weight_names = [spec.weight_name(k) for k in range(n_structures)]
    theta = [1.0] * (SLOTS_PER_STRUCTURE * n_structures) + list(ISOTROPIC.values())
    for name, slot in theta_slots(spec).items():
        if name in known:
            theta[slot] = known[name] / gamma_unit if name in weight_names else known[name]
    n_offsets = observed.offsets.shape[1]
    return LagModel(
        lag=observed.lag,
        offsets=observed.offsets,
        addresses=curve_addresses(spec.families),
        weight_is_free=np.array([name not in known for name in weight_names], dtype=bool),
        theta=np.array(theta),
        unit_weights=np.empty(n_structures),
        distances=np.empty(n_offsets),
        values=np.empty(n_offsets),
        matrix=np.empty((3, 3)),
    )


def _evaluate(model: LagModel, nugget: float) -> Floats:
    """Gamma at the lags, for a model with no free weight."""
    gamma = np.empty(len(model.lag))
    evaluate_model(model, float(nugget), gamma, np.empty_like(gamma))
    return gamma


def _read_parameters(
    spec: Specification, model: LagModel, linear_fit: LinearFit, gamma_unit: float
) -> dict[str, float]:
    """Every parameter in the units of the data, from the point that was last evaluated."""
    theta = model.theta.tolist()
    values = {name: theta[slot] for name, slot in theta_slots(spec).items()}
    values["nugget"] = linear_fit.nugget * gamma_unit if linear_fit.nugget > _ZERO_NUGGET else 0.0
    for k, family in enumerate(spec.families):
        if model.weight_is_free[k]:
            unit_weight = float(model.unit_weights[k])
            values[spec.weight_name(k)] = linear_fit.amplitude * unit_weight * gamma_unit
        if shape := traits(family).shape:
            name = spec.name(k, shape.name)
            values[name] = min(values[name], shape.search[1])  # exp(log(bound)) may round past it.
    return values | spec.fixed


def _conventional(
    spec: Specification, values: dict[str, float], first_lag: float
) -> dict[str, float]:
    """Of all the parameters that give this curve, the ones that a reader expects."""
    if spec.anisotropy_names:
        values = with_conventional_axes(spec, values)
    for k in range(len(spec.families)):
        scale = spec.name(k, "scale")
        if scale in spec.free and values[spec.weight_name(k)] == 0:
            values[scale] = first_lag  # Any scale would do, so the search's own is arbitrary.
    return spec.in_order({name: values[name] for name in spec.names})


def _at_a_bound(variables: Sequence[SearchedParameter], x: Floats) -> tuple[str, ...]:
    """The scales, shapes and ratios that ended at a bound. Shares and angles may well do so."""
    return tuple(
        variable.name
        for variable, value in zip(variables, x.tolist(), strict=True)
        if variable.is_logarithm
        and min(value - variable.low, variable.high - value) < _NEAR_A_BOUND
    )
