"""Maps from files and to files, through the command line, and their pictures."""

import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr

import pytrace as pt
from pytrace.analysis.maps import tiles
from pytrace.cli import main, maps
from tests.grids import SITES, coded, small_grid
from tests.surveys import small_fit

UTM = "EPSG:32633"
TRANSFORM = rasterio.Affine(100, 0, 500_000, 0, -50, 6_000_050)
SINGLE = 2.0**-23
CATEGORY_NAMES = "<CategoryNames><Category/>{}</CategoryNames>".format(
    "".join(f"<Category>{site}</Category>" for site in SITES)
)
ATTRIBUTE_TABLE = "<GDALRasterAttributeTable>{}{}</GDALRasterAttributeTable>".format(
    "".join(
        f"<FieldDefn><Name>{name}</Name><Type>{kind}</Type><Usage>0</Usage></FieldDefn>"
        for name, kind in [("id", 0), ("owner", 2), ("site", 2)]
    ),
    "".join(f"<Row><F>{code}</F><F>crown</F><F>{site}</F></Row>" for code, site in enumerate(SITES, 1)),
)


def write_tiff(grid, categories=CATEGORY_NAMES):
    """The depth is packed, and the site has codes from 1."""
    bands = [((grid["depth"] - 1) * 2).fillna(-9999), 1 + np.searchsorted(SITES, grid["site"])]
    layout = {"count": 2, "height": 5, "width": 7, "dtype": "float64", "nodata": -9999}
    with rasterio.open("grid.tif", "w", "GTiff", crs=UTM, transform=TRANSFORM, **layout) as file:
        file.write(np.array(bands))
        file.descriptions = ["depth", "site"]
        file.scales = [0.5, 1]
        file.offsets = [1, 0]
    sidecar = f"<PAMDataset><PAMRasterBand band='2'>{categories}</PAMRasterBand></PAMDataset>"
    Path("grid.tif.aux.xml").write_text(sidecar, encoding="utf-8")


@pytest.fixture
def grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = small_grid(5, 7)
    grid["depth"][0, 1] = np.nan
    small_fit().to_netcdf("fit.nc")
    coded(grid).rio.write_crs(UTM).to_netcdf("grid.nc")
    write_tiff(grid)
    return grid


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("source", ["grid.nc", "grid.tif"])
def test_from_each_format_to_each(grid, source, is_large, monkeypatch):
    monkeypatch.setattr(tiles, "MAX_SIDE", 3)
    if is_large:
        monkeypatch.setattr(maps, "MAX_BYTES_IN_MEMORY", 0)
        monkeypatch.setattr(tiles, "check_fits", None)
    species = list(small_fit().coefficients["species"].values[[3, 1]])
    for output in ("map.nc", "map.tif"):
        assert main(["map", "fit.nc", "--grid", source, "-o", output, "--species", *species]) == 0
    expected = small_fit().map(grid.chunk(), species).compute()

    written = xr.load_dataset("map.nc", decode_coords="all")
    xr.testing.assert_allclose(written.drop_vars("spatial_ref"), expected, rtol=1e-9)
    assert written["richness"].rio.crs == UTM
    with rasterio.open("map.tif") as file:
        assert (file.crs, file.transform) == (UTM, TRANSFORM)
        assert np.isnan(file.nodata)
        bands = dict(zip(file.descriptions, file.read(), strict=True))
    assert len(bands) == 13
    np.testing.assert_allclose(bands["new_species"], expected["new_species"], rtol=SINGLE)
    np.testing.assert_allclose(
        bands[f"probability_upper_{species[1]}"], expected["probability_upper"][1], rtol=SINGLE
    )


def test_a_geotiff_has_north_up_whatever_the_grid_had(grid):
    grid.sortby("y").isel(x=slice(None, None, -1)).transpose().rename(x="lon", y="lat").to_netcdf("turned.nc")
    assert main(["map", "fit.nc", "--grid", "turned.nc", "-o", "map.tif"]) == 0
    with rasterio.open("map.tif") as file:
        assert file.transform == TRANSFORM
        np.testing.assert_allclose(file.read(1), small_fit().map(grid)["richness"], rtol=SINGLE)


def test_labels_from_an_attribute_table(grid):
    write_tiff(grid, ATTRIBUTE_TABLE)
    np.testing.assert_allclose(small_fit().map("grid.tif")["richness"], small_fit().map(grid)["richness"])


@pytest.mark.filterwarnings("ignore:(Scales|Offsets) differ across bands")
@pytest.mark.parametrize("options", [{}, {"mask_and_scale": True}, {"chunks": 2, "masked": True}])
def test_a_raster_as_rioxarray_opens_it(grid, options):
    with rioxarray.open_rasterio("grid.tif", **options) as raster:
        found = small_fit().map(raster, constants={"site": "north"}).compute()
    np.testing.assert_allclose(found["richness"], small_fit().map(grid.assign(site="north"))["richness"])
    found.rio.to_raster("map.tif")
    with rasterio.open("map.tif") as file:
        assert (file.crs, file.transform, file.descriptions[0]) == (UTM, TRANSFORM, "richness")


def test_constants_and_level(grid):
    options = ["--constant", "depth=-0.5", "--level", "0.5"]
    assert main(["map", "fit.nc", "--grid", "grid.nc", "-o", "map.nc", *options]) == 0
    expected = small_fit().map(grid.assign(depth=-0.5), level=0.5)
    np.testing.assert_allclose(xr.load_dataset("map.nc")["richness_upper"], expected["richness_upper"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--grid grid.nc -o map.png", "must end in .nc or .tif"),
        ("--grid grid.nc -o grid.nc", "one of the inputs"),
        ("--grid grid.nc -o map.nc --constant depth", "NAME=VALUE"),
        ("--grid grid.nc -o map.nc --species dodo", "dodo"),
        ("--grid grid.tif.aux.xml -o map.nc", "neither a NetCDF file nor a GeoTIFF"),
        ("--grid cut.nc -o map.nc", "damaged or cut short"),
        ("--grid cut.tif -o map.nc", "damaged or cut short"),
        ("--grid uneven.nc -o map.tif", "evenly spaced values of 'x'"),
        ("--grid unnamed.nc -o map.tif", "run east and north"),
        ("--grid lake.nc -o map.tif", "level 'lake'"),
        ("--grid lake.nc -o map.nc", "level 'lake'"),
    ],
)
def test_a_failure_is_one_message_and_touches_no_file(grid, arguments, message, capsys, monkeypatch):
    monkeypatch.setattr(maps, "MAX_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(tiles, "MAX_SIDE", 3)
    grid.drop_isel(x=2).to_netcdf("uneven.nc")
    grid.rename(x="a", y="b").to_netcdf("unnamed.nc")
    grid["site"][-1, -1] = "lake"
    grid.to_netcdf("lake.nc")
    for suffix in ("nc", "tif"):
        Path(f"cut.{suffix}").write_bytes(Path(f"grid.{suffix}").read_bytes()[:300])
        Path(f"map.{suffix}").write_text("an earlier map")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    assert main(["map", "fit.nc", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


@pytest.mark.usefixtures("grid")
def test_without_rioxarray_only_geotiff_is_refused(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rioxarray", None)
    assert main(["map", "fit.nc", "--grid", "grid.nc", "-o", "map.nc"]) == 0
    assert main(["map", "fit.nc", "--grid", "grid.nc", "-o", "map.tif"]) == 2
    assert "pytrace-jsdm[maps]" in capsys.readouterr().err


def test_the_picture_has_north_up_and_hatches_extrapolation():
    grid = small_grid().transpose()
    species = small_fit().coefficients["species"].values[:2]
    inside = small_fit().map(grid, species)
    ax = pt.plot.map(inside, species=species[1])
    (mesh,) = ax.collections
    np.testing.assert_array_equal(mesh.get_array(), inside["probability"][1].values.T[::-1])
    assert (ax.get_xlim(), ax.get_ylim()) == ((500_000, 500_400), (5_999_900, 6_000_050))

    grid["depth"][0, 0] = 9.0
    _, hatching = pt.plot.map(small_fit().map(grid), "new_species_upper").collections
    assert hatching.get_paths()[0].get_extents().bounds == pytest.approx((500_000, 6_000_000, 100, 50))
    with pytest.raises(pt.InputError, match="species must be one of"):
        pt.plot.map(inside, "probability")
