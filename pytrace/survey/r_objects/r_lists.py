"""A list of tables, in which packages such as ade4, mvabund and gllvm keep a survey."""

from dataclasses import dataclass

from pytrace.survey import names
from pytrace.survey.r_objects import r_matrices, r_tables
from pytrace.survey.r_objects.r_values import NUMERIC_KINDS, RValue

MAX_DEPTH = 4
"""Of lists within lists that are searched for tables. A workspace's results may nest far deeper."""

# The members' names in the data sets and arguments of ade4, gllvm, mvabund, Hmsc, boral and vegan.
_COUNTS = ("y", "abund", "abundance", "abundances", "abun", "spe", "comm", "community", "com", "counts",
           "otu", "otus", "otutable", "otutab", "asvtable", "seqtab", "fau", "veg")  # fmt: skip
_MEMBERS = {
    "samples": ("x", "xenv", "xdata", "env", "envir", "environment", "mil", "covariates", "meta", "metadata",
                "samples", "sampledata"),
    "traits": ("tr", "trdata", "trait", "traits"),
    "taxonomy": ("tax", "taxo", "taxonomy", "taxtable"),
}  # fmt: skip
_NEVER_COUNTS = ("xy", "coords", "coordinates", "studydesign", "design", *sum(_MEMBERS.values(), ()))


def is_readable(value: RValue) -> bool:
    return r_tables.is_table(value) or r_tables.is_bundle(value)


def tables_in(objects: dict[str, RValue], depth: int = MAX_DEPTH) -> dict[tuple[str, ...], RValue]:
    """Each table by its path, such as ("spider", "abund") for spider$abund."""
    found: dict[tuple[str, ...], RValue] = {}
    for name, value in objects.items():
        if is_readable(value):
            found[(name,)] = value
        elif depth and not value.inherits("phylo", "hclust"):  # whose matrices of edges would pass for tables
            inner = tables_in(dict(value.items()), depth - 1)
            found |= {(name, *path): table for path, table in inner.items()}
    return found


def _may_hold_counts(table: RValue) -> bool:
    if r_tables.is_frame(table):
        return any(column.kind in NUMERIC_KINDS and not column.inherits("factor") for column in table.data)
    return r_tables.is_bundle(table) or r_matrices.holds_numbers(table)


def is_named_as_counts(name: str) -> bool:
    return names.key(name) in _COUNTS


@dataclass
class Roles:
    """The names of a list's members."""

    counts: str
    sides: dict[str, str]
    """For any of "samples", "traits" and "taxonomy"."""


def roles(members: dict[str, RValue]) -> Roles | None:
    """The counts are the one table that is named so, or else the only one that could be. None if that is unclear."""
    candidates = [name for name in members if is_named_as_counts(name)] or [
        name
        for name, table in members.items()
        if _may_hold_counts(table) and names.key(name) not in _NEVER_COUNTS
    ]
    if len(candidates) != 1:
        return None
    found = Roles(candidates[0], {})
    for role, usual_names in _MEMBERS.items():
        named = [name for name in members if names.key(name) in usual_names and name != found.counts]
        if len(named) == 1:
            found.sides[role] = named[0]
    return found
