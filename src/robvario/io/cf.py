"""The attributes by which the CF conventions describe a result: units, axes and long names."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario.data.crs import horizontal_part
from robvario.data.origin import Raster
from robvario.data.samples import Samples, origin_of
from robvario.data.units import cf_unit, in_metres
from robvario.io.placement import Placement

# --------------------------------------------------------------------------------------------------
# The attributes by which the CF conventions describe a result: units, axes and grid mapping.
# --------------------------------------------------------------------------------------------------

GRID_MAPPING = "spatial_ref"
"""The name of the variable that holds the CRS. It is the one that rioxarray uses."""

LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}

_DOWNWARD_NAME = re.compile(r"depth", re.IGNORECASE)
_UPWARD_NAME = re.compile(r"(?<![a-z])(z|rl)(?![a-z])|^z(co|loc)|elev|height|altit", re.IGNORECASE)

_STEREOGRAPHIC_PARAMETERS = {
    "Latitude of natural origin": "latitude_of_projection_origin",
    "Longitude of natural origin": "longitude_of_projection_origin",
    "Scale factor at natural origin": "scale_factor_at_projection_origin",
    "False easting": "false_easting",
    "False northing": "false_northing",
}


class Quantity(NamedTuple):
    """What a column holds. `unit` is as the user wrote it: "1" for none, and None if unknown."""

    long_name: str
    unit: str | None = None


def global_attributes(title: str) -> dict[str, str]:
    """The attributes of a whole file. They hold no date, so equal results give equal files."""
    return {"Conventions": "CF-1.8", "title": title, "history": "Written by robvario"}


def quantity_attributes(quantity: Quantity) -> dict[str, Any]:
    """A variable's `long_name` and `units`. A unit that CF would not accept goes in the former."""
    if unit := cf_unit(quantity.unit):
        return {"long_name": quantity.long_name, "units": unit}
    if quantity.unit and quantity.unit not in quantity.long_name:
        return {"long_name": f"{quantity.long_name} [{quantity.unit}]"}
    return {"long_name": quantity.long_name}


def coordinate_attributes(placement: Placement, names: Sequence[str]) -> list[dict[str, Any]]:
    """The attributes of x, y and so on, which have these names."""
    units = placement.units or (None,) * len(names)
    attributes = [
        quantity_attributes(Quantity(name, unit)) for name, unit in zip(names, units, strict=True)
    ]
    for coordinate, attrs in enumerate(attributes):
        if " since " in attrs.get("units", ""):
            attrs.update(standard_name="time", calendar="proleptic_gregorian", axis="T")
        elif coordinate < 2 and placement.output_crs and len(names) > 1:
            attrs.update(_horizontal_attributes(placement)[coordinate])
        elif coordinate > 0 and _DOWNWARD_NAME.search(names[coordinate]):
            attrs.update(_vertical_attributes(attrs, positive="down"))
        elif coordinate > 0 and _UPWARD_NAME.search(names[coordinate]):
            attrs.update(_vertical_attributes(attrs, positive="up"))
        elif coordinate < 2 and in_metres(attrs.get("units")):
            attrs.update(projected_axis("xy"[coordinate]))
        if placement.raster is None:
            attrs.pop("axis", None)
    return attributes


def _horizontal_attributes(placement: Placement) -> list[dict[str, str]]:
    import pyproj

    if placement.is_in_degrees:
        return [LONGITUDE | {"axis": "X"}, LATITUDE | {"axis": "Y"}]
    axis = pyproj.CRS(placement.output_crs).axis_info[0]
    unit = cf_unit(axis.unit_name) or f"{axis.unit_conversion_factor} m"
    return [projected_axis(letter) | {"units": unit} for letter in "xy"]


def projected_axis(letter: str) -> dict[str, str]:
    """The attributes that mark a planar axis as "x" or "y"."""
    return {"standard_name": f"projection_{letter}_coordinate", "axis": letter.upper()}


def _vertical_attributes(attrs: dict[str, Any], positive: str) -> dict[str, str]:
    """CF requires a unit of a vertical axis, so one with none stays a plain coordinate."""
    if not in_metres(attrs.get("units")):
        return {}
    standard_name = "depth" if positive == "down" else "height"
    return {"standard_name": standard_name, "positive": positive, "axis": "Z"}


def grid_mapping_attributes(placement: Placement) -> dict[str, Any]:
    """The attributes of the variable `GRID_MAPPING`. There are none if there is no CRS."""
    if not placement.output_crs or placement.dimension < 2:
        return {}
    import pyproj

    crs = pyproj.CRS(placement.output_crs)
    attributes = _cf_parameters(crs)
    if "grid_mapping_name" not in attributes:
        attributes |= _nearest_cf_projection(horizontal_part(crs))
    is_polar = attributes.get("grid_mapping_name") == "polar_stereographic"
    if is_polar and "standard_parallel" in attributes:  # CF requires the pole, which pyproj omits.
        pole = float(np.copysign(90, attributes["standard_parallel"]))
        attributes["latitude_of_projection_origin"] = pole
    if attributes.get("grid_mapping_name") == "mercator" and "standard_parallel" in attributes:
        _keep_one_mercator_scale(attributes)
    if attributes.get("grid_mapping_name") == "lambert_conformal_conic":
        attributes.setdefault("latitude_of_projection_origin", attributes["standard_parallel"])
    return attributes | {"spatial_ref": attributes["crs_wkt"]}  # Older GDAL reads only the latter.


def _keep_one_mercator_scale(attributes: dict[str, Any]) -> None:
    """CF allows a standard parallel or a scale factor, and pyproj may give both."""
    if "scale_factor_at_projection_origin" in attributes:
        del attributes["standard_parallel"]


def _cf_parameters(crs: Any) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* lost in conversion to CF")  # `crs_wkt` keeps it.
        return dict(crs.to_cf())


def _nearest_cf_projection(crs: Any) -> dict[str, Any]:
    """The parameters for two common projections that CF does not list under their own names."""
    if not crs.is_projected:
        return {}
    method = crs.coordinate_operation.method_name
    parameters = {
        _STEREOGRAPHIC_PARAMETERS.get(parameter.name, ""): parameter.value
        for parameter in crs.coordinate_operation.params
    }
    if method == "Popular Visualisation Pseudo Mercator":
        return {
            "grid_mapping_name": "mercator",
            "earth_radius": crs.ellipsoid.semi_major_metre,
            "standard_parallel": 0.0,
            "longitude_of_projection_origin": parameters["longitude_of_projection_origin"],
            "false_easting": parameters["false_easting"],
            "false_northing": parameters["false_northing"],
        }
    if method == "Oblique Stereographic":
        return parameters | {
            "grid_mapping_name": "stereographic",
            "semi_major_axis": crs.ellipsoid.semi_major_metre,
            "semi_minor_axis": crs.ellipsoid.semi_minor_metre,
            "comment": "CF lacks the double stereographic projection. Only crs_wkt is exact.",
        }
    return {}


def true_degrees(placement: Placement, raster: Raster) -> tuple[Floats, Floats] | None:
    """Each cell's longitude and latitude, indexed [y, x], if CF does not list the projection.

    CF then requires them, for the programs that do not read `crs_wkt`.
    """
    if not placement.output_crs or placement.dimension < 2:
        return None
    import pyproj

    crs = pyproj.CRS(placement.output_crs)
    if not crs.is_projected or "grid_mapping_name" in _cf_parameters(crs):
        return None
    x, y = np.meshgrid(*(raster.axes[dim] for dim in raster.order[:2]))
    transformer = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    longitudes, latitudes = transformer.transform(x, y)
    return longitudes, latitudes


def netcdf_names(names: Sequence[str]) -> dict[str, str]:
    """A name that CF allows for each: ASCII letters, digits and "_", and unique in any case.

    Later names keep theirs, so those of a result's own columns never change.

    >>> netcdf_names(["Zn (mg/kg)", "137Cs", "Variance", "variance"])
    {'variance': 'variance', 'Variance': 'Variance_', '137Cs': 'v_137Cs', 'Zn (mg/kg)': 'Zn_mg_kg'}
    """
    taken: set[str] = set()
    safe_names = {}
    for name in reversed(names):
        safe_name = name
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            safe_name = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_") or "value"
        if safe_name[0].isdigit():
            safe_name = f"v_{safe_name}"
        while safe_name.lower() in taken:
            safe_name += "_"
        taken.add(safe_name.lower())
        safe_names[name] = safe_name
    return safe_names


# --------------------------------------------------------------------------------------------------
# The long name and the unit of each column that the outliers write to a GIS file.
# --------------------------------------------------------------------------------------------------

_PURE_NUMBER = "1"
"""The unit of a probability or a ratio, in the CF conventions."""


def outlier_meanings(samples: Samples) -> dict[str, Quantity]:
    """The values and their expectations are on the scale of the samples."""
    name = samples.label
    return {
        name: Quantity(name, _unit(samples)),
        "expected": Quantity(f"{name} as expected from its neighbours", _unit(samples)),
        "standardized_residual": Quantity("standardized residual", _PURE_NUMBER),
        "probability": Quantity("probability of being an outlier", _PURE_NUMBER),
        "flagged": Quantity("whether the value is a likely outlier"),
    }


def _unit(samples: Samples) -> str | None:
    """That of the values as they are held, which a transform takes away."""
    return None if samples.transform else origin_of(samples).units.get(samples.value_name)
