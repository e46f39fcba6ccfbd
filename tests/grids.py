"""Simulated grids of covariates, for the fit of `surveys.small()`."""

import numpy as np
import xarray as xr

SITES = ["north", "south", "Öland"]


def small_grid(rows=3, columns=4, seed=0):
    """North is up, and cells are 100 by 50 m. No two are alike, and all are within the fitted range."""
    rng = np.random.default_rng(seed)
    layers = {
        "depth": (("y", "x"), rng.uniform(-1.5, 1.5, (rows, columns))),
        "site": (("y", "x"), rng.choice(SITES, (rows, columns))),
    }
    coords = {"y": 6_000_025.0 - 50 * np.arange(rows), "x": 500_050.0 + 100 * np.arange(columns)}
    return xr.Dataset(layers, coords)


def as_table(grid):
    """A row for each cell, in the order of a layer's `values.ravel()`."""
    dimensions = next(layer.dims for layer in grid.values() if layer.ndim == 2)
    return grid.to_dataframe(dim_order=dimensions).reset_index()


def coded(grid):
    """With the site as CF's flags."""
    codes = 10 + 10 * np.searchsorted(SITES, grid["site"].values)
    attrs = {"flag_values": [10, 20, 30], "flag_meanings": " ".join(SITES)}
    return grid.assign(site=(("y", "x"), codes.astype(np.int16), attrs))
