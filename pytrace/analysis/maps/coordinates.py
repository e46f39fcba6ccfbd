"""Coordinates that the formula names in one way, and the grid in another."""

from collections.abc import Hashable

import xarray as xr

from pytrace.errors import InputError
from pytrace.formula import Design
from pytrace.formula.fields import Field
from pytrace.formula.syntax import Name
from pytrace.support.axes import Direction, compass, direction_of, is_in_degrees, is_named_as_degrees


def _directions(field: Field) -> dict[str, Direction]:
    """Of the columns of spatial(). Their order tells only with lonlat: on a plane, northings may come first."""
    names = [variable.name for variable in field.variables if isinstance(variable, Name)]
    if field.is_lonlat and len(names) == 2:
        return {names[0]: "east", names[1]: "north"}
    told = {name: direction for name in field.columns if (direction := direction_of(name))}
    return told if sorted(told.values()) == ["east", "north"] else {}


def _check_units(field: Field, grid: xr.Dataset, used: list[Hashable]) -> None:
    """Degrees must never be taken for metres, or metres for degrees."""
    is_own_name = set(used) <= set(field.columns)
    wants_degrees = field.is_lonlat or all(map(is_named_as_degrees, field.columns))
    has_degrees = is_in_degrees(grid)
    if wants_degrees and has_degrees is False:
        raise InputError(
            f"{field.label} is in degrees, but the grid is projected. Project the grid to longitude and latitude, "
            "or add each cell's as layers with the formula's names."
        )
    if has_degrees and not wants_degrees and not is_own_name:
        raise InputError(
            f"The grid is in degrees, but {field.label} is on a plane. Project the grid to the samples' coordinates. "
            "If those are degrees too, fit with lonlat = TRUE."
        )


def coordinate_sources(design: Design, grid: xr.Dataset, given: set[str]) -> dict[str, Hashable]:
    """The grid's dimension that stands for each such column of the formula, where no other reading is possible.

    `given` are the names of the constants.
    """
    axes = compass(grid)
    if axes is None or not set(axes.values()) <= grid.coords.keys():
        return {}
    present = given | grid.variables.keys()
    sources: dict[str, Hashable] = {}
    for field in design.fields:
        if field.family != "spatial":
            continue
        directions = _directions(field)
        sources |= {name: axes[direction] for name, direction in directions.items() if name not in present}
        used = [sources.get(name, name) for name in field.columns if name not in given]
        if set(used) & set(axes.values()):
            _check_units(field, grid, used)
    if is_in_degrees(grid):
        for name in design.covariates:
            direction = direction_of(name)
            if direction and is_named_as_degrees(name) and name not in present:
                sources[name] = axes[direction]
    return sources
