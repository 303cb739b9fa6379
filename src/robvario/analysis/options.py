"""What the user asked of an analysis, and which of those wishes cannot go together."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import Seed, choice, suggestion
from robvario._runtime.errors import InputError
from robvario.analysis.bounds import BoundsLike
from robvario.analysis.choices import ASKED
from robvario.analysis.verdicts import Verdicts
from robvario.data.boxcox import BoxCox
from robvario.estimators.table import ESTIMATORS
from robvario.fitting.specification import as_fixed
from robvario.models.anisotropy import anisotropy_parameter_names
from robvario.models.base import HasModel, Model, with_parameters
from robvario.models.modelfile import ModelFile

ModelLike: TypeAlias = Model | HasModel | str | os.PathLike[str]

AXIS_NAMES = anisotropy_parameter_names(3)

_NOT_IN_THE_CALL = ("covariates", "secondary", "threads", "progress", "client")
"""The samples hold the first, the second is named apart, and the others change no result."""

_MOST_TYPED = 10
"""A longer list of samples stands in a call by its argument's name."""

_NOTHING_TO_FIT = (
    "A given model is not fitted. To fit some of its parameters, use family and fixed."
)

CONFLICTS = {
    ("model", "family"): _NOTHING_TO_FIT,
    ("model", "anisotropy"): _NOTHING_TO_FIT,
    ("model", "estimator"): _NOTHING_TO_FIT,
    ("model", "replicates"): "A given model is not fitted, so its parameters have no intervals.",
    ("measurement_variance", "estimator"): (
        "A variogram's lags cannot tell each sample's error from the nugget. The likelihood can, "
        "so leave out the estimator."
    ),
    ("source", "estimator"): (
        "A variogram's lags cannot tell each source's noise from the nugget. The likelihood can, "
        "so leave out the estimator."
    ),
    ("edges", "cutoff"): "The edges settle the longest lag.",
    ("edges", "n_lags"): "The edges settle the number of lags.",
}
"""The pairs of options that are refused, with the reason for each. The manual lists them."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The arguments of `robvario.analyze` that bear on its result. Each step checks its own.

    By default the data make every choice, and there is no bootstrap.
    """

    transform: str | BoxCox | None = "auto"
    trend: str | None = "auto"
    anisotropy: bool | None = None
    family: str | Sequence[str] | None = None
    estimator: str | None = None
    bounds: BoundsLike = "auto"
    replicates: int | None = 0
    cutoff: float | None = None
    n_lags: int | None = None
    edges: ArrayLike | None = None
    seed: Seed = 0
    measurement_variance: ArrayLike | None = None
    """One for all, or one for each row of the input."""
    model: ModelFile | None = None
    """With any fixed parameters put in."""
    fixed: Mapping[str, float] = field(default_factory=dict)
    verdicts: Verdicts | None = None
    is_in_sheet: bool = False
    """Whether other variables have a part in judging the values."""
    why_this_scale: str = ASKED
    """The reason to record, unless the transform is left to the data."""
    call: str = ""
    """What to type to repeat the analysis."""

    @classmethod
    def of(cls, arguments: Mapping[str, Any], call: str) -> "Options":
        """Check the arguments of a public function, and settle what follows from them."""
        _refuse_conflicts(arguments)
        given = {each.name: arguments[each.name] for each in fields(cls) if each.name in arguments}
        model = given.pop("model", None)
        given.pop("verdicts", None)  # They are looked up once the samples are read.
        given.update(fixed=as_fixed(given.get("fixed")), call=call)
        options = cls(**given)
        if options.estimator is not None:
            options = replace(options, estimator=choice("estimator", options.estimator, ESTIMATORS))
        return options._with_fixed() if model is None else options._with_model(model)

    @property
    def chooses_transform(self) -> bool:
        """Whether that is left to the data."""
        return isinstance(self.transform, str) and self.transform == "auto"

    def _with_model(self, model: ModelLike) -> "Options":
        """A model belongs to one scale and one trend, so the data choose neither."""
        if isinstance(model, str | os.PathLike):
            saved = ModelFile.read(model)
        else:
            saved = ModelFile.of(getattr(model, "fit", model))  # An analysis has a fit.
        saved = replace(saved, model=with_parameters(saved.model, self.fixed))
        if not saved.model.sill:
            raise InputError("The model has no variance, so it cannot weigh the data.")
        options = replace(self, model=saved, fixed={}, replicates=0)
        if self.trend == "auto":
            options = replace(options, trend=saved.trend)
        if self.chooses_transform:
            why = "the given model is of this scale. For another, give the transform too."
            return replace(options, transform=saved.transform, why_this_scale=why)
        return options._with_known_power()

    def _with_fixed(self) -> "Options":
        """A held angle asks for an anisotropy, and a held variance belongs to one scale."""
        options = self
        if self.family is None:
            _refuse_unknown_without_family(self.fixed)
        if not self.fixed.keys().isdisjoint(AXIS_NAMES):
            if self.anisotropy is not None and not self.anisotropy:
                raise InputError("An isotropic model has no angle or ratio to fix.")
            options = replace(options, anisotropy=True)
        variances = ("nugget", "partial_sill", "slope")
        if not any(name.startswith(variances) and value for name, value in self.fixed.items()):
            return options
        if self.chooses_transform:
            why = "the fixed variance is in these units. For another scale, give the transform too."
            return replace(options, transform=None, why_this_scale=why)
        return options._with_known_power()

    def _with_known_power(self) -> "Options":
        if isinstance(self.transform, str) and "box" in self.transform.lower():
            raise InputError(
                "A given model or a fixed variance belongs to one Box-Cox power. Give it, as in "
                "robvario.BoxCox(0.5)."
            )
        return self


AUTOMATIC = Options()


def _refuse_conflicts(arguments: Mapping[str, Any]) -> None:
    given = {name for name, value in arguments.items() if value is not None}
    if not arguments.get("replicates"):
        given.discard("replicates")
    for (first, second), reason in CONFLICTS.items():
        if {first, second} <= given:
            raise InputError(f"Give {first} or {second}, but not both. {reason}")


def _refuse_unknown_without_family(fixed: Mapping[str, float]) -> None:
    shared = ("nugget", *AXIS_NAMES)
    for name in fixed:
        if name not in shared:
            raise InputError(
                f"Cannot fix {name!r}.{suggestion(name, shared)} With no family, only the nugget "
                "and the anisotropy can be fixed: a structure's sill, scale and shape mean "
                "something else in each family."
            )


def as_typed(function: Callable[..., object], first: list[str], arguments: dict[str, Any]) -> str:
    """A call, with the keyword arguments that bear on its result and are not at their defaults."""
    words = list(first)
    for name, default in (function.__kwdefaults__ or {}).items():
        text = _as_text(name, arguments[name])
        if name not in _NOT_IN_THE_CALL and text != repr(default):
            words.append(f"{name}={text}")
    return f"robvario.{function.__name__}({', '.join(words)})"


def with_revision(call: str, **arguments: Any) -> str:
    """A call, or a command, followed by that of `revise`."""
    given = (f"{name}={_as_text(name, x)}" for name, x in arguments.items() if x is not None)
    joint = "" if call.startswith("robvario.") else "\nanalysis"
    return f"{call}{joint}.revise({', '.join(given)})"


def _as_text(name: str, value: Any) -> str:
    """An argument as it would be typed. Data, which may be long, get only a name."""
    if name in _NOT_IN_THE_CALL:
        return name
    if name in ("keep", "drop", "source") and np.iterable(value) and not isinstance(value, str):
        is_short = isinstance(value, list | tuple | Mapping) and len(value) <= _MOST_TYPED
        return repr(value) if is_short else name
    if name == "verdicts" and value is not None:
        return repr(Path(value).name)
    if isinstance(value, Mapping):
        entries = (f"{key!r}: {_as_text(name, entry)}" for key, entry in value.items())
        return f"{{{', '.join(entries)}}}"
    if name == "measurement_variance" and np.iterable(value) and not isinstance(value, str):
        return "variances"
    if name == "model":
        value = getattr(value, "model", value)
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)
