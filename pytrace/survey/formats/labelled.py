"""Files whose tables are already typed: R's .rds and .RData, and NetCDF."""

from typing import Any

import pandas as pd
import xarray as xr
from scipy import sparse

from pytrace.errors import InputError
from pytrace.support.netcdf import DAMAGE, check_version, read_groups
from pytrace.survey.formats.counts import Counts, Request, choose, species_are_rows
from pytrace.survey.labels import checked_ids, is_unlabelled
from pytrace.survey.matrices import cells_of
from pytrace.survey.r_objects import r_tables
from pytrace.survey.r_objects.r_values import RValue, parse
from pytrace.survey.survey import occurrences_of, survey_from_groups
from pytrace.survey.tables.source import Source, check_size


def _ids(given: "pd.Index[Any] | None", count: int, name: str, source: Source) -> list[str]:
    return list(checked_ids(range(1, count + 1) if given is None else given, name, source.name))


def _counts(source: Source, bundle: r_tables.Bundle, request: Request, note: str) -> Counts:
    cells = bundle.counts
    samples, species = (
        _ids(*side, source)
        for side in zip(
            (cells.samples, cells.species), cells.values.shape, ("sample", "species"), strict=True
        )
    )
    if (
        not bundle.is_oriented
        and samples
        and species
        and species_are_rows(source.name, samples, species, request)
    ):
        return Counts(
            sparse.coo_array(cells.values.T), species, samples, notes=[f"{note}, with species in rows."]
        )

    def by_id(table: pd.DataFrame | None, ids: list[str]) -> pd.DataFrame | None:
        return table.set_axis(pd.Index(ids)) if table is not None and is_unlabelled(table.index) else table

    tables = by_id(bundle.samples, samples), by_id(bundle.taxonomy, species), by_id(bundle.traits, species)
    return Counts(cells.values, samples, species, *tables, notes=[f"{note}."])


def r_object(source: Source) -> RValue:
    """The table in the file. In an .RData file or a named list there may be several to choose from."""
    objects = parse(source.read(), source.name)
    if list(objects) == [""] and not r_tables.is_table(objects[""]) and not r_tables.is_bundle(objects[""]):
        objects = dict(objects[""].items())
    tables = {
        name: value
        for name, value in objects.items()
        if r_tables.is_table(value) or r_tables.is_bundle(value)
    }
    if not tables:
        raise InputError(f"{source.name} holds no matrix, data frame or phyloseq object.")
    return tables[choose(source.name, "table", list(tables), source.part)]


def read_r(source: Source, value: RValue, request: Request) -> Counts:
    return _counts(
        source,
        r_tables.bundle(value, source.name),
        request,
        f"An R {(value.texts('class') or ['matrix'])[0]}",
    )


def read_netcdf(source: Source, request: Request) -> Counts:
    """A saved survey or fit, or any file with a variable over samples and species."""
    if not source.is_plain:
        raise InputError(f"{source.name} is a NetCDF file inside another. Unpack it first.")
    try:
        with xr.open_datatree(source.path.resolve(), engine="netcdf4") as tree:
            is_ours, root = "survey" in tree.children, tree.to_dataset()
            if not is_ours:
                name = choose(
                    source.name,
                    "two-dimensional variable",
                    [str(n) for n in root if root[n].ndim == 2],
                    source.part,
                )
                check_size(root[name].nbytes, source.name)
                array = (
                    root[name].T
                    if root[name].dims[0] == "species" or root[name].dims[1] == "sample"
                    else root[name]
                )
                beside = {
                    str(n): root[n].values
                    for n in root.variables
                    if root[n].dims == array.dims[:1] and n != array.dims[0]
                }
                is_oriented = bool({"sample", "species"} & set(array.dims))
                bundle = r_tables.Bundle(
                    cells_of(array), pd.DataFrame(beside) if beside else None, is_oriented=is_oriented
                )
                return _counts(source, bundle, request, f"NetCDF, at the variable {name!r}")
        attributes, groups = read_groups(source.path, "a survey")
        check_version(attributes, source.name)
        survey = survey_from_groups(groups)
    except InputError:
        raise
    except DAMAGE as problem:
        raise InputError(f"{source.name} is damaged or cut short ({problem}).") from None
    if (request.min_count or 1) > 1:
        raise InputError(f"{source.name} holds presences, and no counts to compare with min_count.")
    return _counts(
        source,
        r_tables.Bundle(occurrences_of(survey).cells(), survey.samples, survey.taxonomy, survey.traits),
        request,
        "A pytrace survey in NetCDF",
    )
