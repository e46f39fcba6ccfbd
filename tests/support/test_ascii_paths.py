"""NetCDF files in folders whose names are not in ASCII, with a library that refuses them as it does on Windows."""

import os
import tempfile
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

import pytrace as pt
from pytrace._bridge.incoming import fit_from_r
from pytrace._bridge.outgoing import to_r
from pytrace.support import ascii_paths
from pytrace.support.rasters import open_grid, write_netcdf
from tests.surveys import small, small_fit


class Strict(netCDF4.Dataset):
    def __init__(self, path, *arguments, **options):
        assert os.path.abspath(path).isascii()
        super().__init__(path, *arguments, **options)


@pytest.fixture(params=["links", "no links"])
def folder(request, tmp_path, monkeypatch):
    """The user's own, which holds the temporary folder too."""

    def refuse(*arguments):
        raise PermissionError

    home = tmp_path / "Søren 李"
    (home / "temp").mkdir(parents=True)
    (tmp_path / "public").mkdir()
    monkeypatch.setattr(netCDF4, "Dataset", Strict)
    monkeypatch.setattr(tempfile, "tempdir", str(home / "temp"))
    monkeypatch.setenv("PUBLIC", str(tmp_path / "public"))
    monkeypatch.chdir(home)
    if request.param == "no links":
        monkeypatch.setattr(Path, "symlink_to", refuse)
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    yield home
    assert not any((tmp_path / "public").iterdir())
    assert not list(home.glob(".*"))


def test_a_fit_is_saved_opened_and_passed_to_r(folder):
    small_fit().to_netcdf("fit.nc")
    assert not (folder / "fit.nc").is_symlink()
    xr.testing.assert_identical(pt.open_fit("fit.nc").coefficients, small_fit().coefficients)
    archive = dict(to_r(small_fit()).items())["archive"].data
    xr.testing.assert_identical(fit_from_r(archive).coefficients, small_fit().coefficients)


def test_a_survey_is_saved_and_read(folder):
    small().to_netcdf("år.nc")
    assert pt.read_survey("år.nc").n_presences == small().n_presences


def test_a_grid_is_written_and_read_lazily(folder):
    grid = xr.Dataset({"depth": (("y", "x"), [[1.0, 2.0], [3.0, 4.0]])})
    write_netcdf(grid.chunk(), "grid.nc")
    with open_grid("grid.nc") as opened:
        xr.testing.assert_equal(opened, grid)


def test_with_no_folder_in_ascii_the_file_is_not_blamed(folder, monkeypatch):
    small().to_netcdf("survey.nc")
    monkeypatch.setattr(ascii_paths, "_temporary_folders", lambda: [str(folder)])
    with pytest.raises(OSError, match="Set TMPDIR"):
        pt.open_fit("survey.nc")
