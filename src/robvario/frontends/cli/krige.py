"""robvario krige."""

import robvario as rv
from robvario.frontends.cli.fit import FitOptions
from robvario.frontends.cli.kriging_options import KrigingOptions
from robvario.frontends.cli.options import DataOptions, LagOptions, ResourceOptions
from robvario.frontends.cli.output import PREVIEW_ROWS, OutputFiles, OutputOptions
from robvario.frontends.cli.prediction_options import PredictionFileOption, PredictionOptions
from robvario.frontends.cli.targets import MaskOptions, file_of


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
    from robvario.data.io.located import check_output_name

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
