"""Dates and durations in an archive, as other programs and pytrace see them."""

import subprocess

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from tests.outside import rscript

DATES = ["2021-03-04", "1969-12-31T18:00", None]
HOURS = [36, None, -6]


def saved(path, dates):
    ids = ["a", "b", "c"]
    times = {"when": np.array(dates, "datetime64[us]"), "exposure": pd.to_timedelta(HOURS, unit="h")}
    survey = pt.Survey(pd.DataFrame({"ant": [1, 0, 1], "bee": [0, 1, 1]}, ids), pd.DataFrame(times, ids))
    survey.to_netcdf(path)
    return survey


def test_xarray_and_cftime_see_times(tmp_path):
    survey = saved(tmp_path / "survey.nc", DATES)
    with xr.open_dataset(tmp_path / "survey.nc", group="samples") as table:
        np.testing.assert_array_equal(table["column1"], survey.samples["when"])
        np.testing.assert_array_equal(table["column2"], survey.samples["exposure"])
    with netCDF4.Dataset(tmp_path / "survey.nc") as file:
        when = file["samples/column1"]
        assert netCDF4.num2date(when[1], when.units, when.calendar).isoformat() == "1969-12-31T18:00:00"
        assert file.format_version == 2


def test_r_finds_the_origin(tmp_path):
    saved(tmp_path / "survey.nc", DATES)
    code = """file <- ncdf4::nc_open("survey.nc")
    origin <- sub("days since ", "", file$var[["samples/column1"]]$units)
    cat(format(as.Date(ncdf4::ncvar_get(file, "samples/column1")[1:2], origin = origin)))"""
    printed = subprocess.check_output([rscript(), "-e", code], cwd=tmp_path, text=True)
    assert printed == "2021-03-04 1969-12-31"


@pytest.mark.parametrize("dates", [DATES, ["2021-03-04T05:06:07.000008", "1700-01-01", None], [None] * 3])
@pytest.mark.parametrize("has_units", [True, False])
def test_times_come_back_exactly_from_new_and_old_files(dates, has_units, tmp_path):
    survey = saved(tmp_path / "survey.nc", dates)
    if not has_units:
        with netCDF4.Dataset(tmp_path / "survey.nc", "a") as file:
            for variable in file["samples"].variables.values():
                for name in {"units", "calendar", "dtype"} & set(variable.ncattrs()):
                    variable.delncattr(name)
    samples = pt.read_survey(tmp_path / "survey.nc").samples
    for name in ("when", "exposure"):
        np.testing.assert_array_equal(samples[name], survey.samples[name])
