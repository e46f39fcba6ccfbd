"""A user's grid, reduced to the layers that a fit's formula uses."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pytrace.analysis.maps.coordinates import coordinate_sources
from pytrace.analysis.maps.values import categories, column_of, from_text
from pytrace.analysis.newdata import with_depth
from pytrace.errors import InputError, listing
from pytrace.formula.evaluation import TOTAL_COUNT
from pytrace.record.record import Record
from pytrace.support.axes import compass, crs_name
from pytrace.support.geotiff import bands_as_layers


@dataclass(frozen=True)
class Legend:
    """How to read the stored values of a grid's layers."""

    labels: dict[str, dict[float, Any] | None]
    """For each layer: what its codes mean, if it has codes."""
    required: list[str]
    """The layers that a cell must have. Without a grouping level, its sample is in a new unit."""

    def cells(
        self, rows: NDArray[Any], columns: NDArray[Any], values: Sequence[NDArray[Any]]
    ) -> pd.DataFrame:
        """A row for each cell of a tile, labelled by its coordinates. `values` has each layer over (row, column)."""
        index = pd.MultiIndex.from_product([rows, columns])
        layers = zip(self.labels.items(), values, strict=True)
        table = {name: column_of(name, stored.ravel(), labels) for (name, labels), stored in layers}
        return pd.DataFrame(table, pd.RangeIndex(len(index))).set_axis(index)


@dataclass(frozen=True)
class Grid:
    frame: xr.Dataset
    """The coordinates and the CRS, with no layers."""
    sizes: dict[Hashable, int]
    """Of the rows and the columns."""
    layers: list[xr.Variable]
    """In the legend's order. Each is over some or all of those dimensions."""
    legend: Legend
    attrs: dict[Any, Any]
    """For the map: what was assumed."""
    is_lazy: bool


def _as_dataset(grid: object) -> xr.Dataset:
    if isinstance(grid, xr.DataArray) and "band" in grid.dims and grid.name in (None, "band_data"):
        return bands_as_layers(grid)
    if isinstance(grid, xr.DataArray) and grid.name is not None:
        return grid.to_dataset()
    if not isinstance(grid, xr.Dataset):
        raise InputError(
            f"grid must be an xarray Dataset with a named layer for each covariate, or a NetCDF or GeoTIFF file, not "
            f"{type(grid).__name__}. For a table of places, use richness, predict or discover."
        )
    is_geotiff = list(grid.data_vars) == ["band_data"] and "band" in grid.dims  # as xarray opens one
    return bands_as_layers(grid["band_data"]) if is_geotiff else grid


def _decoded(layer: xr.Variable) -> xr.Variable:
    """With fill values missing and packed numbers unpacked, if whatever opened the file has not done that."""
    layer = layer.to_base_variable().copy(deep=False)
    layer.encoding = {}
    if layer.attrs.get("nodata") is not None:
        layer.attrs.setdefault("_FillValue", layer.attrs["nodata"])
    if layer.dtype.kind not in "iuf":
        return layer
    return xr.decode_cf(xr.Dataset({"(layer)": layer}), decode_coords=False, decode_timedelta=False)[
        "(layer)"
    ].variable


def _constant(record: Record, name: str, value: Any) -> xr.Variable:
    if not pd.api.types.is_scalar(value) or pd.isna(value):
        raise InputError(f"The constant {name!r} must be one value that is not missing, not {value!r}.")
    return xr.Variable(
        (), from_text(name, value, record.covariates[name]) if isinstance(value, str) else value
    )


def _dimensions(grid: xr.Dataset, layers: list[xr.Variable]) -> list[Hashable]:
    """Those of the layers in use, in their order. Where they span fewer than two, the grid's others complete them."""
    others = [layer.variable for layer in grid.data_vars.values() if layer.ndim >= 2]
    axes = compass(grid)
    whole_grid = list(grid.sizes) if axes is None else [axes["north"], axes["east"]]
    spanned: list[Hashable] = []
    for group in (layers, layers + others):
        spanned = list(dict.fromkeys(name for layer in group for name in layer.dims))
        if len(spanned) > 2 or (
            len(spanned) == 2 and len(whole_grid) == 2 and set(spanned) != set(whole_grid)
        ):
            spanned = [name for name in spanned if grid.sizes[name] > 1 or (axes and name in whole_grid)]
        if len(spanned) >= 2:
            break
    if len(spanned) < 2 or (group is not layers and axes):
        spanned = list(dict.fromkeys([*whole_grid, *(name for layer in layers for name in layer.dims)]))
    if len(spanned) != 2:
        raise InputError(
            f"A map needs a grid over two dimensions, and this has {listing(spanned) or 'none'}. "
            "Of a further one, such as time, select a single value."
        )
    if not all(grid.sizes[name] for name in spanned):
        raise InputError("The grid has no cells.")
    orders = [[name for name in layer.dims if name in spanned] for layer in layers + others]
    return next((order for order in [*orders, whole_grid] if set(order) == set(spanned)), spanned)


def _frame(grid: xr.Dataset, dimensions: list[Hashable]) -> xr.Dataset:
    kept = {name: grid[name].variable for name in grid.coords if set(grid[name].dims) <= set(dimensions)}
    crs = crs_name(grid)
    if crs is not None:
        kept[crs] = xr.Variable((), 0, grid[crs].attrs)
    frame = xr.Dataset(coords=kept).copy().drop_encoding()
    for name in frame.indexes:
        frame[name].attrs.pop("bounds", None)  # that variable is over a further dimension
        frame[name].encoding["_FillValue"] = None  # CF allows none in a coordinate
    return frame.assign_attrs({} if crs is None else {"grid_mapping": crs})


def _lacking_error(record: Record, grid: xr.Dataset, lacking: list[str]) -> InputError:
    of_space = [name for field in record.design.fields if field.family == "spatial" for name in field.columns]
    if set(lacking) & set(of_space):
        remedy = "Give the grid's dimensions coordinate values, and the names that spatial() has for them."
    else:
        remedy = "Add a layer of that name, or give one value for all cells as a constant."
    found = listing(grid.variables, 12) or "none"
    return InputError(
        f"The formula uses {listing(lacking)}, which the grid lacks. {remedy} Its variables are {found}."
    )


def read_grid(record: Record, source: object, constants: Mapping[str, Any] | None) -> Grid:
    """A constant takes the place of a layer of the same name."""
    grid = _as_dataset(source)
    design = record.design
    required = list(dict.fromkeys([*design.covariates, *(name for f in design.fields for name in f.columns)]))
    used = list(dict.fromkeys([*required, *(name for term in design.random_terms for name in term.columns)]))
    if not isinstance(constants, Mapping | None):
        raise InputError(
            f"constants must give a value for each name, and not be a {type(constants).__name__}."
        )
    given = dict(constants or {})
    if unused := [name for name in given if name not in used]:
        raise InputError(
            f"The formula has no use for the constant {listing(unused)}. It uses {listing(used, 12)}."
        )

    attrs: dict[Any, Any] = {}
    if TOTAL_COUNT not in given and TOTAL_COUNT not in grid.variables:
        completed, attrs = with_depth(record, pd.DataFrame(index=[0]))
        given |= {name: column.item() for name, column in completed.items()}
    sources = {name: name for name in used if name in grid.variables} | coordinate_sources(
        design, grid, set(given)
    )
    layers = {name: _decoded(grid[source].variable) for name, source in sources.items()}
    layers |= {name: _constant(record, name, value) for name, value in given.items()}
    if lacking := [name for name in required if name not in layers]:
        raise _lacking_error(record, grid, lacking)

    dimensions = _dimensions(grid, list(layers.values()))
    layers = {
        name: layer.isel(dict.fromkeys(set(layer.dims) - set(dimensions), 0))
        for name, layer in layers.items()
    }
    if fixed := [f"{name} = {layer.values}" for name, layer in layers.items() if layer.ndim == 0]:
        attrs["constants"] = "; ".join(fixed)
    labels = {name: categories(name, layer.attrs, record.covariates[name]) for name, layer in layers.items()}
    frame = _frame(grid, dimensions)
    is_lazy = any(layer.chunks is not None for layer in grid.variables.values())
    return Grid(
        frame=frame if is_lazy else frame.compute(),
        sizes={name: grid.sizes[name] for name in dimensions},
        layers=list(layers.values()),
        legend=Legend(labels, required),
        attrs=attrs,
        is_lazy=is_lazy,
    )
