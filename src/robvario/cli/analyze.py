"""robvario analyze."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import robvario as rv
from robvario._runtime.errors import DataWarning, InputError
from robvario.cli.krige import with_saved_defaults
from robvario.cli.options import (
    ESTIMATOR_NAMES,
    FAMILY_NAMES,
    CovariateEntry,
    DataOptions,
    LagOptions,
    ResourceOptions,
    map_files,
    option,
    parse_assignments,
    parse_names,
    parse_number_or_name,
    parse_numbers,
    parse_repeated_names,
)
from robvario.cli.output import (
    DEFAULT_FOLDER,
    FolderOption,
    Format,
    FormatOption,
    OutputFiles,
    PrintedTable,
)
from robvario.cli.running import (
    RecordedCommand,
    compiling_ahead,
    exit_stack,
    print_message,
    print_warning,
)
from robvario.cli.targets import (
    LimitOption,
    MaskOptions,
    file_of,
    read_targets,
    with_area_above,
    with_limit,
)

# --------------------------------------------------------------------------------------------------
# --secondary, as the `secondary` of `robvario.analyze`.
# --------------------------------------------------------------------------------------------------

SecondaryOption = Annotated[
    str | None,
    option("Data", "Columns or files to cokrige with, such as Ni,dem.tif,more.csv::Zn."),
]


def read_with_secondary(
    data: DataOptions, secondary: str | None
) -> "tuple[rv.Samples, list[Any] | None]":
    """The samples of --value, untransformed, and the secondary variables if there are any."""
    from robvario.data.covariates import is_file

    if secondary is None:
        return data.read_untransformed(), None
    entries = [CovariateEntry.of(text) for text in parse_names(secondary)]
    if not entries:
        raise InputError("--secondary needs a column or a file.")
    columns = [entry.source for entry in entries if not is_file(entry.source)]
    in_table = {}
    if not columns:
        samples = data.read_untransformed()
    elif data.value is None:
        raise InputError("With columns for --secondary, name the primary one with --value.")
    else:
        sheet = data.read_sheet(list(dict.fromkeys([data.value, *columns])))
        samples = sheet[data.value]
        in_table = {name: sheet[name] for name in columns}
    sources: list[Any] = []
    for entry in entries:
        source = in_table[entry.source] if entry.source in columns else _opened(entry.source, data)
        sources.append({entry.name: source} if entry.name else source)
    return samples, sources


def secondary_summary(analysis: "rv.Analysis") -> dict[str, Any]:
    """What the secondary variables add to the command's JSON."""
    from robvario.analysis.saving import SECONDARY_GAIN, to_saved

    if analysis.secondary_gain is None:
        return {}
    weights = {name: variable.weight for name, variable in analysis.secondary.items()}
    gain = to_saved(analysis.secondary_gain, SECONDARY_GAIN)
    return {"secondary_gain": gain, "secondary_weights": weights}


def _opened(source: str, data: DataOptions) -> "rv.Samples | str":
    """A file of points is read with the data's codes. The library opens a raster itself."""
    from robvario.analysis.secondary.inputs import is_file_of_points
    from robvario.data.covariates import split_file

    if not is_file_of_points(source):
        return source
    path, parts = split_file(source)
    return rv.read(
        path,
        value=parts[-1] if parts else None,
        layer=parts[0] if len(parts) > 1 else None,
        missing=data.missing or (),
        below_detection=data.below_detection,
    )


# --------------------------------------------------------------------------------------------------
# robvario analyze.
# --------------------------------------------------------------------------------------------------

_OTHER_FILES = (
    "report.html",
    "analysis.npz",
    "map.csv",
    "map.tif",
    "outliers.gpkg",
    "outliers.tif",
    "outliers.nc",
    "predictions.csv",
    "predictions.gpkg",
    "predictions.tif",
    "next_samples.csv",
    "next_samples.gpkg",
    "remeasure.csv",
)
"""What the command may write, beside its plots and the files of every saved analysis."""


def analyze(
    data: DataOptions,
    lags: LagOptions,
    resources: ResourceOptions,
    masking: MaskOptions,
    secondary: SecondaryOption = None,
    parts: Annotated[
        str | None, option("Data", "Columns that add up to a whole, such as sand,silt,clay.")
    ] = None,
    estimator: Annotated[
        str | None, option("Model", f"Fit to its lags, not by likelihood: {ESTIMATOR_NAMES}.")
    ] = None,
    family: Annotated[
        str | None, option("Model", f"By default it is chosen. Any of: {FAMILY_NAMES}.")
    ] = None,
    anisotropy: Annotated[
        bool | None, option("Model", "By default it is tested.", "--anisotropy/--isotropic")
    ] = None,
    model: Annotated[
        Path | None, option("Model", "A model.json, to be used as it is given.")
    ] = None,
    fix: Annotated[
        list[str] | None, option("Model", "Hold a parameter, as in nugget=0. Repeatable.")
    ] = None,
    measurement_variance: Annotated[
        str | None, option("Data", "Of the known errors: one number, or the column that holds it.")
    ] = None,
    keep: Annotated[
        list[str] | None,
        option("Verdicts", "Good samples: IDs, such as S12,S40, or line:55, or all."),
    ] = None,
    drop: Annotated[list[str] | None, option("Verdicts", "Wrong samples, named likewise.")] = None,
    verdicts: Annotated[Path | None, option("Verdicts", "A file of them, from the report.")] = None,
    source: Annotated[
        str | None, option("Data", "A column of labs or instruments, each with its own bias.")
    ] = None,
    reference: Annotated[
        str | None, option("Data", "The source whose scale the map takes.")
    ] = None,
    bounds: Annotated[
        str, option("Model", "What the values can be, such as 0,100 or 0,inf. Or 'none'.")
    ] = "auto",
    replicates: Annotated[int | None, option("Model", "Of the bootstrap; 0 for none.")] = None,
    seed: Annotated[int, option("Model", "Of the bootstrap. By default 0.")] = 0,
    cell_size: Annotated[
        float | None, option("Targets", "Of the map. By default about 160 cells across.")
    ] = None,
    limit: LimitOption = None,
    targets: Annotated[
        Path | None, option("Targets", "Also predict this file's places, polygons or raster.")
    ] = None,
    block: Annotated[
        str | None,
        option("Targets", "Predict means over blocks of this size, such as 50 or 50,20."),
    ] = None,
    suggest: Annotated[
        int | None, option("Targets", "How many places to sample next. With --limit, 10.")
    ] = None,
    out: FolderOption = DEFAULT_FOLDER,
    format: FormatOption = Format.table,
) -> None:
    """Do the whole job: outliers, variograms, a model with intervals, a map and a report.

    It decides on a transform and a trend unless you give one, or 'none'.

    With --value all, or with names such as Cu,Zn, it does the whole sheet in one report.
    """
    from robvario._runtime.arguments import number
    from robvario.analysis.decisions import decide
    from robvario.analysis.mapping import block_grid, default_map, why_no_map
    from robvario.analysis.rehearsal import rehearsals
    from robvario.analysis.saving import FILES
    from robvario.cli.analysis_files import (
        MapOptions,
        add_decisions,
        add_located,
        add_results,
        analyze_parts,
        analyze_several,
    )
    from robvario.data.columns import find_column

    saved = None if model is None else rv.ModelFile.read(model)
    is_one_variable = parts is None and not data.several_names()
    if saved and is_one_variable:
        data = with_saved_defaults(data, saved)
    model_keywords: dict[str, Any] = {
        "model": saved,
        "fixed": parse_assignments("--fix", fix) or None,
        "measurement_variance": measurement_variance,
        "trend": data.trend or "auto",
        "anisotropy": anisotropy,
        "family": parse_names(family) or None,
        "estimator": estimator,
        "bounds": _parse_bounds(bounds),
        "replicates": replicates,
        "seed": seed,
        "keep": parse_repeated_names(keep) or None,
        "drop": parse_repeated_names(drop) or None,
        "verdicts": verdicts,
        **lags.keywords(),
    }
    if cell_size is not None:
        number("--cell-size", cell_size, above=0)
    if sum(word.split("=")[0] == "--value" for word in RecordedCommand.command_line.split()) > 1:
        print_warning("Only the last --value counts. For several variables, write --value Cu,Zn.")
    of_one = {
        "--secondary": secondary,
        "--source": source,
        "--reference": reference,
        "--block": block,
    }
    if not is_one_variable and (
        given := [flag for flag, text in of_one.items() if text is not None]
    ):
        raise InputError(f"{given[0]} goes with one --value.")
    sides: Any = None if block is None else parse_numbers("--block", block)
    sides = sides[0] if sides and len(sides) == 1 else sides
    if source is not None:
        data = replace(data, classes=",".join([*parse_names(data.classes), source]))
    if parts is not None:
        maps = MapOptions(masking, cell_size, limit, targets, suggest)
        analyze_parts(data, parse_names(parts), model_keywords, maps, resources, out).show(format)
        print_message(f"Open {out / 'report.html'} in a browser.")
        return
    if names := data.several_names():
        maps = MapOptions(masking, cell_size, limit, targets, suggest)
        analyze_several(data, names, model_keywords, maps, resources, out).show(format)
        print_message(f"Open {out / 'report.html'} in a browser.")
        return

    files = OutputFiles(
        inputs=[
            *data.files,
            *map_files(secondary),
            model,
            verdicts,
            file_of(targets),
            masking.path,
        ],
        outputs=[out / name for name in (*FILES, *_OTHER_FILES)],
        plots=[out / "variogram.png", out / "outliers.png"],
    )
    samples, secondaries = read_with_secondary(data, secondary)
    if measurement_variance is not None:
        model_keywords["measurement_variance"] = _read_variance(data, measurement_variance)
    mask = masking.opened(samples)
    further_targets = read_targets(targets, data) if targets else None
    needs_a_map = suggest or mask or cell_size or ((limit is not None or block) and not targets)
    if needs_a_map and (reason := why_no_map(samples)):
        raise InputError(f"{reason} Give --targets, and no other option for the map.")
    exit_stack.enter_context(compiling_ahead(rehearsals(len(samples))))
    analysis = rv.analyze(
        samples,
        transform=requested_transform(data, samples),
        secondary=secondaries,
        source=source and find_column(source, samples.covariate_names),
        reference=reference,
        **model_keywords,
        **resources.keywords(),
    )
    analysis = replace(analysis, _call=RecordedCommand.command_line)
    table = _analysis_table(analysis)
    prediction = default_map(analysis, mask, cell_size, **resources.keywords())
    decisions = None
    if prediction:
        prediction = with_limit(prediction, limit)
        decisions = decide(
            analysis, prediction, limit=limit, n_places=suggest, **resources.keywords()
        )
        add_decisions(files, out, decisions)
        table = with_area_above(table, decisions.above) if decisions.above else table
        table = _with_means(table, analysis, prediction)
        for message in decisions.warnings:
            print_warning(message)
    if sides is not None and further_targets is None:
        further_targets = block_grid(analysis, mask, sides)
    if further_targets is not None:
        kriged = analysis.predict(further_targets, block=sides, **resources.keywords())
        add_located(files, out / "predictions", with_limit(kriged, limit, **resources.keywords()))
    add_results(files, out, analysis, prediction, decisions)
    files.write()
    table.show(format)
    print_message(f"Open {out / 'report.html'} in a browser.")


def requested_transform(data: DataOptions, samples: "rv.Samples") -> "str | rv.BoxCox | None":
    """--transform and --shift as the `transform` of `robvario.analyze`."""
    if data.transform == "none":
        return replace(data, transform=None).transformed(samples).transform
    transformed = data.transformed(samples)  # It also refuses a --shift with no --transform.
    return "auto" if data.transform is None else transformed.transform


def _read_variance(data: DataOptions, text: str) -> Any:
    """--measurement-variance as one number, or as one for each row of the file."""
    from robvario.analysis.known_errors import variance_by_row

    source = parse_number_or_name(text)
    if not isinstance(source, str):
        return source
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # Reading the values gave any on the rows.
        sheet = rv.read_sheet(data.path, values=[source], **data.reading_keywords())
    return variance_by_row(source, sheet)


def _parse_bounds(text: str) -> str | list[float] | None:
    if text == "none":
        return None
    if text == "auto":
        return text
    return parse_numbers("--bounds", text)


def _analysis_table(analysis: "rv.Analysis") -> PrintedTable:
    choices = [
        {"topic": choice.topic, "choice": choice.choice, "reason": choice.reason}
        for choice in analysis.choices
    ]
    guard_rmse = None
    if rmse := analysis.rmse:
        guard_rmse = {
            "analysis": rmse.analysis,
            "plain_kriging": rmse.plain_kriging,
            "mean": rmse.mean,
        }
    gains = {name: gain._asdict() for name, gain in analysis.covariate_gains.items()}
    return PrintedTable.of(
        analysis,
        parameters=dict(analysis.model.parameters),
        choices=choices,
        **analysis.validation.summary,
        guard_rmse=guard_rmse,
        **({"covariate_gains": gains} if gains else {}),
        **secondary_summary(analysis),
        **({"sources": analysis.sources.to_frame().to_dict("records")} if analysis.sources else {}),
    )


def _with_means(
    table: PrintedTable, analysis: "rv.Analysis", prediction: "rv.Prediction"
) -> PrintedTable:
    """With the map's mean beside the declustered one, in the notes and the JSON."""
    from robvario.analysis.declustering import mean_of_map

    means = {"map_mean": mean_of_map(prediction), "declustered_mean": analysis.declustered_mean}
    sentence = "The map's mean is {map_mean:.4g}, and the declustered mean {declustered_mean:.4g}."
    notes = [*table.notes, sentence.format(**means)]
    return replace(table, notes=notes, json_fields={**table.json_fields, **means})
