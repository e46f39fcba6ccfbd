"""One layer of a map."""

from typing import Any

import numpy as np
import xarray as xr

from pytrace.errors import InputError, listing
from pytrace.plot.style import Axes, axes, text
from pytrace.support.axes import compass, is_in_degrees

MAX_SIDE = 2000
"""In cells: more than a figure has pixels. A larger map is thinned."""
_LABELS = {
    "richness": "Species in one sample",
    "new_species": "New species in one sample",
    "probability": "Probability of occurrence",
    "extrapolation": "Extrapolation",
}


def _chosen(result: xr.Dataset, layer: str, species: Any) -> xr.DataArray:
    if layer not in result.data_vars:
        raise InputError(f"The map has no layer {layer!r}. It has {listing(result.data_vars, 10)}.")
    values = result[layer]
    if "species" not in values.dims:
        if species is not None:
            raise InputError(f"{layer!r} is of all species together. For one species, plot 'probability'.")
        return values
    mapped = [str(name) for name in values["species"].values]
    if species is None and len(mapped) == 1:
        return values.isel(species=0)
    if species is None or str(species) not in mapped:
        raise InputError(f"species must be one of those that were mapped: {listing(mapped)}.")
    return values.isel(species=mapped.index(str(species)))


def _label(values: xr.DataArray) -> str:
    name = str(values.name)
    estimate, _, limit = name.rpartition("_")
    label = f"{_LABELS[estimate]}, {limit} limit" if estimate in _LABELS else _LABELS.get(name, text(name))
    return f"{label}\n{text(values['species'].item())}" if "species" in values.coords else label


def map(result: xr.Dataset, layer: str | None = None, *, species: Any = None, ax: Axes = None) -> Axes:
    """A layer of a result of `Fit.map`, hatched where it is an extrapolation.

    By default that is `richness`, or with `species` that species' `probability`.

    >>> import xarray as xr
    >>> grid = xr.Dataset({"week": (("y", "x"), [[20, 25, 30], [35, 40, 60]]), "site": "Heath"})
    >>> _ = pt.plot.map(fit.map(grid), "new_species")
    """
    if (
        not isinstance(result, xr.Dataset)
        or "extrapolation" not in result
        or result["extrapolation"].ndim != 2
    ):
        raise InputError("plot.map takes a result of fit.map(grid).")
    layer = layer or ("richness" if species is None else "probability")
    shown = xr.Dataset({"values": _chosen(result, layer, species), "flag": result["extrapolation"]})
    directions = compass(shown)
    rows, columns = shown["flag"].dims if directions is None else (directions["north"], directions["east"])
    shown = shown.assign_coords({name: shown[name] for name in (rows, columns)}).sortby([rows, columns])
    shown = shown.thin(-(-max(shown.sizes.values()) // MAX_SIDE)).transpose(rows, columns).compute()
    x = shown[columns].values
    y = shown[rows].values

    ax = axes(ax, height=5)
    mesh = ax.pcolormesh(x, y, shown["values"].values, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_label(shown["values"].rename(layer)), shrink=0.7)
    is_flagged = shown["flag"].values == 1
    if layer != "extrapolation" and is_flagged.any():
        _hatch(ax, mesh, is_flagged)
    if directions is not None:
        # A degree of longitude shrinks with the cosine of the latitude.
        ax.set_aspect(1 / np.cos(np.radians(y.mean())) if is_in_degrees(result) else 1)
        ax.ticklabel_format(useOffset=False, style="plain")
        ax.locator_params(nbins=5)
    ax.set(xlabel=text(columns), ylabel=text(rows))
    return ax


def _hatch(ax: Axes, mesh: Any, is_flagged: Any) -> None:
    """One outline around the flagged cells draws far faster than a hatch in each."""
    corners = mesh.get_coordinates()
    # Each cell stands at both of its edges, so that the outline follows the edges.
    x = np.repeat(corners[0, :, 0], 2)[1:-1]
    y = np.repeat(corners[:, 0, 1], 2)[1:-1]
    doubled = is_flagged.repeat(2, axis=0).repeat(2, axis=1).astype(float)
    hatching = ax.contourf(x, y, doubled, levels=[0.5, 1.5], colors="none", hatches=["///"])
    hatching.set_edgecolor("white")
    hatching.set_linewidth(0)
    ax.set_title("Hatched cells are extrapolations", loc="left", fontsize=9)
