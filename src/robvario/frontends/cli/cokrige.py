"""robvario cokrige."""

from pathlib import Path
from typing import Annotated

import robvario as rv
from robvario.core.errors import InputError
from robvario.frontends.cli.cokriging_options import CokrigingOptions
from robvario.frontends.cli.options import DataOptions, ResourceOptions, option
from robvario.frontends.cli.output import (
    PREVIEW_ROWS,
    OutputFiles,
    OutputOptions,
    Panel,
    Table,
    check_table_name,
)
from robvario.frontends.cli.prediction_options import PredictionFileOption, PredictionOptions
from robvario.frontends.cli.targets import MaskOptions, file_of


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
    from robvario.data.io.located import check_output_name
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
        table = Table.of(validation, **validation.summary)
        files.add_plot(output.plot, Panel(validation))
        files.add_table(out, table)
    else:
        keywords |= where.keywords(sheet[primary], data, masking, out)
        prediction = rv.cokrige(sheet, primary, **keywords)
        table = where.add_results(prediction, files, out, output, resources)
    files.add(save_model, model_file_text(keywords["model"]))
    files.write()
    table.show(output.format, max_rows=PREVIEW_ROWS)
