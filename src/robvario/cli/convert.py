"""robvario convert."""

from pathlib import Path
from typing import Annotated

import robvario as rv
from robvario.cli.options import argument, option
from robvario.cli.running import print_message


def convert(
    model: Annotated[Path, argument("A model.json.")],
    dimension: Annotated[
        int | None, option("Model", "The data's. By default 2, unless the model needs 3.")
    ] = None,
) -> None:
    """Print a model as R code for gstat."""
    from robvario.models.modelfile import read_model_file

    saved = read_model_file(model)
    print(rv.to_gstat(saved, dimension=dimension))
    if isinstance(saved, rv.ModelFile) and saved.value and (saved.transform or saved.trend):
        variable = saved.transform.label(saved.value) if saved.transform else saved.value
        less_trend = f", less a {saved.trend} trend" if saved.trend else ""
        print_message(f"It describes {variable}{less_trend}.")
