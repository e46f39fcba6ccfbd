"""NetCDF files: a saved survey or fit, or any variable over samples and species."""

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.errors import InputError
from pytrace.support.ascii_paths import NoAsciiFolderError
from pytrace.support.netcdf import DAMAGE, check_version, open_netcdf, read_groups
from pytrace.survey.formats import classic_netcdf
from pytrace.survey.formats.counts import Counts, Request, choose
from pytrace.survey.formats.labelled import labelled_counts
from pytrace.survey.matrices import cells_of, with_samples_in_rows
from pytrace.survey.notes import notes_in
from pytrace.survey.r_objects.r_tables import Bundle
from pytrace.survey.survey import occurrences_of, survey_from_groups
from pytrace.survey.tables.source import Source, check_size


def _without_default_fill(array: xr.DataArray) -> xr.DataArray:
    """Cells that were never written hold the library's own fill value, which xarray takes for a number."""
    import netCDF4

    stored = np.dtype(array.encoding.get("dtype", array.dtype))
    # By NetCDF's conventions a byte has no default fill value, since it may need all its 256 values.
    if "_FillValue" in array.encoding or array.dtype.kind not in "fiu" or stored.itemsize == 1:
        return array
    fill = np.array(netCDF4.default_fillvals[f"{stored.kind}{stored.itemsize}"], stored).astype(array.dtype)
    fill = fill * array.encoding.get("scale_factor", 1) + array.encoding.get("add_offset", 0)
    is_unwritten = array == fill
    return array.where(~is_unwritten) if is_unwritten.any() else array


def _read_variable(source: Source, dataset: xr.Dataset, request: Request) -> Counts:
    """A two-dimensional variable. Those that run along its rows alone are the covariates."""
    offered = [str(name) for name in dataset if dataset[name].ndim == 2]
    chosen = choose(source.name, "two-dimensional variable", offered, source.part)
    check_size(dataset[chosen].nbytes, source.name)
    array = with_samples_in_rows(_without_default_fill(dataset[chosen]))
    row_dimension = array.dims[0]
    covariates = {}
    for name in dataset.variables:
        if name != row_dimension and dataset[name].dims == (row_dimension,):
            covariates[str(name)] = _without_default_fill(dataset[name]).values
    bundle = Bundle(
        cells_of(array),
        samples=pd.DataFrame(covariates) if covariates else None,
        is_oriented="sample" in array.dims or "species" in array.dims,
    )
    return labelled_counts(source, bundle, request, f"NetCDF, at the variable {chosen!r}")


def read_netcdf(source: Source, request: Request) -> Counts:
    """A saved survey or fit, or any file with a variable over samples and species."""
    if not source.is_plain:
        raise InputError(f"{source.name} is a NetCDF file inside another. Unpack it first.")
    if source.head.startswith(classic_netcdf.SIGNATURES):
        classic_netcdf.refuse_if_cut_short(source)
    try:
        with open_netcdf(source.path.resolve()) as tree:
            if "survey" not in tree.children:
                return _read_variable(source, tree.to_dataset(), request)
        attributes, groups = read_groups(source.path, "a survey")
        check_version(attributes, source.name)
        survey = survey_from_groups(groups)
    except (InputError, NoAsciiFolderError):
        raise
    except DAMAGE as problem:
        raise InputError(f"{source.name} is damaged or cut short ({problem}).") from None
    if request.min_count is not None and request.min_count > 1:
        raise InputError(f"{source.name} holds presences, and no counts to compare with min_count.")
    bundle = Bundle(occurrences_of(survey).cells(), survey.samples, survey.taxonomy, survey.traits)
    counts = labelled_counts(source, bundle, request, "A pytrace survey in NetCDF")
    counts.tree = survey.tree
    counts.is_saved_survey = True
    counts.notes += notes_in(groups["survey"])
    if survey.total_count is not None and counts.samples == list(survey.samples.index):  # not turned round
        counts.totals = survey.total_count.to_numpy(float)
    return counts
