"""model.json: a model, and what it is a model of."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from robvario._runtime.arguments import choice
from robvario._runtime.errors import InputError
from robvario.data.boxcox import BoxCox
from robvario.data.samples import Samples, maps_of
from robvario.io.saved import Content, SavedFormat, open_saved
from robvario.io.writing import json_text, write_files
from robvario.models.anisotropy import Anisotropy
from robvario.models.base import Model, Nugget, Structure, as_model, combine
from robvario.models.coregionalization import Coregionalization
from robvario.models.families import FAMILIES
from robvario.models.traits import parameters_of

_MAX_BYTES = 2**24
"""Far more than any model takes. It keeps a large file, named by mistake, from being read whole."""

FORMAT = SavedFormat("robvario model", "model file", "model.json", most_bytes=_MAX_BYTES)
JOINT_FORMAT = replace(FORMAT, name="robvario coregionalization")
"""A model of several variables has a format of its own, which earlier releases refuse."""


_DATA_TYPES = {
    "value": str,
    "geographic": bool,
    "transform": dict,
    "trend": str,
    "covariates": list,
}
"""The keys of a file's "data" part, and their JSON types. Each may also be null or absent."""


@dataclass(frozen=True, kw_only=True)
class ModelFile:
    """All that a saved model holds: the model, and what it is a model of.

    The model describes the column `value`, after its `transform` and less its `trend`.

    Parameters
    ----------
    model : Model
        The variogram model.
    value : str, optional
        The name of the column that was modelled.
    geographic : bool, optional
        Whether the coordinates were longitude and latitude, so that the model's distances are in
        km. The default, None, means not recorded.
    transform : BoxCox, optional
        The transform that was applied to the values.
    trend : str, optional
        The trend that was taken out of the values, such as "linear".
    covariates : tuple of str, default ()
        The names of the covariates in that trend.
    classes : tuple of str, default ()
        Those of them that hold classes.
    map_files : tuple of (str, str), default ()
        The name and the file of each that was looked up in a raster or in polygons.

    Examples
    --------
    >>> import robvario as rv
    >>> saved = rv.ModelFile(model=rv.Spherical(partial_sill=0.6, scale=900), value="zinc")
    >>> saved.model.family, saved.value, saved.trend
    ('spherical', 'zinc', None)
    """

    model: Model
    value: str | None = None
    geographic: bool | None = None
    transform: BoxCox | None = None
    trend: str | None = None
    covariates: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    map_files: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, source: object) -> "ModelFile":
        """Gather what would be saved for a model or a fit.

        Parameters
        ----------
        source : Model, Fit, LikelihoodFit or ModelFile
            A fit that knows its samples also gives their name, transform and trend.

        Returns
        -------
        ModelFile
            The model, with whatever is known of its data.

        Raises
        ------
        InputError
            If `source` holds no model.
        """
        if isinstance(source, ModelFile):
            return source
        model = as_model(source)
        samples = getattr(source, "samples", None)
        if not isinstance(samples, Samples):
            return cls(model=model)
        trend = getattr(source, "trend", None) or samples.trend
        files = [(name, source.file) for name, source in maps_of(samples).items() if source.file]
        return cls(
            model=model,
            value=samples.value_name,
            geographic=samples.geographic,
            transform=samples.transform,
            trend=trend,
            covariates=samples.covariate_names if trend else (),
            classes=tuple(samples.classes) if trend else (),
            map_files=tuple(files) if trend else (),
        )

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "ModelFile":
        """Read a file that `save_model` wrote.

        Parameters
        ----------
        path : str or path-like
            The JSON file.

        Returns
        -------
        ModelFile
            The model, with what the file records of its data.

        Raises
        ------
        InputError
            If the file cannot be read, is not a model file, is damaged, or has another version.
        """
        saved = read_model_file(path)
        if isinstance(saved, Coregionalization):
            raise InputError(
                f"{path} holds a model of several variables, which is for cokriging. "
                "robvario.load_model and the command `robvario cokrige` read it."
            )
        return saved


def read_model_file(path: str | os.PathLike[str]) -> ModelFile | Coregionalization:
    """What a file of either format holds."""
    decoders: dict[SavedFormat, Callable[[Content, Path], ModelFile | Coregionalization]] = {
        FORMAT: lambda content, _: ModelFile(**_decode_fields(content)),
        JOINT_FORMAT: lambda content, _: decode_coregionalization(content),
    }
    return open_saved(path, decoders)


def save_model(model: object, path: str | os.PathLike[str]) -> None:
    """Write a model to a JSON file.

    Parameters
    ----------
    model : Model, Fit, LikelihoodFit, ModelFile or Coregionalization
        From a fit, the name, transform and trend of its data are recorded too.
    path : str or path-like
        The file to write. An existing one is replaced.

    Raises
    ------
    InputError
        If `model` holds no model, or the file cannot be written.

    Examples
    --------
    >>> import robvario as rv
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.json")
    ...     rv.save_model(rv.Spherical(partial_sill=0.6, scale=900), path)
    ...     "spherical" in path.read_text()
    True
    """
    write_files({Path(path): model_file_text(model)})


def load_model(path: str | os.PathLike[str]) -> Model | Coregionalization:
    """Read the model in a file that `save_model` wrote.

    `ModelFile.read` also gives what it is a model of.

    Parameters
    ----------
    path : str or path-like
        The JSON file.

    Returns
    -------
    Model or Coregionalization
        The model, equal to the one that was saved.

    Raises
    ------
    InputError
        If the file cannot be read, is not a model file, is damaged, or has another version.

    Examples
    --------
    >>> import robvario as rv
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.json")
    ...     rv.save_model(rv.Spherical(partial_sill=0.6, scale=900), path)
    ...     rv.load_model(path)
    Spherical(partial_sill=0.6, scale=900)
    """
    saved = read_model_file(path)
    return saved.model if isinstance(saved, ModelFile) else saved


def model_file_text(source: object) -> str:
    """The text of model.json, for a model, a fit, a `ModelFile` or a `Coregionalization`."""
    if isinstance(source, Coregionalization):
        return json_text(encode_coregionalization(source))
    return json_text(model_file_content(source))


def model_file_content(source: object) -> dict[str, Any]:
    """The object in model.json, for a model, a fit or a `ModelFile`."""
    saved = ModelFile.of(source)
    content: dict[str, Any] = {
        "model": encode_model(saved.model),
        "data": {
            "value": saved.value,
            "geographic": saved.geographic,
            "transform": asdict(saved.transform) if saved.transform else None,
            "trend": saved.trend,
            "covariates": saved.covariates,
        },
    }
    # Earlier releases refuse a key that they do not know in "data", but pass over one here.
    if saved.classes:
        content["classes"] = saved.classes
    if saved.map_files:
        content["map_files"] = dict(saved.map_files)
    return FORMAT.headed(content)


def encode_model(model: Model) -> dict[str, Any]:
    """The part of a file that holds one variable's model."""
    structures = [_encode_structure(structure) for structure in model.structures]
    return {"nugget": model.nugget, "structures": structures}


def decode_model(content: dict[str, Any]) -> Model:
    """The reverse. Damage raises Python's own errors, for the caller to word."""
    return combine(content["nugget"], tuple(map(_decode_structure, content["structures"])))


def encode_coregionalization(model: Coregionalization) -> dict[str, Any]:
    """The object in the file of a model of several variables."""
    terms = [
        (_encode_structure(term) if isinstance(term, Structure) else {"family": "nugget"})
        | {"matrix": matrix.tolist()}
        for term, matrix in model.terms
    ]
    content = {
        "names": model.names,
        "terms": terms,
        "transforms": {name: asdict(transform) for name, transform in model.transforms.items()},
        "geographic": model.geographic,
        "notes": model.notes,
    }
    return JOINT_FORMAT.headed(content)


def decode_coregionalization(content: dict[str, Any]) -> Coregionalization:
    """The reverse. Damage raises Python's own errors, for the caller to word."""
    terms = []
    for term in content["terms"]:
        fields = dict(term)
        matrix = fields.pop("matrix")
        is_nugget = fields == {"family": "nugget"}
        terms.append((Nugget(1) if is_nugget else _decode_structure(fields), matrix))
    transforms = content.get("transforms", {})
    return Coregionalization(
        content["names"],
        terms,
        transforms={name: BoxCox(**fields) for name, fields in transforms.items()},
        geographic=content.get("geographic"),
        notes=content.get("notes", ()),
    )


def _encode_structure(structure: Structure) -> dict[str, Any]:
    content: dict[str, Any] = {"family": structure.name, **parameters_of(structure)}
    if structure.anisotropy:
        content["anisotropy"] = asdict(structure.anisotropy)
    return content


def _decode_fields(content: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `ModelFile`. Damage raises Python's own errors, for the caller to word."""
    fields = dict(content.get("data", {}))
    for name, value in fields.items():
        if name not in _DATA_TYPES or not isinstance(value, _DATA_TYPES[name] | None):
            raise TypeError(f"{name!r} cannot be {value!r}.")
    fields["model"] = decode_model(content["model"])
    if fields.get("transform") is not None:
        fields["transform"] = BoxCox(**fields["transform"])
    fields["covariates"] = tuple(map(str, fields.get("covariates") or ()))
    fields["classes"] = tuple(map(str, content.get("classes", ())))
    files = content.get("map_files", {})
    fields["map_files"] = tuple((name, str(file)) for name, file in files.items())
    return fields


def _decode_structure(content: dict[str, Any]) -> Structure:
    fields = dict(content)
    family = FAMILIES[choice("model family", fields.pop("family"), FAMILIES)]
    if "nugget" in fields:
        raise TypeError("the nugget belongs to the model, not to a structure.")
    if fields.get("anisotropy") is not None:
        fields["anisotropy"] = Anisotropy(**fields["anisotropy"])
    return family(**fields)


def check_suits(saved: ModelFile, samples: Samples) -> None:
    """Refuse a model of another transform or coordinate system."""
    if saved.value is None:  # The file holds a model alone, and nothing on its data.
        return
    if saved.transform != samples.transform:
        variable = saved.transform.label(saved.value) if saved.transform else saved.value
        raise InputError(f"The model was fitted to {variable}, not {samples.label}. Fit it again.")
    if saved.geographic not in (None, samples.geographic):
        coordinates = "longitude and latitude" if saved.geographic else "planar coordinates"
        raise InputError(f"The model was fitted on {coordinates}, and these data are not in those.")
