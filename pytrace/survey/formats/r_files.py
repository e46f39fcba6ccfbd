"""R's .rds and .RData files."""

from dataclasses import replace

import pandas as pd

from pytrace.errors import InputError, advise, listing
from pytrace.survey.formats.counts import Counts, Request, choose
from pytrace.survey.formats.frames import read_frame
from pytrace.survey.formats.labelled import labelled_counts
from pytrace.survey.formats.zipped import USE_TREE
from pytrace.survey.labels import aligned, index_of, is_unlabelled, with_ids
from pytrace.survey.r_objects import r_dates, r_experiments, r_lists, r_matrices, r_tables, r_trees
from pytrace.survey.r_objects.r_values import RValue, parse
from pytrace.survey.tables.source import Source
from pytrace.survey.taxonomy import tidy_taxonomy

_Tables = dict[tuple[str, ...], RValue]
"""By their paths through lists, such as ("spider", "abund")."""


def _tables(source: Source) -> _Tables:
    objects = parse(source.read(), source.name)
    if list(objects) == [""]:  # an .rds file
        if objects[""].inherits("phylo"):
            raise InputError(f"{source.name} is a tree, and not a table. {USE_TREE}")
        if not r_lists.is_readable(objects[""]):
            objects = dict(objects[""].items())
    tables = r_lists.tables_in(objects)
    if not tables:
        raise InputError(f"{source.name} holds no matrix, data frame or phyloseq object.")
    return tables


def _named_by(part: str, tables: _Tables) -> _Tables:
    """The table or the list that `part` names: by its whole path, or failing that by the path's end."""
    for start in range(r_lists.MAX_DEPTH + 1):
        found = {
            path: table
            for path, table in tables.items()
            if any("$".join(path[start:end]) == part for end in range(start + 1, len(path) + 1))
        }
        if found:
            return found
    return {}


def _candidates(source: Source) -> _Tables:
    """The outermost tables, among those that the path allows."""
    tables = _tables(source)
    allowed = tables if source.part is None else _named_by(source.part, tables)
    if not allowed:
        choose(source.name, "table", ["$".join(path) for path in tables], source.part)  # which refuses
    depth = min(map(len, allowed))
    found = {path: table for path, table in allowed.items() if len(path) == depth}
    passed_over = [path for path in allowed if len(path) > depth and r_lists.is_named_as_counts(path[-1])]
    experiments = [path for path, table in found.items() if r_experiments.is_experiment(table)]
    if source.part is None and len(found) == len(experiments) + 1:
        passed_over += experiments
        found = {path: table for path, table in found.items() if path not in experiments}
    if passed_over and len(found) == 1:
        name = "$".join(next(iter(found)))
        advise(
            f"The table {name!r} of {source.name} was read, and not {listing(map('$'.join, passed_over))}. "
            f"Choose with a path such as '{source.name}#{name}'."
        )
    return found


def _only(source: Source, tables: _Tables) -> RValue:
    by_name = {"$".join(path): table for path, table in tables.items()}
    return by_name[choose(source.name, "table", list(by_name), None)]


def _advise_on_zones(source: Source, value: RValue) -> None:
    columns = r_experiments.column_data(value) or value.part("sam_data") or value
    if value.inherits("Hmsc"):
        columns = value.part("XData") or value
    zoneless = [name for name, column in columns.items() if r_dates.has_no_zone(column)]
    if zoneless:
        advise(
            f"The times in {listing(zoneless)} of {source.name} have no time zone, so they are read in this "
            'computer\'s, as R would. To fix the zone in R, set attr(times, "tzone").'
        )


def r_object(source: Source) -> RValue:
    """The table in the file. Beside a single other table, a SummarizedExperiment is read only if it is asked for."""
    value = _only(source, _candidates(source))
    _advise_on_zones(source, value)
    return value


def _read_object(source: Source, value: RValue, request: Request) -> Counts:
    _advise_on_zones(source, value)
    if r_tables.is_frame(value):
        table = r_tables.frame(value, source.name, holds_counts=True)
        return read_frame(source.name, table, request, "An R data frame.")
    note = f"An R {(value.texts('class') or ['matrix'])[0]}"
    if not r_tables.is_bundle(value):
        request = replace(request, species_in=request.species_in or r_matrices.side_of_species(value))
        matrix = r_tables.Bundle(r_tables.cells(value, source.name), is_oriented=False)
        return labelled_counts(source, matrix, request, note)
    counts = labelled_counts(source, r_tables.bundle(value, source.name), request, note)
    if not request.has_tree:
        counts.tree = r_trees.brought_tree(value, source.name, counts.species)
    return counts


def _row_names(table: pd.DataFrame | None) -> frozenset[str]:
    """Numbers are left out, since they name the rows of any table."""
    ids = index_of([] if table is None else table.index, "")
    return frozenset(id_ for id_ in ids if not id_.isdecimal())


def _with_evidence(request: Request, value: RValue, sides: dict[str, pd.DataFrame]) -> Request:
    """The other members tell which way round the counts are: by their ids, or else by their length."""
    samples = sides.get("samples")
    species_ids = _row_names(sides.get("traits")) | _row_names(sides.get("taxonomy"))
    request = replace(
        request,
        sample_ids=request.sample_ids | _row_names(samples),
        species_ids=request.species_ids | species_ids,
    )
    if samples is None or request.species_in or request.sample_ids or not r_matrices.is_matrix(value):
        return request
    fits_rows, fits_columns = (length == len(samples) for length in r_matrices.shape_of(value, "The counts"))
    if fits_rows == fits_columns:
        return request
    return replace(request, species_in="columns" if fits_rows else "rows")


def _matched(table: pd.DataFrame, ids: list[str], axis: str, what: str) -> pd.DataFrame:
    """By ids where both have them. The tables of a list are otherwise in one order."""
    index = index_of(ids, axis)
    are_numbers = index.equals(index_of(range(1, len(ids) + 1), axis))
    if not are_numbers:
        table = with_ids(table, index, axis, what)
    by_position = is_unlabelled(table.index) or (are_numbers and not index.isin(table.index).all())
    if by_position and len(table) == len(ids):
        return table.set_axis(index)
    return aligned(table, index, what, gaps_allowed=axis == "species")


def _attach(counts: Counts, role: str, table: pd.DataFrame, what: str) -> None:
    if not counts.lists_empty_samples:  # the order of a long table's ids is no guide, and it may lack samples
        axis, ids = ("sample", counts.samples) if role == "samples" else ("species", counts.species)
        table = with_ids(table, index_of(ids, axis), axis, what)
        if not index_of(ids, axis).isin(index_of(table.index, axis)).any() or is_unlabelled(table.index):
            raise InputError(f"It has none of the {axis} ids.")
        if role == "samples":
            counts.events = table
            return
    if role == "traits":
        counts.traits = _matched(table, counts.species, "species", what)
    elif role == "taxonomy":
        counts.taxonomy = tidy_taxonomy(_matched(table, counts.species, "species", what))
    else:
        table = _matched(table, counts.samples, "sample", what)
        own = counts.covariates
        counts.covariates = table if own is None else table.join(own.loc[:, ~own.columns.isin(table.columns)])


def _read_list(source: Source, members: dict[str, RValue], roles: r_lists.Roles, request: Request) -> Counts:
    sides = {
        role: r_tables.frame(members[name], f"The member {name!r} of {source.name}")
        for role, name in roles.sides.items()
        if members[name].kind != "S4"
    }
    value = members[roles.counts]
    counts = _read_object(source, value, _with_evidence(request, value, sides))
    counts.notes.append(f"The counts are the member {roles.counts!r} of a list.")
    for role, table in sides.items():
        name = roles.sides[role]
        _advise_on_zones(source, members[name])
        try:
            _attach(counts, role, table, f"member {name!r}")
        except InputError as problem:
            advise(
                f"The member {name!r} of {source.name} does not fit the counts, and is not used. {problem}"
            )
        else:
            counts.notes.append(f"Its member {name!r} gives the {role.replace('samples', 'covariates')}.")
    unused = [name for name in members if name not in (roles.counts, *(roles.sides[role] for role in sides))]
    if unused:
        advise(
            f"The counts of {source.name} were taken from {roles.counts!r}, and {listing(unused)} not used. "
            f"Name a table with a path such as '{source.name}#{unused[0]}'."
        )
    return counts


def read_r(source: Source, request: Request) -> Counts:
    """A data frame or a matrix; a list of them; or a phyloseq, SummarizedExperiment or Hmsc object with its tree."""
    tables = _candidates(source)
    members = {path[-1]: table for path, table in tables.items()}
    (owner, *other_owners) = {path[:-1] for path in tables}
    # The objects of a workspace need not belong together, as the members of one list do.
    is_one_list = not other_owners and (owner or not source.head.startswith(b"RD"))
    roles = r_lists.roles(members) if is_one_list and len(members) > 1 else None
    if roles is None:
        return _read_object(source, _only(source, tables), request)
    return _read_list(source, members, roles, request)
