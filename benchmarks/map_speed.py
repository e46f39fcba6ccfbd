"""Seconds and memory of a map of 160,000 cells, once compiled, each study in a new process.

python benchmarks/map_speed.py [STUDY ...]

The surveys and their fits are real. They come with no rasters, so each cell has the covariates of a nearby sample,
with simulated noise that makes every cell different. The errors are against exact values in a sample of the cells.
"""

import sys
import time
from multiprocessing import get_context

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from studies import label, load, peak_megabytes, print_machine

import pytrace as pt
from pytrace.formula import build_design

SIDE = 400
NOISE = 0.2
"""In standard deviations of each covariate."""
CHECKED_CELLS = 50
COORDINATES = {
    "biowide_fungi": ("utm_x", "utm_y", "FALSE"),
    "hja_malaise": ("UTM_E", "UTM_N", "FALSE"),
    "hawaii_endophytes": ("Lon", "Lat", "TRUE"),
    "norberg_butterfly": ("x", "y", "FALSE"),
}
"""East, north, and whether they are degrees."""


def grid_over(samples, covariates, east, north):
    rng = np.random.default_rng(1)
    coords = {name: np.linspace(samples[name].min(), samples[name].max(), SIDE) for name in (north, east)}
    centres = np.stack(np.meshgrid(*coords.values(), indexing="ij"), axis=-1)
    nearest = KDTree(samples[[north, east]]).query(centres)[1]
    layers = {}
    for name in covariates:
        column = samples[name].to_numpy()
        values = column[nearest]
        if column.dtype.kind in "fi":
            values = np.clip(rng.normal(values, NOISE * column.std()), column.min(), column.max())
        layers[name] = ((north, east), values)
    return xr.Dataset(layers, coords)


def largest_errors(fit, grid, result):
    """Of richness and of new species, as percentages."""
    dimensions = result["richness"].dims
    cells = grid.merge(result).to_dataframe(dimensions).reset_index().sample(CHECKED_CELLS, random_state=1)
    richness = fit.richness(cells)["estimate"].values
    new_species = [fit.discover(cells.iloc[[k]], draws=1)["estimate"].item() for k in range(len(cells))]
    return [
        100 * np.abs(ratio - 1).max()
        for ratio in (cells.richness / richness, cells.new_species / new_species)
    ]


def measure(name):
    survey, formula = load(name)
    if "split" in survey.samples:
        survey = survey.select(samples=survey.samples["split"] == "train")
    east, north, lonlat = COORDINATES[name]
    fit = pt.fit(survey, f"{formula} + spatial({east}, {north}, lonlat = {lonlat})", seed=1)
    grid = grid_over(survey.samples, build_design(formula, survey.samples).covariates, east, north)
    fit.map(grid.head(2))
    start = time.perf_counter()
    processor_start = time.process_time()
    result = fit.map(grid)
    seconds = time.perf_counter() - start
    processor_seconds = time.process_time() - processor_start
    megabytes = peak_megabytes()
    errors = " | ".join(f"{error:.2f}" for error in largest_errors(fit, grid, result))
    return (
        f"| {label(name)} | {survey.n_samples:,} | {survey.n_species:,} | {seconds:.0f} | {processor_seconds:.0f} "
        f"| {megabytes:.0f} | {errors} |"
    )


if __name__ == "__main__":
    print_machine()
    print(
        "| study | samples | species | seconds | processor seconds | peak MB | richness, % | new species, % |"
    )
    print("|---" * 8 + "|")
    for name in sys.argv[1:] or COORDINATES:
        with get_context("spawn").Pool(1) as pool:
            print(pool.apply(measure, [name]), flush=True)
