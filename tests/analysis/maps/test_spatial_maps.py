"""Maps of fits with spatial(): coordinates, their names and units, and what distance from the samples does."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401  (it gives Datasets their .rio)
import xarray as xr
from scipy.special import ndtr

import pytrace as pt
from pytrace.analysis.maps import unseen
from pytrace.engine.prediction import interpolation
from pytrace.errors import without_advice
from pytrace.support.axes import direction_of
from tests.grids import as_table


@cache
def survey():
    """Simulated on a strip 1,000 by 400 m. Richness rises to the east, and species have patterns of their own."""
    rng = np.random.default_rng(1)
    east = rng.uniform(0, 1000, 150)
    north = rng.uniform(0, 400, 150)
    patterns = np.column_stack([np.sin(east / 120), np.cos(north / 100)])
    latent = rng.normal(-2, 0.9, 300) + (east[:, None] - 500) / 1000 + patterns @ rng.normal(0, 0.6, (2, 300))
    present = rng.random(latent.shape) < ndtr(latent)
    columns = {"utm_e": east, "utm_n": north, "a": east, "b": north, "year": rng.integers(2000, 2010, 150)}
    degrees = {"lon": 20 + east / 1e4, "lat": 60 + north / 1e4}
    return pt.Survey(
        pd.DataFrame(present[:, present.any(axis=0)].astype(int)), pd.DataFrame(columns | degrees)
    )


@cache
def fit_of(formula):
    with without_advice():
        return pt.fit(survey(), formula, draws=100, seed=1)


PLANE = "~ spatial(utm_n, utm_e, factors = 2)"
GLOBE = "~ spatial(lon, lat, lonlat = TRUE, factors = 0)"


def plane(east=(100.0, 500, 900), north=(300.0, 100)):
    return xr.Dataset(coords={"utm_n": list(north), "utm_e": list(east)})


def test_agrees_with_the_table():
    fit = fit_of(PLANE)
    found = fit.map(plane(), species=fit.coefficients["species"].values[:3])
    table = as_table(found[["richness"]])
    expected = fit.richness(table)
    np.testing.assert_allclose(table["richness"], expected["estimate"], rtol=1e-3)
    np.testing.assert_allclose(found["richness_lower"].values.ravel(), expected["lower"], rtol=1e-3)
    np.testing.assert_allclose(found["probability"].values.reshape(3, -1).T, fit.predict(table)[:, :3])
    new_species = fit.discover(table.iloc[[4]])["estimate"].item()
    assert found["new_species"].values.ravel()[4] == pytest.approx(new_species, rel=1e-3)


def test_interpolated_rates_are_the_exact_ones(monkeypatch):
    grid = plane(np.linspace(-200, 1200, 90), np.linspace(-100, 500, 50))
    found = fit_of(PLANE).map(grid)
    monkeypatch.setattr(unseen, "MAX_EXACT", 90 * 50)
    exact = fit_of(PLANE).map(grid)
    assert not found.equals(exact)
    limits = ["new_species_lower", "new_species_upper"]
    xr.testing.assert_allclose(found.drop_vars(limits), exact.drop_vars(limits), rtol=interpolation.TOLERANCE)
    # A limit has the error of the rate, and that of its standard deviation.
    xr.testing.assert_allclose(found[limits], exact[limits], rtol=2 * interpolation.TOLERANCE)


def test_far_from_the_samples_cells_are_flagged_and_limits_are_wide():
    fit = fit_of(PLANE)
    most_common = int(np.argmax(survey().presence.sum("sample").values))
    found = fit.map(
        plane([500.0], [200.0, 600, 3000]), species=[str(survey().presence["species"].values[most_common])]
    )
    found = found.squeeze()
    assert found["extrapolation"].values.tolist() == [0, 1, 1]
    for name in ("richness", "new_species", "probability"):
        ratio = found[f"{name}_upper"] / found[f"{name}_lower"]
        assert (ratio[1:] > ratio[0]).all()


@pytest.mark.parametrize("names", [{"utm_e": "x", "utm_n": "y"}, {"utm_e": "Easting", "utm_n": "Northing"}])
def test_other_names_go_by_direction_and_never_by_position(names):
    expected = fit_of(PLANE).map(plane()).rename(names)
    xr.testing.assert_equal(fit_of(PLANE).map(plane().rename(names)), expected)


def test_directions_from_cf_attributes():
    grid = plane().rename(utm_e="i", utm_n="j")
    grid["i"].attrs["axis"] = "X"
    grid["j"].attrs["standard_name"] = "projection_y_coordinate"
    np.testing.assert_array_equal(fit_of(PLANE).map(grid)["richness"], fit_of(PLANE).map(plane())["richness"])


def test_degrees_from_a_rasters_x_and_y():
    grid = xr.Dataset(coords={"lat": [60.03, 60.01], "lon": [20.01, 20.05, 20.09]})
    raster = grid.rename(lon="x", lat="y").rio.write_crs("EPSG:4326")
    np.testing.assert_array_equal(fit_of(GLOBE).map(raster)["richness"], fit_of(GLOBE).map(grid)["richness"])


def test_a_projected_grid_may_carry_degrees_as_layers():
    grid = xr.Dataset({"lon": (("y", "x"), [[20.01, 20.09]]), "lat": (("y", "x"), [[60.01, 60.02]])})
    grid = grid.assign_coords(y=[6e6], x=[1e5, 2e5]).rio.write_crs("EPSG:32634")
    expected = fit_of(GLOBE).richness({"lon": [20.01, 20.09], "lat": [60.01, 60.02]})["estimate"]
    np.testing.assert_allclose(fit_of(GLOBE).map(grid)["richness"][0], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "grid", "message"),
    [
        ("~ spatial(a, b, factors = 0)", plane(), "'a', 'b', which the grid lacks"),
        (PLANE, plane().rename(utm_e="i", utm_n="j"), "names that spatial"),
        (PLANE, xr.Dataset({"land": (("utm_n", "utm_e"), np.ones((2, 2)))}), "coordinate values"),
        (PLANE, plane([20.0], [60.0]).rename(utm_e="lon", utm_n="lat"), "grid is in degrees"),
        (
            GLOBE,
            plane([20.0], [60.0]).rename(utm_e="x", utm_n="y").rio.write_crs("EPSG:32634"),
            "is projected",
        ),
    ],
)
def test_doubtful_coordinates_are_refused(formula, grid, message):
    with pytest.raises(pt.InputError, match=message):
        fit_of(formula).map(grid)


def test_a_time_is_a_constant_and_may_be_far_too():
    fit = fit_of("~ spatial(utm_e, utm_n, factors = 0) + temporal(year, factors = 0)")
    with without_advice():
        flags = [fit.map(plane(), constants={"year": year})["extrapolation"] for year in (2005, "any", 2030)]
    assert [flag.mean() for flag in flags] == [0, 0, 1]


@pytest.mark.parametrize("name", ["xy", "year", "depth", "x_lat", "elevation"])
def test_names_that_tell_no_direction(name):
    assert direction_of(name) is None
