"""The ways in which a grid may hold its covariates, and the flag of extrapolation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from pytrace.errors import without_advice
from tests.grids import coded, small_grid
from tests.surveys import advice_from, small, small_fit


@cache
def reference():
    return small_fit().map(small_grid())


def fit_with(formula, **columns):
    survey = pt.Survey(small().presence.to_pandas(), small().samples.assign(**columns))
    with without_advice():
        return pt.fit(survey, formula, draws=50, seed=1)


FORMS = {
    "flags": coded,
    "bytes": lambda grid: grid.assign(site=grid["site"].str.encode("utf-8")),
    "objects": lambda grid: grid.assign(site=grid["site"].astype(object)),
    "one layer transposed": lambda grid: grid.assign(depth=grid["depth"].T),
    "a dimension of length one": lambda grid: grid.expand_dims("time"),
    "other layers": lambda grid: grid.assign(rain=np.nan * grid["depth"].expand_dims(month=12)),
    "packed": lambda grid: grid.assign(
        depth=((grid["depth"] - 3) * 4).assign_attrs(scale_factor=0.25, add_offset=3)
    ),
}


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_grid(form, is_lazy):
    grid = FORMS[form](small_grid())
    found = small_fit().map(grid.chunk(x=3) if is_lazy else grid)
    xr.testing.assert_allclose(found, reference(), rtol=1e-9)


def test_the_order_of_dimensions_is_kept():
    xr.testing.assert_allclose(small_fit().map(small_grid().transpose()), reference().transpose())


@pytest.mark.parametrize(
    ("value", "attribute"),
    [
        (np.nan, None),
        (9.969209968386869e36, None),
        (-9999, "_FillValue"),
        (-1, "missing_value"),
        (0, "nodata"),
    ],
)
def test_a_missing_covariate_stays_missing(value, attribute):
    grid = small_grid()
    grid["depth"][1, 2] = value
    grid["depth"].attrs = {attribute: value} if attribute else {}
    before = grid.copy(deep=True)
    expected = reference().where((grid["y"] != grid["y"][1]) | (grid["x"] != grid["x"][2]))
    xr.testing.assert_allclose(small_fit().map(grid), expected)
    xr.testing.assert_identical(grid, before)


def test_constants():
    grid = small_grid()
    expected = small_fit().map(grid.assign(site=xr.full_like(grid["site"], "south")))
    for found in (
        small_fit().map(grid.assign(site="south")),
        small_fit().map(grid, constants={"site": "south"}),
    ):
        xr.testing.assert_equal(found, expected)
        assert found.attrs["constants"] == "site = south"


def test_text_constants_take_the_fitted_columns_type():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(40), "D")
    fit = fit_with("~ day + depth + is_wet", day=days, is_wet=np.arange(40) % 2 == 0)
    found = fit.map(small_grid(), constants={"day": "2020-01-20", "depth": "0.5", "is_wet": "TRUE"})
    expected = fit.richness({"day": days[19], "depth": 0.5, "is_wet": True})["estimate"].item()
    np.testing.assert_allclose(found["richness"], np.full((3, 4), expected))
    xr.testing.assert_equal(
        found, fit.map(small_grid(), constants={"day": days[19], "depth": 0.5, "is_wet": True})
    )


def test_labels_of_codes():
    fit = fit_with("~ cover + year", cover=["old forest", "bog"] * 20, year=[2019] * 20 + [2021] * 20)
    flags = {"flag_values": [1, 2]}
    grid = xr.Dataset(
        {
            "cover": ("y", [2, 1], flags | {"flag_meanings": "bog old_forest"}),
            "year": ("x", [1, 2], flags | {"flag_meanings": "2019 2021"}),
        }
    )
    table = {"cover": ["old forest", "old forest", "bog", "bog"], "year": [2019, 2021] * 2}
    np.testing.assert_allclose(
        fit.map(grid)["richness"].values.ravel(), fit.richness(table)["estimate"], rtol=1e-3
    )


def test_the_depth_is_the_median_unless_given():
    fit = fit_with("~ log(total_count)", total_count=100.0 * np.arange(1, 41))
    found, advice = advice_from(fit.map, small_grid())
    assert "median of 2,050" in advice
    xr.testing.assert_equal(found, fit.map(small_grid(), constants={"total_count": 2050}))


def test_latitude_as_a_covariate_comes_only_from_a_grid_in_degrees():
    fit = fit_with("~ latitude", latitude=np.linspace(55, 65, 40))
    found = fit.map(xr.Dataset(coords={"lon": [10.0, 11, 12], "lat": [56.0, 64]}))
    expected = fit.richness({"latitude": [56.0, 64]})["estimate"]
    np.testing.assert_allclose(found["richness"].sel(lon=11), expected, rtol=1e-3)
    with pytest.raises(pt.InputError, match="'latitude', which the grid lacks"):
        fit.map(small_grid())


def test_extrapolation_is_beyond_the_fitted_range():
    low, high = small().samples["depth"].agg(["min", "max"])
    depth = np.array([[low - 0.01, low, 0, high, high + 0.01]], np.float32)
    found = small_fit().map(xr.Dataset({"depth": (("y", "x"), depth), "site": "north"}))
    assert found["extrapolation"].values.tolist() == [[1, 0, 0, 0, 1]]


def test_a_level_without_samples_is_an_extrapolation():
    fit = fit_with("~ cover", cover=pd.Categorical(["bog", "fen"] * 20, ["bog", "fen", "lake"]))
    found = fit.map(xr.Dataset({"cover": (("y", "x"), [["fen", "lake"]])}))
    assert found["extrapolation"].values.tolist() == [[0, 1]]


@pytest.mark.parametrize(("depth", "message"), [(1000.0, "in the units of"), (np.nan, "the map is empty")])
def test_advice_on_a_map_with_no_sound_cell(depth, message):
    assert message in advice_from(small_fit().map, small_grid().assign(depth=depth))[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda grid: grid.drop_vars("depth"), "'depth', which the grid lacks"),
        (lambda grid: grid.expand_dims(time=2), "select a single value"),
        (lambda grid: grid.isel(y=0), "two dimensions"),
        (lambda grid: grid.isel(y=slice(0)), "no cells"),
        (lambda grid: grid.to_dataframe(), "For a table of places"),
        (lambda grid: grid.assign(site="lake"), "level 'lake'.*mark them as missing"),
        (lambda grid: grid.assign(depth=grid["depth"] * np.inf), r"infinite.*6000025.0, 500050.0"),
        (lambda grid: coded(grid).assign(site=coded(grid)["site"].copy(data=np.full((3, 4), 7))), "code '7'"),
        (lambda grid: "absent.nc", "does not exist"),
    ],
)
def test_bad_grids(change, message):
    with pytest.raises(pt.InputError, match=message):
        small_fit().map(change(small_grid()))


@pytest.mark.parametrize(
    ("constants", "message"),
    [({"dept": 1}, "no use for"), ({"depth": "deep"}, "needs a number"), ({"depth": [1, 2]}, "one value")],
)
def test_bad_constants(constants, message):
    with pytest.raises(pt.InputError, match=message):
        small_fit().map(small_grid(), constants=constants)
