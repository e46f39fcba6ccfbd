"""Which of a grid's dimensions runs east and which north, and its coordinate reference system (CRS)."""

import re
from collections.abc import Hashable
from typing import Literal

import xarray as xr

Direction = Literal["east", "north"]

_DEGREES: dict[Direction, str] = {"east": "lon|long|lng|longitude", "north": "lat|latitude"}
_PLANE: dict[Direction, str] = {"east": "x|e|ew|east|easting", "north": "y|n|ns|north|northing"}
_CF_MARKS: dict[Direction, set[str]] = {
    "east": {"X", "longitude", "projection_x_coordinate", "degrees_east"},
    "north": {"Y", "latitude", "projection_y_coordinate", "degrees_north"},
}
"""Values of the attributes axis, standard_name and units."""
_USUAL_CRS_NAMES = ("spatial_ref", "crs")


def _named(name: Hashable, words: dict[Direction, str]) -> set[Direction]:
    parts = re.split(r"[_. ]", str(name).lower())
    return {
        direction
        for direction, pattern in words.items()
        if any(re.fullmatch(f"(decimal|utm)?({pattern})", part) for part in parts)
    }


def direction_of(name: Hashable) -> Direction | None:
    """As far as a name tells.

    >>> [direction_of(name) for name in ("UTM_E", "decimalLatitude", "depth")]
    ['east', 'north', None]
    """
    found = _named(name, _DEGREES) | _named(name, _PLANE)
    return found.pop() if len(found) == 1 else None


def is_named_as_degrees(name: Hashable) -> bool:
    """Whether the whole name says longitude or latitude."""
    return re.fullmatch(f"(decimal_?)?({'|'.join(_DEGREES.values())})", str(name).lower()) is not None


def _marks(grid: xr.Dataset, dimension: Hashable) -> set[str]:
    return {str(grid[dimension].attrs.get(key)) for key in ("axis", "standard_name", "units")}


def compass(grid: xr.Dataset) -> dict[Direction, Hashable] | None:
    """The dimension that runs in each direction. None unless their names and CF attributes leave no doubt."""
    found: dict[Direction, list[Hashable]] = {"east": [], "north": []}
    for dimension in grid.sizes:
        for direction, marks in _CF_MARKS.items():
            if direction_of(dimension) == direction or marks & _marks(grid, dimension):
                found[direction].append(dimension)
    if len(found["east"]) != 1 or len(found["north"]) != 1 or found["east"] == found["north"]:
        return None
    return {direction: dimensions[0] for direction, dimensions in found.items()}


def crs_name(grid: xr.Dataset) -> str | None:
    """Of the variable whose attributes describe the CRS: CF's grid mapping."""
    layers = grid.data_vars.values()
    stated = [layer.attrs.get("grid_mapping", layer.encoding.get("grid_mapping")) for layer in layers]
    described = [
        name
        for name in _USUAL_CRS_NAMES
        if name in grid.variables
        and {"crs_wkt", "spatial_ref", "grid_mapping_name"} & grid[name].attrs.keys()
    ]
    return next((name for name in [*stated, *described] if name in grid.variables), None)


def is_in_degrees(grid: xr.Dataset) -> bool | None:
    """Whether the grid's dimensions are longitude and latitude. None if it does not say."""
    name = crs_name(grid)
    described = {} if name is None else grid[name].attrs
    if "grid_mapping_name" in described:
        return bool(described["grid_mapping_name"] == "latitude_longitude")
    if wkt := described.get("crs_wkt", described.get("spatial_ref")):
        return str(wkt).lstrip().startswith(("GEOG", "GEOD"))
    if any(
        is_named_as_degrees(name) or {"longitude", "degrees_east"} & _marks(grid, name) for name in grid.sizes
    ):
        return True
    return (
        False
        if any({"projection_x_coordinate", "m", "km"} & _marks(grid, name) for name in grid.sizes)
        else None
    )
