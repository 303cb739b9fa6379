"""robvario krige and robvario validate."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import robvario as rv
from robvario._runtime.errors import InputError
from robvario.cli.fit import FitOptions
from robvario.cli.options import (
    DataOptions,
    DirectionOptions,
    LagOptions,
    ResourceOptions,
    as_option,
    listed_among,
    option,
    parse_count_or_word,
)
from robvario.cli.output import (
    PREVIEW_ROWS,
    OutputFiles,
    OutputOptions,
    Panel,
    PrintedTable,
    TableFileOption,
    check_table_name,
)
from robvario.cli.running import print_message, print_warning
from robvario.cli.targets import MaskOptions, PredictionFileOption, PredictionOptions, file_of

if TYPE_CHECKING:
    from robvario._runtime.arrays import Floats


# --------------------------------------------------------------------------------------------------
# What krige and validate share: their options, and a model that is read or fitted.
# --------------------------------------------------------------------------------------------------


@dataclass
class KrigingOptions:
    """The model, the neighbourhood and the treatment of errors."""

    model: Annotated[
        Path | None, option("Model", "A model.json. Without one, a model is fitted first.")
    ] = None
    mean: Annotated[float | None, option("Kriging", "A known mean, for simple kriging.")] = None
    neighbors: Annotated[
        str | None, option("Kriging", "How many, or 'all'. By default 32 above 1,000 points.")
    ] = None
    radius: Annotated[float | None, option("Kriging", "Use only points this near.")] = None
    measurement_variance: Annotated[
        str | None, option("Kriging", "One number, or the column that holds each point's.")
    ] = None
    robust: Annotated[
        str | None, option("Kriging", "Against outliers: reweighted or winsorized.")
    ] = None

    def prepare(
        self, data: DataOptions, fitting: FitOptions, lags: LagOptions, resources: ResourceOptions
    ) -> tuple["rv.Samples", dict[str, Any]]:
        """The samples, and the keyword arguments that `krige` and `cross_validate` share."""
        saved = None if self.model is None else rv.ModelFile.read(self.model)
        if saved:
            if fitting != FitOptions() or lags != LagOptions():
                raise InputError("With --model nothing is fitted, so leave out the fit's options.")
            data = with_saved_defaults(data, saved)
        if data.uses_median_polish:
            raise InputError(
                "Kriging estimates its own trend, which cannot be a median polish. "
                "Give --trend constant, linear or quadratic."
            )
        samples, measurement_variance = self._read_with_variance(data)
        if saved:
            check_model_suits(samples, saved)
            model = saved.model
        else:
            fitted = fitting.fit(samples, data, lags, DirectionOptions(), resources)
            _describe_fit(fitted)
            model = fitted.model
        return samples, resources.keywords() | {
            "model": model,
            "mean": self.mean,
            "trend": data.trend,
            "neighbors": parse_count_or_word(self.neighbors),
            "radius": self.radius,
            "measurement_variance": measurement_variance,
            "robust": self.robust,
        }

    def _read_with_variance(self, data: DataOptions) -> tuple["rv.Samples", "float | Floats"]:
        """The samples, and their measurement variance: one number, or one for each input row."""
        try:
            variance = float(self.measurement_variance or 0)
        except ValueError:
            return _read_with_column(data, str(self.measurement_variance))
        return data.read(), variance


def _read_with_column(data: DataOptions, column: str) -> tuple["rv.Samples", "Floats"]:
    """The samples, and another column by input row. It is read as a last covariate."""
    from robvario.data.samples import by_input_row, with_changes

    with_column = data.read(column)
    if with_column.covariate_names[-1] in with_column.classes:
        raise InputError(f"Column {column!r} holds text, and a measurement variance is a number.")
    samples = with_changes(
        with_column,
        covariates=with_column.covariates[:, :-1],
        covariate_names=with_column.covariate_names[:-1],
    )
    return samples, by_input_row(with_column, with_column.covariates[:, -1])


def with_saved_defaults(data: DataOptions, saved: "rv.ModelFile") -> DataOptions:
    """Take each option that was not given from the model file."""
    if saved.transform and data.transform is None:
        data = replace(data, transform=repr(saved.transform.power), shift=saved.transform.shift)
    if saved.covariates and data.covariates is None:
        files = dict(saved.map_files)
        entries = [f"{name}={files[name]}" if name in files else name for name in saved.covariates]
        data = replace(data, covariates=as_option(entries))
    if data.classes is None:
        data = replace(data, classes=as_option(listed_among(saved.classes, data.covariates)))
    return replace(data, value=data.value or saved.value, trend=data.trend or saved.trend)


def check_model_suits(samples: "rv.Samples", saved: "rv.ModelFile") -> None:
    """Refuse a model of another transform or coordinate system, and warn of another variable."""
    from robvario.models.modelfile import check_suits

    check_suits(saved, samples)
    if saved.value not in (None, samples.value_name):
        print_warning(f"The model was fitted to {saved.value!r}, not {samples.value_name!r}.")


def _describe_fit(fitted: "rv.Fit | rv.LikelihoodFit") -> None:
    from robvario.fitting.likelihood.fit import approximation_notes

    print_message(f"Fitted {fitted.model}.")
    if isinstance(fitted, rv.LikelihoodFit):
        for note in approximation_notes(fitted):
            print_message(note)
    for warning in fitted.warnings:
        print_warning(warning)


# --------------------------------------------------------------------------------------------------
# robvario krige.
# --------------------------------------------------------------------------------------------------


def krige(
    data: DataOptions,
    kriging: KrigingOptions,
    fitting: FitOptions,
    lags: LagOptions,
    output: OutputOptions,
    resources: ResourceOptions,
    masking: MaskOptions,
    where: PredictionOptions,
    out: PredictionFileOption = None,
) -> None:
    """Predict at points, on a grid, or over polygons."""
    from robvario.io.located import check_output_name

    files = OutputFiles(
        inputs=[*data.files, kriging.model, file_of(where.targets), masking.path],
        outputs=[check_output_name(out)],
        plots=[output.plot],
    )
    where.check()
    samples, keywords = kriging.prepare(data, fitting, lags, resources)
    prediction = rv.krige(samples, **where.keywords(samples, data, masking, out), **keywords)
    table = where.add_results(prediction, files, out, output, resources)
    files.write()
    table.show(output.format, max_rows=PREVIEW_ROWS)


# --------------------------------------------------------------------------------------------------
# robvario validate.
# --------------------------------------------------------------------------------------------------


def validate(
    data: DataOptions,
    kriging: KrigingOptions,
    fitting: FitOptions,
    lags: LagOptions,
    output: OutputOptions,
    resources: ResourceOptions,
    folds: Annotated[
        int | None, option("Validation", "Blocked k-fold. By default, leave one out.")
    ] = None,
    blocks: Annotated[int | None, option("Validation", "By default 4 for each fold.")] = None,
    seed: Annotated[int, option("Validation", "Deals the blocks to the folds.")] = 0,
    level: Annotated[float, option("Validation", "Of the intervals. By default 0.95.")] = 0.95,
    out: TableFileOption = None,
) -> None:
    """Check a model by predicting each point from the others."""
    files = OutputFiles(
        inputs=[*data.files, kriging.model], outputs=[check_table_name(out)], plots=[output.plot]
    )
    samples, keywords = kriging.prepare(data, fitting, lags, resources)
    validation = rv.cross_validate(
        samples, folds=folds, blocks=blocks, seed=seed, level=level, **keywords
    )
    table = PrintedTable.of(validation, **validation.summary)
    files.add_plot(output.plot, Panel(validation))
    files.add_table(out, table)
    files.write()
    table.show(output.format, max_rows=PREVIEW_ROWS)
