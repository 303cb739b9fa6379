"""robvario fit, and the options of a fit, which krige and validate take too."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import robvario as rv
from robvario._runtime.errors import InputError
from robvario.cli.options import (
    ESTIMATOR_NAMES,
    FAMILY_NAMES,
    DataOptions,
    DirectionOptions,
    LagOptions,
    ResourceOptions,
    option,
    parse_assignments,
    parse_count_or_word,
    parse_names,
)
from robvario.cli.output import OutputFiles, OutputOptions, Panel, PrintedTable
from robvario.cli.pooling import ByOption, read_in_groups

_LAG_METHODS = ("wls", "rank", "adaptive")
_LIKELIHOOD_METHODS = ("reml", "ml")

_DEFAULT_BLOCKS = 16
"""The default of `robvario.intervals`."""


@dataclass
class FitOptions:
    """Which model to fit, and how."""

    family: Annotated[
        str | None,
        option(
            "Model",
            f"{FAMILY_NAMES}. Join with + to nest, or with commas to choose. By default the "
            "best is chosen.",
        ),
    ] = None
    method: Annotated[
        str | None, option("Model", "wls (the default), rank, adaptive, reml or ml.")
    ] = None
    estimator: Annotated[str | None, option("Model", f"{ESTIMATOR_NAMES}.")] = None
    weights: Annotated[
        str | None,
        option("Model", "For wls: cressie, pairs, pairs_over_lag2 or equal."),
    ] = None
    scores: Annotated[
        str | None, option("Model", "For rank: wilcoxon (the default), normal, or bent1 to bent4.")
    ] = None
    fix: Annotated[
        list[str] | None, option("Model", "Hold a parameter, as in nugget=0. Repeatable.")
    ] = None
    anisotropy: Annotated[
        bool, option("Model", "Fit the axes and ratios of an anisotropy.", "--anisotropy")
    ] = False

    def fit(
        self,
        samples: "rv.Samples",
        data: DataOptions,
        lags: LagOptions,
        directions: DirectionOptions,
        resources: ResourceOptions,
        neighbors: str | None = None,
    ) -> "rv.Fit | rv.LikelihoodFit":
        """Fit a model to `samples`, which are transformed but still have their trend."""
        from robvario._runtime.arguments import choice
        from robvario.models.anisotropy import anisotropy_parameter_names

        method = choice("fit method", self.method or "wls", [*_LAG_METHODS, *_LIKELIHOOD_METHODS])
        fixed = parse_assignments("--fix", self.fix)
        # Fixing an angle or a ratio, of up to three axes, implies an anisotropic model.
        anisotropy = self.anisotropy or any(name in fixed for name in anisotropy_parameter_names(3))

        if method in _LIKELIHOOD_METHODS:
            has_lags = lags != LagOptions() or directions != DirectionOptions()
            if has_lags or self.estimator or self.weights or self.scores:
                raise InputError(f"--method {method} uses no lags, estimator, weights or scores.")
            keywords = self._likelihood_family(method) | resources.keywords()
            if data.uses_median_polish:  # The likelihood can estimate only the other trends.
                samples = data.detrended(samples)
            else:
                keywords["trend"] = data.trend
            return rv.fit_likelihood(
                samples,
                method=method,
                fixed=fixed,
                anisotropy=anisotropy,
                neighbors=parse_count_or_word(neighbors),
                **keywords,
            )

        if neighbors is not None:
            raise InputError("--neighbors is for a likelihood fit. Add --method reml or ml.")
        keywords = lags.keywords() | directions.keywords() | resources.keywords()
        if self.estimator:
            keywords["estimator"] = self.estimator
        families = parse_names(self.family)
        return rv.fit(
            _variograms_to_fit(data.detrended(samples), directions, anisotropy, keywords),
            families[0] if len(families) == 1 else families or None,
            method=method,
            weights=self.weights,
            scores=self.scores,
            fixed=fixed,
            anisotropy=anisotropy or None,  # None leaves it to the variograms' directions.
        )

    def _likelihood_family(self, method: str) -> dict[str, Any]:
        """--family as a keyword argument of `fit_likelihood`, or nothing for its default."""
        families = parse_names(self.family)
        if len(families) > 1:
            raise InputError(f"--method {method} takes one family.")
        return {"family": families[0]} if families else {}


def _variograms_to_fit(
    residuals: "rv.Samples",
    directions: DirectionOptions,
    anisotropy: bool,
    keywords: dict[str, Any],
) -> "rv.Variogram | Sequence[rv.Variogram]":
    """An anisotropy needs several directions, so it takes the default ones if none were given."""
    direction_list = directions.as_list()
    if direction_list or anisotropy:
        return rv.directional_variograms(residuals, directions=direction_list, **keywords)
    return rv.variogram(residuals, **keywords)


def fit(
    data: DataOptions,
    fitting: FitOptions,
    lags: LagOptions,
    directions: DirectionOptions,
    output: OutputOptions,
    resources: ResourceOptions,
    by: ByOption = None,
    neighbors: Annotated[
        str | None,
        option(
            "Model",
            "For reml and ml: how many, in Vecchia's approximation, or 'all' to be exact. By "
            "default exact within --memory, and 30 beyond it.",
        ),
    ] = None,
    intervals: Annotated[
        bool, option("Intervals", "Add intervals for the parameters.", "--intervals")
    ] = False,
    interval_method: Annotated[
        str | None, option("Intervals", "bootstrap or jackknife. Giving --blocks means the second.")
    ] = None,
    replicates: Annotated[int, option("Intervals", "The bootstrap's. By default 200.")] = 200,
    seed: Annotated[int, option("Intervals", "The bootstrap's. By default 0.")] = 0,
    level: Annotated[float, option("Intervals", "Their chance. By default 0.95.")] = 0.95,
    blocks: Annotated[
        int | None, option("Intervals", f"The jackknife's. By default {_DEFAULT_BLOCKS}.")
    ] = None,
    out: Annotated[Path | None, option("Output", "Write the model to this JSON file.")] = None,
    residual_plot: Annotated[
        Path | None, option("Output", "Draw the residuals' Q-Q plot and density in this file.")
    ] = None,
) -> None:
    """Fit a variogram model."""
    from robvario.models.modelfile import model_file_text

    files = OutputFiles(inputs=data.files, outputs=[out], plots=[output.plot, residual_plot])
    samples = read_in_groups(data, by)
    if by is not None and (intervals or interval_method):
        raise InputError("--intervals cannot keep the groups of --by apart. Leave one out.")
    fitted = fitting.fit(samples, data, lags, directions, resources, neighbors=neighbors)
    parameter_intervals = None
    if intervals or interval_method:
        implied_method = "bootstrap" if blocks is None else "jackknife"
        parameter_intervals = rv.intervals(
            fitted,
            method=interval_method or implied_method,
            level=level,
            replicates=replicates,
            blocks=_DEFAULT_BLOCKS if blocks is None else blocks,
            seed=seed,
            **resources.keywords(),
        )
    if residual_plot and not isinstance(fitted, rv.Fit):
        raise InputError("--residual-plot is for fits to lags. A likelihood fit has none.")
    files.add(out, model_file_text(rv.ModelFile.of(fitted)))
    files.add_plot(output.plot, Panel(parameter_intervals or fitted))
    files.add_plot(residual_plot, Panel(fitted, kind="qq"), Panel(fitted, kind="density"))
    files.write()
    _fit_table(fitted, parameter_intervals).show(output.format)


def _fit_table(
    fitted: "rv.Fit | rv.LikelihoodFit", intervals: "rv.Intervals | None"
) -> PrintedTable:
    from robvario._runtime.results import notes_of, title_of

    if intervals is None:
        return PrintedTable.of(fitted, **_json_fields(fitted))
    # The table has the standard errors of the intervals, so the fit's note on its own is dropped.
    fit_notes = [note for note in notes_of(fitted) if not note.startswith("The standard errors")]
    return PrintedTable(
        title=f"{title_of(fitted)}; {title_of(intervals)}",
        frame=intervals.to_frame(),
        notes=[*fit_notes, *notes_of(intervals)],
        json_fields=_json_fields(fitted),
    )


def _json_fields(fitted: "rv.Fit | rv.LikelihoodFit") -> dict[str, Any]:
    from robvario.models.modelfile import model_file_content

    common = {
        "family": fitted.model.family,
        "method": fitted.method,
        "parameters": dict(fitted.parameters),
        "model": model_file_content(rv.ModelFile.of(fitted))["model"],
    }
    if isinstance(fitted, rv.Fit):
        return common | {
            "objective": fitted.objective,
            "weights": fitted.weights,
            "ranking": [
                {"family": candidate.family, "criterion": candidate.criterion}
                for candidate in fitted.ranking
            ],
            "scores": str(fitted.scores) if fitted.scores else None,
            "q1": fitted.q1,
            "q2": fitted.q2,
        }
    return common | {
        "log_likelihood": fitted.log_likelihood,
        "coefficients": dict(fitted.coefficients),
        "neighbors": fitted.neighbors,
    }
