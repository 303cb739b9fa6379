"""The step that chooses the axes, the scale, the trend, the family and the anisotropy.

Each choice is made in turn, from the best fit so far, by the likelihood of the good values.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources
from robvario.analysis.choices import ASKED, Choice
from robvario.analysis.field import ModelSearch, fit_field
from robvario.analysis.judging import Judged
from robvario.analysis.options import AXIS_NAMES, Options
from robvario.analysis.trends import first_trend, flat_trend, kriging_trend
from robvario.data.boxcox import BoxCox
from robvario.data.samples import Samples, with_changes
from robvario.fitting.likelihood.posterior import MOST_TERMS, Mode
from robvario.fitting.likelihood.priors import (
    DEFAULT_FAMILY,
    DEFAULT_FIXED,
    FINE_FAMILY,
    FINE_FIXED,
    SINGLE_FAMILIES,
    ModelSpace,
    has_directions,
    spaces_to_try,
)
from robvario.fitting.specification import Specification, parse_family
from robvario.gp.observation_models import Scale
from robvario.gp.observations import Observations
from robvario.models.base import Model, check_dimension
from robvario.models.families import Exponential
from robvario.models.modelfile import ModelFile, check_suits
from robvario.models.traits import stretch_matrix

_TREND_EVIDENCE = 2.0
"""Wald's chi-squared for each slope. Past 2, a term predicts better than it costs (Akaike)."""

_ANISOTROPY_EVIDENCE = 1.0
"""The same for each stretch. The prior has shrunk them already, so this only drops idle ones."""

_PENALTY_FOR_SMOOTH_ALONE = 1.0
"""In log-likelihood. A rough field that is wrongly taken for smooth gets far too large a nugget."""

_PENALTY_FOR_AN_ODD_AXIS = 3.0
"""In log-likelihood: about what the wide prior on that axis's own range costs."""

_FEWEST_FOR_THREE_STRUCTURES = 2_000
"""Fewer points span too few scales, from their spacing to their extent, to tell three apart."""


@dataclass(frozen=True, eq=False)
class Design:
    """All that is chosen about the model before its last fit."""

    scale: Scale
    trend: str | None
    models: ModelSearch | Model
    """Those to search, or the one that the user gave."""
    choices: tuple[Choice, ...] = ()

    @property
    def search(self) -> ModelSearch:
        """The models, of a design that was not given one."""
        assert isinstance(self.models, ModelSearch)
        return self.models

    def with_choice(self, topic: str, choice: str, reason: str) -> "Design":
        """With one more decision on record."""
        return replace(self, choices=(*self.choices, Choice(topic, choice, reason)))

    def in_space(self, space: ModelSpace, start: Floats | None = None) -> "Design":
        """With other models to search, by default from the mode of their prior."""
        return replace(self, models=ModelSearch(space, space.start if start is None else start))

    def starting_at(self, mode: Mode | None) -> "Design":
        """With the next fit to start where one has ended."""
        return self.in_space(mode.space, mode.x) if mode else self


def choose_design(judged: Judged, options: Options, resources: Resources) -> Design:
    """Make each choice that the user has not made, and record its reason."""
    samples, detection = judged.samples, judged.detection
    observed = judged.observations.subset(detection.good_subsample)
    good = observed.samples
    trend = first_trend(good, options.trend)
    if options.model:
        return _given_design(good, detection.scale, trend.name, options.model, options)
    families = as_families(options, samples.dimension)
    held = dict(options.fixed)
    if options.estimator:  # The family is then chosen later, on that estimator's lags.
        families = []
        held = {name: held[name] for name in ("nugget", *AXIS_NAMES) if name in held}
    chooser = _Chooser(observed, held, resources)
    family, fixed = (families[0], {}) if families else (DEFAULT_FAMILY, DEFAULT_FIXED)
    spaces = spaces_to_try(
        good, family, fixed | held, _may_be_anisotropic(good, options.anisotropy)
    )
    design = Design(detection.scale, trend.name, ModelSearch(spaces[0], spaces[0].start))
    if len(detection.subsample) < len(samples):
        design = design.with_choice(*_subsample_choice(len(detection.subsample), len(samples)))

    best = chooser.choose_axes(design, spaces)
    best = chooser.choose_scale(best, detection.scales, options)
    best = chooser.choose_trend(best, is_asked=trend.is_asked)
    best = chooser.choose_family(best, families) if families else chooser.choose_structures(best)
    return chooser.choose_anisotropy(best, options.anisotropy)


def _given_design(
    good: Samples, scale: Scale, trend: str | None, given: ModelFile, options: Options
) -> Design:
    """For the user's own model, unless that is known to be of other data."""
    check_dimension(given.model, good.dimension)
    for structure in given.model.structures:
        stretch_matrix(structure, good.dimension)  # It refuses axes that the data lack.
    check_suits(given, with_changes(good, transform=scale.transform))
    why_trend = ASKED
    if trend == given.trend or trend == flat_trend(good):
        why_trend = "a given model gets no trend but its own, or one that you ask for."
    choices = (
        Choice("transform", _name_of(scale.transform, good), options.why_this_scale),
        Choice("trend", trend or "none", why_trend),
        Choice("family", given.model.family, "the model was given."),
        Choice("anisotropy", "", "the model was given."),
    )
    return Design(scale, trend, given.model, choices)


def _name_of(transform: BoxCox | None, samples: Samples) -> str:
    return transform.label(samples.value_name) if transform else "none"


def as_families(options: Options, dimension: int) -> list[str]:
    """From the `family=` of `analyze`. The list is empty if none was asked for."""
    asked = options.family
    names = [asked] if isinstance(asked, str | type) else list(asked or ())
    if asked is not None and not names:
        raise InputError("family must name at least one family.")
    axes = dimension if options.anisotropy else 0
    fixed = dict(options.fixed)
    specifications = [Specification(parse_family(name), fixed, axes) for name in names]
    for specification in specifications or [Specification((Exponential,), fixed, axes)]:
        specification.check(dimension)
    return [specification.family for specification in specifications]


def _may_be_anisotropic(samples: Samples, asked: bool | None) -> bool:
    has_axes = samples.dimension in (2, 3)
    if asked and not has_axes:
        raise InputError(f"Anisotropy needs 2 or 3 coordinates, not {samples.dimension}.")
    if asked is not None:
        return bool(asked)
    # A depth has a direction all over the globe, though east and north do not.
    return has_axes and (samples.dimension == 3 or has_directions(samples))


def _subsample_choice(n_subsample: int, n_samples: int) -> Choice:
    reason = "that many settle the choices below. The results use all"
    if n_samples > MOST_TERMS:
        reason += f", with {MOST_TERMS:,} terms of their likelihood"
    return Choice(
        "evidence", f"{n_subsample:,} points, in patches spread over the area", f"{reason}."
    )


class _Candidate(NamedTuple):
    """A design, its most probable model, and how well that explains the values."""

    design: Design
    mode: Mode
    log_evidence: float

    def with_choice(self, topic: str, choice: str, reason: str) -> "_Candidate":
        return _Candidate(
            self.design.with_choice(topic, choice, reason), self.mode, self.log_evidence
        )

    def with_family_chosen(self, reason: str) -> "_Candidate":
        return self.with_choice("family", self.design.search.space.family, reason)


@dataclass
class _Chooser:
    """The observations are the good ones, on the input's scale."""

    observed: Observations
    held: dict[str, float]
    """The parameters that the user has fixed."""
    resources: Resources

    @property
    def samples(self) -> Samples:
        return self.observed.samples

    def fit(self, design: Design) -> _Candidate:
        scaled = design.scale.observations(self.observed)
        trend = kriging_trend(design.trend)
        _, mode, log_evidence = fit_field(scaled, trend, design.models, self.resources)
        assert mode is not None
        return _Candidate(design.starting_at(mode), mode, log_evidence)

    def choose_axes(self, design: Design, spaces: list[ModelSpace]) -> _Candidate:
        """Whether an axis, such as depth, has a range of another order than the others."""
        candidates = [self.fit(design.in_space(space)) for space in spaces]
        evidence = [candidate.log_evidence for candidate in candidates]
        if not spaces[0].has_odd_axis:  # Only the first can be without one.
            evidence[0] += _PENALTY_FOR_AN_ODD_AXIS
        return candidates[int(np.argmax(evidence))]

    def choose_scale(self, best: _Candidate, scales: list[Scale], options: Options) -> _Candidate:
        """The scale on which the input's values have the highest density."""
        candidates = [
            best if scale == best.design.scale else self.fit(replace(best.design, scale=scale))
            for scale in scales
        ]
        evidence = np.array([self._evidence_on_input_scale(candidate) for candidate in candidates])
        winner = int(np.argmax(evidence - [scale.penalty for scale in scales]))
        transform = scales[winner].transform
        if not options.chooses_transform:
            reason = options.why_this_scale
        elif len(scales) == 1:
            reason = "the values are not skewed enough for one to matter."
        elif transform is None:
            reason = "none clearly makes the values more likely."
        else:
            gain = evidence[winner] - evidence[0]
            reason = f"the values are more likely on this scale (by {gain:.0f} in log-likelihood)."
        return candidates[winner].with_choice(
            "transform", _name_of(transform, self.samples), reason
        )

    def _evidence_on_input_scale(self, candidate: _Candidate) -> float:
        log_jacobian = candidate.design.scale.log_jacobian(self.samples.values)[
            self.observed.side == 0
        ]
        # The restricted likelihood is of fewer values than there are, by the trend's terms.
        n_contrasts = len(log_jacobian) - len(candidate.mode.coefficients)
        return float(candidate.log_evidence + n_contrasts * log_jacobian.mean())

    def choose_trend(self, best: _Candidate, is_asked: bool) -> _Candidate:
        """Keep the plane if Wald's test of its slopes favours it."""
        if is_asked:
            reason = ASKED
            if best.design.trend == "median_polish":
                reason += " Kriging cannot use it, and takes a constant mean."
        elif best.design.trend != "linear":
            reason = "these points cannot settle a plane."
        else:
            n_slopes = self.samples.dimension
            chi_squared = best.mode.trend_evidence(slice(1, 1 + n_slopes))
            test = f"(chi-squared {chi_squared:.1f}, with {n_slopes} degrees of freedom)."
            reason = f"the values slope more than their correlation explains {test}"
            if chi_squared < _TREND_EVIDENCE * n_slopes:
                reason = f"the values slope no more than their correlation explains {test}"
                best = self.fit(replace(best.design, trend=flat_trend(self.samples)))
        return best.with_choice("trend", best.design.trend or "none", reason)

    def choose_family(self, first: _Candidate, families: list[str]) -> _Candidate:
        """The most likely of the families that the user named. The `first` is fitted already."""
        candidates = [first]
        for family in families[1:]:
            space = replace(first.design.search.space, family=family)
            if not parse_family(family):  # A pure nugget has no axes.
                space = spaces_to_try(self.samples, family, self.held, anisotropic=False)[0]
            candidates.append(self.fit(first.design.in_space(space)))
        best, *others = sorted(candidates, key=lambda candidate: -candidate.log_evidence)
        if not others:
            return best.with_family_chosen(ASKED)
        behind = ", ".join(
            f"{other.design.search.space.family} {best.log_evidence - other.log_evidence:.1f}"
            for other in others
        )
        return best.with_family_chosen(
            f"it is the most likely. Behind in log-likelihood: {behind}."
        )

    def choose_structures(self, two: _Candidate) -> _Candidate:
        """One, two or three. A needless one would keep its prior's size, and inflate the range."""
        if len(self.samples) >= _FEWEST_FOR_THREE_STRUCTURES:
            three = self._with_family(two.design, FINE_FAMILY, FINE_FIXED)
            gain = three.log_evidence - two.log_evidence
            if gain > math.log(len(self.samples)):  # Schwarz's penalty for two parameters.
                reason = f"a third structure fits better (by {gain:.0f} in log-likelihood)."
                return three.with_family_chosen(reason)
        singles = []
        gains = []
        for family, fixed in SINGLE_FAMILIES.items():
            single = self._with_family(two.design, family, fixed)
            penalty = _PENALTY_FOR_SMOOTH_ALONE if family == "matern" else 0.0
            singles.append(single)
            gains.append(single.log_evidence - two.log_evidence - penalty)
        if max(gains) > 0:
            reason = "a rough and a smooth structure together fit no better."
            return singles[int(np.argmax(gains))].with_family_chosen(reason)
        reason = "a rough and a smooth structure together fit better than either alone."
        return two.with_family_chosen(reason)

    def _with_family(self, design: Design, family: str, fixed: dict[str, float]) -> _Candidate:
        space = replace(design.search.space, family=family, fixed=fixed | self.held)
        start = space.start_like(design.search.space, design.search.start)
        if family == FINE_FAMILY:
            start = space.with_last_scale_at_spacing(start, self.samples)
        return self.fit(design.in_space(space, start))

    def choose_anisotropy(self, best: _Candidate, asked: bool | None) -> Design:
        """Keep the anisotropy if Wald's test favours it. The last fit will name its angles."""
        design = best.design
        space = design.search.space
        if asked is not None:
            reason = ASKED
        elif not space.axes:
            reason = "that takes a structure in 2 or 3 dimensions, on part of the globe."
        elif space.has_odd_axis:
            reason = f"{self.samples.coord_names[-1]} is given a range of its own."
        else:
            chi_squared = best.mode.anisotropy_evidence()
            test = f"(chi-squared {chi_squared:.1f}, with {space.n_stretches} degrees of freedom)."
            reason = f"the likelihood leans towards an anisotropy {test}"
            if chi_squared < _ANISOTROPY_EVIDENCE * space.n_stretches:
                reason = f"the likelihood shows no sign of an anisotropy {test}"
                isotropic_start = design.search.start[: -space.n_stretches]
                design = design.in_space(replace(space, axes=0), isotropic_start)
        return design.with_choice("anisotropy", "", reason)
