"""Archives that another program has spoilt are refused on opening, and not at some later question."""

import gc
import shutil
from functools import cache
from pathlib import Path

import netCDF4
import pytest

import pytrace as pt
from fuzzing import netcdf_edits

RELEASED = Path(__file__).parents[1] / "release"


@cache
def groups_of(name):
    return netcdf_edits.read(RELEASED / f"{name}.nc")


def spoilt(name, edit, folder):
    netcdf_edits.write(netcdf_edits.edited(groups_of(name), edit), folder / "fit.nc")
    return folder / "fit.nc"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("change variable", "model", "own_variances", "as text"), "own_variances is of the wrong type"),
        (("change variable", "model", "order", "as doubles"), "order is of the wrong type"),
        (("change variable", "model", "order", "last large"), "each sample once"),
        (("change variable", "model", "sensitivity_shift", "last infinite"), "sensitivity_shift has a value"),
        (("change variable", "model", "shared_variance", "last negative"), "shared_variance has a value"),
        (("change variable", "survey", "present_count", "last huge"), "counts are not all whole"),
        (("change variable", "survey", "missing_sample", "last NaN"), "samples are not all whole"),
        (("change variable", "samples", "column1", "last infinite"), "levels are not all whole"),
        (("change variable", "samples", "column3", "last infinite"), "integers are not all whole"),
        (("change variable", "model", "spare", "last NaN"), "spare has a value"),
        (("change variable", "model", "offset", "last negative"), "its data and its model"),
        (("change variable", "posterior", "alpha", "as text"), "posterior/alpha"),
        (("change variable", "posterior", "alpha", "last NaN"), "posterior/alpha"),
        (("change variable", "posterior", "species", "reversed"), "its posterior and its model"),
        (("drop variable", "posterior", "beta"), "posterior/beta"),
        (("drop variable", "model", "intensity_shape_draws"), "law of commonness"),
        (("resize", "model", "regressor", "shorter"), "20 along 'regressor'.* needs 21"),
        (("resize", "model", "own_term", "empty"), "own_term"),
        (("resize", "model", "coefficient2", "one long"), "coefficient2"),
        (("resize", "posterior", "draw", "shorter"), "its posterior and its model"),
        (("set entry", "/", "call", "method", "x"), "unknown method"),
        (("set entry", "/", "call", "ranks", [1]), "'ranks'"),
        (("set entry", "/", "call", "formula", "~ s(depth) + (1 | site) + (1 | visit)"), "damaged"),
        (("set entry", "/", "diagnostics", "advice", None), "'advice'"),
        (("set entry", "/", "diagnostics", "richness_advice", [1]), "'richness_advice'"),
        (("set attribute", "/", "diagnostics", "[]"), "no named entries"),
        (("set attribute", "/", "priors", "[" * 5000), "damaged"),
        (("set attribute", "/", "seed", "1e999"), "seed"),
    ],
    ids=lambda value: str(value)[:60],
)
def test_a_spoilt_part_is_named(edit, message, tmp_path):
    with pytest.raises(pt.InputError, match=message):
        pt.open_fit(spoilt("format_2/structured", edit, tmp_path))


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("format_1/structured", ("change variable", "model", "loadings_shift", "last NaN"), "loadings_shift"),
        ("format_2/fields", ("resize", "spatial_field", "factor", "longer"), "factor"),
        (
            "format_2/fields",
            ("change variable", "spatial_field", "basis_range", "as integers"),
            "basis_range",
        ),
        ("format_2/paper", ("change variable", "model", "min_prevalence", "another axis"), "single number"),
        ("format_2/fields", ("drop variable", "posterior", "spatial_range"), "spatial_range"),
        ("format_2/relatives", ("resize", "relatives_responses", "species", "shorter"), "species"),
    ],
)
def test_other_kinds_of_fit(name, edit, message, tmp_path):
    with pytest.raises(pt.InputError, match=message):
        pt.open_fit(spoilt(name, edit, tmp_path))


def test_an_attribute_that_xarray_ignores_gives_no_warning(tmp_path):
    edit = ("set variable's attribute", "model", "x", "_Unsigned", "true")
    assert pt.open_fit(spoilt("format_2/plain", edit, tmp_path)).survey.n_samples == 24


def test_zeroed_text_is_refused(tmp_path):
    """The HDF5 library would never return from this file."""
    data = bytearray((RELEASED / "format_2" / "plain.nc").read_bytes())
    first_text = data.index(b"GCOL") + 16
    data[first_text : first_text + 64] = bytes(64)
    (tmp_path / "fit.nc").write_bytes(data)
    with pytest.raises(pt.InputError, match="text is overwritten"):
        pt.open_fit(tmp_path / "fit.nc")


def test_a_single_number_that_changed_is_noticed(tmp_path):
    pt.open_fit(RELEASED / "format_2" / "plain.nc").to_netcdf(tmp_path / "fit.nc")
    with netCDF4.Dataset(shutil.copy(tmp_path / "fit.nc", tmp_path / "changed.nc"), "a") as file:
        file["model/intensity_log_scale"][...] += 0.25
    with pytest.raises(pt.InputError, match="have changed since it was saved"):
        pt.open_fit(tmp_path / "changed.nc")


def test_a_fit_that_was_only_rewritten_opens(tmp_path):
    fit = pt.open_fit(RELEASED / "format_2" / "fields.nc")
    fit.to_netcdf(tmp_path / "fit.nc")
    netcdf_edits.write(netcdf_edits.read(tmp_path / "fit.nc"), tmp_path / "copy.nc")
    assert pt.open_fit(tmp_path / "copy.nc").coefficients.identical(fit.coefficients)


def test_a_damaged_attribute_is_refused_without_a_later_crash(tmp_path):
    content = bytearray((Path(__file__).parents[1] / "release/format_2/fields.nc").read_bytes())
    content[134_411] = 1  # in the heap that holds the attributes' text
    (tmp_path / "fit.nc").write_bytes(content)
    with pytest.raises(pt.InputError, match="damaged"):
        pt.open_fit(tmp_path / "fit.nc")
    gc.collect()
