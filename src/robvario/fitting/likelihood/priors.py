"""The models that an analysis searches, and the weak priors that steady its search.

The priors are normal on logarithms, with values in units of their spread and distances in units of
the survey's extent. They keep what the data cannot tell near a plausible value, and do little else.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario.data import sphere
from robvario.data.sample_axes import cartesian_coords
from robvario.data.samples import Samples
from robvario.fitting.likelihood.surface import span_of
from robvario.fitting.specification import Specification, parse_family
from robvario.gp.covariance import Structures
from robvario.gp.likelihood.interface import CovarianceModel, basic_parameters
from robvario.gp.optimizer import Quadratic
from robvario.models.anisotropy import (
    Anisotropy,
    anisotropy_from_matrix,
    anisotropy_parameter_names,
)
from robvario.models.base import traits

DEFAULT_FAMILY = "exponential+matern"
DEFAULT_FIXED = {"nu_2": 1.5}
"""A rough structure and a smooth one. Their mix covers the smoothness that surveys can tell."""

SINGLE_FAMILIES: dict[str, dict[str, float]] = {"exponential": {}, "matern": {"nu": 1.5}}
"""Each of the two alone, with what it holds fixed."""

FINE_FAMILY = "exponential+matern+matern"
FINE_FIXED = {"nu_2": 1.5, "nu_3": 1.5}
"""Dense data may show a third: smooth and very short, where a sensor has blurred the field."""


@dataclass(frozen=True)
class Normal:
    """A normal prior."""

    mean: float
    sd: float


@dataclass(frozen=True)
class PriorSettings:
    """The priors. Real surveys' scores barely move when the standard deviations are doubled."""

    log_nugget: Normal = Normal(-2.0, 2.0)
    """About 0.14 of the variance."""
    log_weight: Normal = Normal(-1.0, 1.5)
    """Each partial sill is about 0.37 of it, so two and the nugget come to about all of it."""
    log_first_scale: Normal = Normal(-2.0, 1.5)
    """About 0.14 of the extent."""
    log_later_scale: Normal = Normal(-2.5, 1.5)
    """About 0.08 of it. By default these structures are Matern, with longer ranges for a scale."""
    log_shape: Normal = Normal(0.0, 0.7)
    """A free nu or power is about 1, within a factor of 2."""
    log_odd_stretch: Normal = Normal(0.0, 1.5)
    """It is wide, since that axis may be in other units."""
    log_ratio: Normal = Normal(-0.5, 1.5)
    angle: Normal = Normal(0.0, 1.5)
    """In radians. These two serve where the user holds only some of the anisotropy."""
    stretch_scale: float = 0.2
    """The other stretches are jointly Student's t. With this scale, most ratios are over a half."""
    stretch_freedom: int = 4
    """Its tails are heavy, so that the data can establish any ratio."""

    sds_searched: float = 7.0
    """The search's bounds. A nugget of 1e-7 of the variance still keeps the matrices definite."""
    longest_stretch: float = 3.5
    """The bound on a stretch. Alone, it gives a ratio of exp(-7), or about 0.001."""

    odd_aspect: float = 4.0
    """A survey this much longer than wide may have axes in different units, as a section does."""
    thin_beds: float = 10.0
    """Beds may be far thinner than a drilled volume is deep, so this much thinner is tried too."""
    widest_with_directions: float = 5_000.0
    """In km. Over more of the globe, north and east turn too much for an anisotropy or a plane."""


SETTINGS = PriorSettings()

_ANGLES = ("azimuth", "dip", "rotation")


@dataclass(frozen=True, eq=False)
class ModelSpace:
    """The models of one family, as vectors x.

    x holds the logs of the nugget, of each structure's weight, scale and free shape, and of any odd
    axis's stretch. Then come the stretches, which are the entries of the log of the anisotropy.
    If part of the anisotropy is held, its free angles and log ratios stand in place of all the
    stretches. A parameter that is held has no entry.

    Parameters
    ----------
    family : str
        Such as "exponential+matern".
    fixed : mapping
        The parameters that are held, in the units of the data.
    frame : array of shape (d, d)
        Takes a Cartesian offset to the units in which the priors are isotropic.
    axes : int
        The number of axes that the anisotropy spans, or 0 for none.
    has_odd_axis : bool
        Whether the last of them may be in other units, and so has one more stretch.
    is_layered : bool, default False
        Whether that stretch is the only one, as on a globe, where east and north turn.
    """

    family: str
    fixed: Mapping[str, float]
    frame: Floats
    axes: int
    has_odd_axis: bool
    is_layered: bool = False

    @cached_property
    def spec(self) -> Specification:
        """The names of the parameters."""
        return Specification(parse_family(self.family), dict(self.fixed), self.axes)

    @cached_property
    def basic(self) -> Ints:
        """The table of parameters in which the likelihood takes its derivatives."""
        free_shapes = [shape in self._index_of for shape in self._shape_names]
        anisotropic_axes = len(self.frame) if self.axes else 0
        return basic_parameters(len(free_shapes), free_shapes, anisotropic_axes)

    @cached_property
    def _shape_names(self) -> list[str]:
        """For each structure. It is empty for a family with no shape."""
        shapes = [traits(family).shape for family in self.spec.families]
        return [self.spec.name(k, shape.name) if shape else "" for k, shape in enumerate(shapes)]

    @cached_property
    def _normal_priors(self) -> dict[str, Normal]:
        """Those of the entries of x before the stretches, in order, by parameter."""
        priors = {"nugget": SETTINGS.log_nugget}
        for k, family in enumerate(self.spec.families):
            priors[self.spec.name(k, traits(family).weight_name)] = SETTINGS.log_weight
            if traits(family).has_scale:
                scale = SETTINGS.log_later_scale if k else SETTINGS.log_first_scale
                priors[self.spec.name(k, "scale")] = scale
            if self._shape_names[k]:
                priors[self._shape_names[k]] = SETTINGS.log_shape
        if self.has_odd_axis:
            priors["odd_stretch"] = SETTINGS.log_odd_stretch
        for name in self.spec.anisotropy_names if self._has_named_axes else ():
            priors[name] = SETTINGS.angle if name in _ANGLES else SETTINGS.log_ratio
        return {name: prior for name, prior in priors.items() if name not in self.fixed}

    @property
    def _has_named_axes(self) -> bool:
        return not self.fixed.keys().isdisjoint(self.spec.anisotropy_names)

    @cached_property
    def _index_of(self) -> dict[str, int]:
        """Where each of those parameters is in x."""
        return {name: index for index, name in enumerate(self._normal_priors)}

    @cached_property
    def _stretch_basis(self) -> Floats:
        """The symmetric matrices, of trace 0, whose weighted sum is the log of the anisotropy."""
        size = len(self.frame)
        matrices = []
        n_turned = 0 if self.is_layered or self._has_named_axes else self.axes
        if n_turned:
            matrices.append(np.diag([1.0, -1.0, 0.0, 0.0][:size]))
        for a, b in zip(*np.triu_indices(n_turned, 1), strict=True):
            shear = np.zeros((size, size))
            shear[a, b] = shear[b, a] = 1
            matrices.append(shear)
        return np.array(matrices).reshape(-1, size, size)

    @property
    def n_stretches(self) -> int:
        """How many of the last entries of x rotate and stretch the frame."""
        return len(self._stretch_basis)

    @cached_property
    def start(self) -> Floats:
        """The mode of the prior."""
        means = [prior.mean for prior in self._normal_priors.values()]
        return np.append(means, np.zeros(self.n_stretches))

    def start_like(self, other: "ModelSpace", x: Floats) -> Floats:
        """As `start`, with the nugget and the anisotropy of another family's x in this frame."""
        start = self.start.copy()
        for name in ("nugget", "odd_stretch", *self.spec.anisotropy_names):
            if name in self._index_of:
                start[self._index_of[name]] = x[other._index_of[name]]
        start[len(self._sds) :] = x[len(x) - self.n_stretches :]
        return start

    def with_last_scale_at_spacing(self, x: Floats, samples: Samples) -> Floats:
        """The same model, with its last structure as short as the spacing of these samples."""
        spacing = span_of(cartesian_coords(samples) @ self.frame.T).spacing
        last_scale = self.spec.name(len(self.spec.families) - 1, "scale")
        start = x.copy()
        start[self._index_of[last_scale]] = math.log(spacing)
        return np.asarray(np.clip(start, *self.bounds.T))

    @cached_property
    def _sds(self) -> Floats:
        return np.array([prior.sd for prior in self._normal_priors.values()])

    @cached_property
    def bounds(self) -> Floats:
        """Those of the search, of shape (len(x), 2)."""
        for_stretches = np.full(self.n_stretches, SETTINGS.longest_stretch)
        half_widths = np.append(SETTINGS.sds_searched * self._sds, for_stretches)
        bounds = np.column_stack([self.start - half_widths, self.start + half_widths])
        for family, name in zip(self.spec.families, self._shape_names, strict=True):
            if (shape := traits(family).shape) and name in self._index_of:
                bounds[self._index_of[name]] = np.log(shape.search)
        for name, index in self._index_of.items():
            if name == "dip":
                bounds[index] = -math.pi / 2, math.pi / 2
            elif name.endswith("ratio"):
                bounds[index] = -2 * SETTINGS.longest_stretch, 0
        return bounds

    def log_prior(self, x: Floats) -> Quadratic:
        """The log density, less its value at the mode.

        The information of Student's t is that of the normal with the same gradient at x, which
        unlike minus its Hessian is always positive.
        """
        n_normal = len(self._sds)
        offsets = x - self.start
        normal_part = -((offsets[:n_normal] / self._sds) ** 2).sum() / 2

        stretches = x[n_normal:]
        exponent = SETTINGS.stretch_freedom + len(stretches)
        base_at_mode = SETTINGS.stretch_freedom * SETTINGS.stretch_scale**2
        base = base_at_mode + stretches @ stretches
        student_part = -exponent / 2 * math.log(base / base_at_mode)

        precision = np.append(self._sds**-2, np.full(len(stretches), exponent / base))
        value = float(normal_part + student_part)
        return Quadratic(value, gradient=-precision * offsets, information=np.diag(precision))

    def drawn_prior(self, x: Floats, rng: np.random.Generator) -> Callable[[Floats], Quadratic]:
        """A normal prior as tight as `log_prior` is at x, with its centre drawn about x.

        A bootstrap under the usual prior would pull each replicate as the estimate was pulled, and
        double that bias. Under this one, the replicates spread as the posterior does (Oliver, He
        and Reynolds 1996).
        """
        information = self.log_prior(x).information
        precision = np.diag(information)
        centre = x + rng.standard_normal(len(x)) / np.sqrt(precision)

        def log_prior(point: Floats) -> Quadratic:
            gradient = precision * (centre - point)
            return Quadratic(-float(gradient @ (centre - point)) / 2, gradient, information)

        return log_prior

    def metric(self, x: Floats) -> Floats:
        """Takes a Cartesian offset to one in which all the structures are isotropic."""
        return self._anisotropy_matrix(x) @ self.frame

    def _anisotropy_matrix(self, x: Floats) -> Floats:
        """The anisotropy, for offsets that are in the frame already."""
        size = len(self.frame)
        if not self.axes:
            return np.eye(size)
        if self._has_named_axes:
            values = self._by_name(x)
            anisotropy = Anisotropy(**{name: values[name] for name in self.spec.anisotropy_names})
            matrix = np.eye(size)
            matrix[: self.axes, : self.axes] = anisotropy.matrix(self.axes)
            return matrix
        logarithm = x[len(self._sds) :] @ self._stretch_basis.reshape(-1, size * size)
        matrix = _symmetric_exponential(logarithm.tobytes(), size).copy()
        if self.has_odd_axis:
            matrix[:, self.axes - 1] *= math.exp(x[self._index_of["odd_stretch"]])
        return np.asarray(matrix)

    def _by_name(self, x: Floats) -> dict[str, float]:
        """The free parameters in the priors' units, and the held ones in those of the data."""
        free = {
            name: math.degrees(x[index]) if name in _ANGLES else math.exp(x[index])
            for name, index in self._index_of.items()
        }
        return free | dict(self.fixed)

    def _axes(self, x: Floats) -> tuple[dict[str, float], float]:
        """The anisotropy by name, and the factor by which the metric stretches its major axis."""
        names = self.spec.anisotropy_names
        if not names or self._has_named_axes:
            values = self._by_name(x)
            return {name: values[name] for name in names}, float(np.linalg.norm(self.frame[0]))
        if len(self.frame) > self.axes:  # On the sphere, the angles are in the frame's axes.
            metric = self._anisotropy_matrix(x) * np.linalg.norm(self.frame, axis=1)
        else:
            metric = self.metric(x)
        anisotropy, major_stretch = anisotropy_from_matrix(metric[: self.axes, : self.axes])
        return {name: getattr(anisotropy, name) for name in names}, major_stretch

    def _units(
        self, values: Mapping[str, float], stretch: float, spread: float
    ) -> dict[str, float]:
        """For each variance and scale, the unit of its prior in the units of the data."""
        units = {"nugget": spread**2}
        for k, family in enumerate(self.spec.families):
            units[self.spec.weight_name(k)] = spread**2
            if traits(family).has_scale:
                units[self.spec.name(k, "scale")] = 1 / stretch
            else:
                units[self.spec.weight_name(k)] *= stretch ** values.get(self._shape_names[k], 1.0)
        return units

    def covariance(self, x: Floats, spread: float) -> CovarianceModel:
        """For Cartesian offsets, and values in units of their spread."""
        spec = self.spec
        values = self._by_name(x)
        if self.fixed.keys() - set(self._shape_names):  # Most searches hold no more than shapes.
            units = self._units(values, self._axes(x)[1], spread)
            values |= {name: values[name] / units[name] for name in self.fixed if name in units}
        numbers = range(len(spec.families))
        weights = np.array([values[spec.weight_name(k)] for k in numbers])
        scales = np.array([values.get(spec.name(k, "scale"), 1.0) for k in numbers])
        shapes = np.array([values.get(name, 1.0) for name in self._shape_names])
        metrics = self.metric(x) / scales[:, None, None]
        return CovarianceModel(
            values["nugget"], Structures(spec.families, weights, shapes, metrics)
        )

    def parameters(self, x: Floats, spread: float) -> dict[str, float]:
        """By name, in the units of the data."""
        values = self._by_name(x)
        axes, stretch = self._axes(x)
        scaled = {
            name: values[name] * unit for name, unit in self._units(values, stretch, spread).items()
        }
        parameters = values | axes | scaled | dict(self.fixed)
        return {name: float(parameters[name]) for name in self.spec.names}


@lru_cache(maxsize=32)
def _symmetric_exponential(entries: bytes, size: int) -> Floats:
    """The exponential of a symmetric matrix. Most derivatives leave the anisotropy as it is."""
    eigenvalues, eigenvectors = np.linalg.eigh(np.frombuffer(entries).reshape(size, size))
    return np.asarray((eigenvectors * np.exp(eigenvalues)) @ eigenvectors.T)


def has_directions(samples: Samples) -> bool:
    """Whether a direction means the same all over the survey."""
    if not samples.geographic:
        return True
    width = np.ptp(cartesian_coords(samples)[:, :3], axis=0).max()
    return bool(width < SETTINGS.widest_with_directions)


def spaces_to_try(
    samples: Samples, family: str, fixed: Mapping[str, float], anisotropic: bool
) -> list[ModelSpace]:
    """The space for axes in one unit, and then any in which the last axis has another."""
    points = cartesian_coords(samples)
    rotation = sphere.local_axes(points) if samples.geographic else np.eye(samples.dimension)
    sides = np.ptp(points @ rotation.T, axis=0)
    axes = samples.dimension if anisotropic and parse_family(family) else 0
    is_layered = axes == 3 and not has_directions(samples)
    frame = rotation / sides.max()
    spaces = [ModelSpace(family, fixed, frame, axes, has_odd_axis=axes == 3, is_layered=is_layered)]

    if not fixed.keys().isdisjoint(anisotropy_parameter_names(3)):  # Those assume one unit.
        return [ModelSpace(family, fixed, frame, axes, has_odd_axis=False)]

    last_axis = samples.dimension - 1
    width = sides[:last_axis].max(initial=0)
    depth = sides[last_axis]
    is_on_surface = samples.geographic and samples.dimension == 2
    if not axes or is_on_surface or not width or not depth:
        return spaces
    last_axis_units = []
    if abs(math.log(width / depth)) > math.log(SETTINGS.odd_aspect):
        last_axis_units.append(depth)
    if axes == 3:
        last_axis_units.append(min(width, depth) / SETTINGS.thin_beds)
    for unit in last_axis_units:
        units = np.full(len(rotation), width)
        units[last_axis] = unit
        frame = rotation / units[:, None]
        spaces.append(replace(spaces[0], frame=frame, has_odd_axis=True))
    return spaces
