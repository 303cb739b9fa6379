"""robvario cokrige."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import robvario as rv
from robvario._runtime.errors import InputError
from robvario.cli.options import (
    CovariateEntry,
    DataOptions,
    ResourceOptions,
    map_files,
    option,
    parse_count_or_word,
    parse_names,
    parse_numbers,
)
from robvario.cli.output import (
    PREVIEW_ROWS,
    OutputFiles,
    OutputOptions,
    Panel,
    PrintedTable,
    check_table_name,
)
from robvario.cli.running import print_message
from robvario.cli.targets import MaskOptions, PredictionFileOption, PredictionOptions, file_of

# --------------------------------------------------------------------------------------------------
# The options of cokrige: its variables, and a coregionalization that is read or fitted.
# --------------------------------------------------------------------------------------------------


@dataclass
class CokrigingOptions:
    """The secondary variables, the model, the neighbourhood and the treatment of errors."""

    secondary: Annotated[
        str | None, option("Data", "Columns or rasters, such as Zn,dem.tif. A model has its own.")
    ] = None
    transformed: Annotated[
        str | None, option("Data", "The variables that --transform is for. By default all.")
    ] = None
    model: Annotated[
        Path | None, option("Model", "A file from --save-model. Without one, a model is fitted.")
    ] = None
    family: Annotated[
        str | None, option("Model", "By default exponential. Join with + to nest.")
    ] = None
    anisotropy: Annotated[
        bool, option("Model", "Fit the axes and ratios of an anisotropy.", "--anisotropy")
    ] = False
    mean: Annotated[
        list[str] | None, option("Kriging", "For simple cokriging, as in Cd=1.2. Repeatable.")
    ] = None
    neighbors: Annotated[str | None, option("Kriging", "How many of each variable, or 'all'.")] = (
        None
    )
    radius: Annotated[float | None, option("Kriging", "Use only points this near.")] = None
    measurement_variance: Annotated[
        list[str] | None, option("Kriging", "Of a variable, as in Cd=0.01. Repeatable.")
    ] = None
    robust: Annotated[
        str | None, option("Kriging", "Against outliers: reweighted or winsorized.")
    ] = None

    @property
    def files(self) -> list[Path | None]:
        """Those of the model and the rasters."""
        return [self.model, *map_files(self.secondary)]

    def prepare(
        self, data: DataOptions, resources: ResourceOptions
    ) -> tuple["rv.Sheet", str, dict[str, Any]]:
        """The columns, the primary's name, and the keywords of cokriging and of its validation."""
        if data.trend or data.covariates or data.classes:
            raise InputError(
                "Cokriging takes no trend or covariates. `robvario analyze --secondary` does."
            )
        if data.value is None or not (self.secondary or self.model):
            raise InputError("Name the variables, as in --value Cd --secondary Zn,Ni.")
        columns, rasters = self._columns_and_rasters()
        model = self._saved_model()
        if model and not columns:
            columns = [name for name in model.names if name not in (data.value, *rasters)]
        if data.value in columns:
            raise InputError(f"{data.value!r} is both --value and a --secondary variable.")
        sheet = data.read_sheet([data.value, *columns])
        names = [*sheet.names, *rasters]
        keywords: dict[str, Any] = resources.keywords() | {
            "rasters": rasters,
            "measurement_variance": _by_name("--measurement-variance", self.measurement_variance),
        }
        transform = self._transform(data, names)
        if model:
            model = model.select(names)
            keywords["transform"] = transform
        else:
            model = rv.fit_coregionalization(
                sheet,
                family=self.family or "exponential",
                anisotropy=self.anisotropy,
                transform=transform,
                **keywords,
            )
            print_message(repr(model))
        keywords |= {
            "model": model,
            "mean": _by_name("--mean", self.mean),
            "neighbors": parse_count_or_word(self.neighbors),
            "radius": self.radius,
            "robust": self.robust,
        }
        return sheet, sheet.names[0], keywords

    def _columns_and_rasters(self) -> tuple[list[str], dict[str, str]]:
        """A raster is named by NAME=FILE, or else by its layer or its file."""
        from robvario.analysis.secondary.inputs import is_file_of_points
        from robvario.data.covariates import is_file, split_file

        columns = []
        rasters = {}
        for source, name in map(CovariateEntry.of, parse_names(self.secondary)):
            if not is_file(source):
                columns.append(source)
                continue
            if is_file_of_points(source):
                raise InputError(
                    f"{source!r} is no raster. Put its rows in the data's file, or use "
                    "`robvario analyze --secondary`."
                )
            file, layers = split_file(source)
            name = name or (layers[-1] if layers else file.stem)
            if name in rasters:
                raise InputError(f"Two rasters are called {name!r}. Name one, as in NAME=FILE.")
            rasters[name] = source
        return columns, rasters

    def _saved_model(self) -> "rv.Coregionalization | None":
        if self.model is None:
            return None
        if self.family or self.anisotropy:
            raise InputError("With --model nothing is fitted, so leave out the fit's options.")
        model = rv.load_model(self.model)
        if not isinstance(model, rv.Coregionalization):
            raise InputError(f"{self.model} holds a model of one variable, for `robvario krige`.")
        return model

    def _transform(self, data: DataOptions, names: list[str]) -> "dict[str, str | rv.BoxCox]":
        if data.transform is None:
            if data.shift or self.transformed:
                raise InputError("--shift and --transformed go with --transform.")
            return {}
        method: str | rv.BoxCox = data.transform
        if data.transform.lstrip("+-.")[:1].isdigit():
            method = rv.BoxCox(parse_numbers("--transform", data.transform)[0], data.shift)
        elif data.shift and data.transform == "log":
            method = rv.BoxCox(0, data.shift)
        elif data.shift:
            raise InputError("With --shift, give --transform as log or as a power.")
        return dict.fromkeys(parse_names(self.transformed) or names, method)


def _by_name(flag: str, entries: list[str] | None) -> dict[str, float] | None:
    """From a repeated option such as Cd=0.01."""
    numbers = {}
    for entry in entries or ():
        name, _, text = entry.rpartition("=")
        if not name or "," in text:
            raise InputError(f"{flag} takes a name and one number, as in Cd=0.5, not {entry!r}.")
        numbers[name.strip()] = parse_numbers(flag, text)[0]
    return numbers or None


# --------------------------------------------------------------------------------------------------
# robvario cokrige.
# --------------------------------------------------------------------------------------------------


def cokrige(
    data: DataOptions,
    cokriging: CokrigingOptions,
    output: OutputOptions,
    resources: ResourceOptions,
    masking: MaskOptions,
    where: PredictionOptions,
    validate: Annotated[
        str | None, option("Validation", "In place of predicting, leave out each row or cell.")
    ] = None,
    folds: Annotated[
        int | None, option("Validation", "Blocked k-fold. By default, leave one out.")
    ] = None,
    save_model: Annotated[Path | None, option("Output", "Write the model to this file.")] = None,
    out: PredictionFileOption = None,
) -> None:
    """Predict --value with the help of --secondary variables, or cross-validate that."""
    from robvario.io.located import check_output_name
    from robvario.models.modelfile import model_file_text

    files = OutputFiles(
        inputs=[*data.files, *cokriging.files, file_of(where.targets), masking.path],
        outputs=[check_table_name(out) if validate else check_output_name(out), save_model],
        plots=[output.plot],
    )
    if validate and (where != PredictionOptions() or masking != MaskOptions()):
        raise InputError("--validate predicts the samples, so leave out the targets' options.")
    if folds is not None and not validate:
        raise InputError("--folds goes with --validate.")
    where.check()
    sheet, primary, keywords = cokriging.prepare(data, resources)
    if validate:
        validation = rv.cross_validate_cokriging(
            sheet, primary, leave_out=validate, folds=folds, **keywords
        )
        table = PrintedTable.of(validation, **validation.summary)
        files.add_plot(output.plot, Panel(validation))
        files.add_table(out, table)
    else:
        keywords |= where.keywords(sheet[primary], data, masking, out)
        prediction = rv.cokrige(sheet, primary, **keywords)
        table = where.add_results(prediction, files, out, output, resources)
    files.add(save_model, model_file_text(keywords["model"]))
    files.write()
    table.show(output.format, max_rows=PREVIEW_ROWS)
