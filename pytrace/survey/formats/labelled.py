"""Files whose tables are already typed: R's .rds and .RData, and NetCDF."""

from typing import Any

import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.support.netcdf import DAMAGE, check_version, read_groups
from pytrace.survey.formats.counts import Counts, Request, choose, species_are_rows
from pytrace.survey.formats.zipped import USE_TREE
from pytrace.survey.labels import checked_ids, is_unlabelled
from pytrace.survey.matrices import cells_of, with_samples_in_rows
from pytrace.survey.r_objects import r_experiments, r_tables, r_trees
from pytrace.survey.r_objects.r_tables import Bundle
from pytrace.survey.r_objects.r_values import RValue, parse
from pytrace.survey.survey import occurrences_of, survey_from_groups
from pytrace.survey.tables.source import Source, check_size


def _ids(given: "pd.Index[Any] | None", count: int, name: str, source: Source) -> list[str]:
    """The ids that were given, or else numbers from 1."""
    ids = range(1, count + 1) if given is None else given
    return list(checked_ids(ids, name, source.name))


def _labelled(table: pd.DataFrame | None, ids: list[str]) -> pd.DataFrame | None:
    """A table that came with the counts, and has no ids of its own, is in their order."""
    if table is not None and is_unlabelled(table.index):
        return table.set_axis(pd.Index(ids))
    return table


def _counts(source: Source, bundle: Bundle, request: Request, note: str) -> Counts:
    cells = bundle.counts
    n_rows, n_columns = cells.values.shape
    rows = _ids(cells.samples, n_rows, "sample", source)
    columns = _ids(cells.species, n_columns, "species", source)
    may_be_transposed = not bundle.is_oriented and n_rows > 0 and n_columns > 0
    if may_be_transposed and species_are_rows(source.name, rows, columns, request):
        values = sparse.coo_array(cells.values.T)
        return Counts(values, samples=columns, species=rows, notes=[f"{note}, with species in rows."])
    return Counts(
        cells.values,
        samples=rows,
        species=columns,
        covariates=_labelled(bundle.samples, rows),
        taxonomy=_labelled(bundle.taxonomy, columns),
        traits=_labelled(bundle.traits, columns),
        notes=[f"{note}."],
    )


def _is_readable(value: RValue) -> bool:
    return r_tables.is_table(value) or r_tables.is_bundle(value)


def _readable_objects(source: Source) -> dict[str, RValue]:
    """In an .RData file or a named list there may be several to choose from."""
    objects = parse(source.read(), source.name)
    is_rds = list(objects) == [""]
    if is_rds and objects[""].inherits("phylo"):  # or its matrix of edges would pass for the table
        raise InputError(f"{source.name} is a tree, and not a table. {USE_TREE}")
    if is_rds and not _is_readable(objects[""]):
        objects = dict(objects[""].items())
    tables = {name: value for name, value in objects.items() if _is_readable(value)}
    if not tables:
        raise InputError(f"{source.name} holds no matrix, data frame or phyloseq object.")
    return tables


def r_object(source: Source) -> RValue:
    """The table in the file. Beside a single other table, a SummarizedExperiment is read only if it is asked for."""
    tables = _readable_objects(source)
    experiments = [name for name, value in tables.items() if r_experiments.is_experiment(value)]
    others = [name for name in tables if name not in experiments]
    if source.part is None and experiments and len(others) == 1:
        advise(
            f"The table {others[0]!r} of {source.name} was read, and not {listing(experiments)}. "
            f"Choose with a path such as '{source.name}#{others[0]}'."
        )
        return tables[others[0]]
    return tables[choose(source.name, "table", list(tables), source.part)]


def read_r(source: Source, value: RValue, request: Request) -> Counts:
    """A matrix, or a phyloseq, SummarizedExperiment or Hmsc object with the tree that it may hold."""
    bundle = r_tables.bundle(value, source.name)
    classes = value.texts("class") or ["matrix"]
    counts = _counts(source, bundle, request, f"An R {classes[0]}")
    if not request.has_tree:
        counts.tree = r_trees.brought_tree(value, source.name, counts.species)
    return counts


def _read_variable(source: Source, dataset: xr.Dataset, request: Request) -> Counts:
    """A two-dimensional variable. Those that run along its rows alone are the covariates."""
    offered = [str(name) for name in dataset if dataset[name].ndim == 2]
    chosen = choose(source.name, "two-dimensional variable", offered, source.part)
    check_size(dataset[chosen].nbytes, source.name)
    array = with_samples_in_rows(dataset[chosen])
    row_dimension = array.dims[0]
    covariates = {}
    for name in dataset.variables:
        if name != row_dimension and dataset[name].dims == (row_dimension,):
            covariates[str(name)] = dataset[name].values
    bundle = Bundle(
        cells_of(array),
        samples=pd.DataFrame(covariates) if covariates else None,
        is_oriented="sample" in array.dims or "species" in array.dims,
    )
    return _counts(source, bundle, request, f"NetCDF, at the variable {chosen!r}")


def read_netcdf(source: Source, request: Request) -> Counts:
    """A saved survey or fit, or any file with a variable over samples and species."""
    if not source.is_plain:
        raise InputError(f"{source.name} is a NetCDF file inside another. Unpack it first.")
    try:
        with xr.open_datatree(source.path.resolve(), engine="netcdf4") as tree:
            if "survey" not in tree.children:
                return _read_variable(source, tree.to_dataset(), request)
        attributes, groups = read_groups(source.path, "a survey")
        check_version(attributes, source.name)
        survey = survey_from_groups(groups)
    except InputError:
        raise
    except DAMAGE as problem:
        raise InputError(f"{source.name} is damaged or cut short ({problem}).") from None
    if request.min_count is not None and request.min_count > 1:
        raise InputError(f"{source.name} holds presences, and no counts to compare with min_count.")
    bundle = Bundle(occurrences_of(survey).cells(), survey.samples, survey.taxonomy, survey.traits)
    counts = _counts(source, bundle, request, "A pytrace survey in NetCDF")
    counts.tree = survey.tree
    if survey.total_count is not None and counts.samples == list(survey.samples.index):  # not turned round
        counts.totals = survey.total_count.to_numpy(float)
    return counts
