"""Where Bioconductor's SummarizedExperiment keeps its parts. Species are its rows, and samples its columns."""

import re

import numpy as np

from pytrace.errors import InputError, advise, listing
from pytrace.survey import names
from pytrace.survey.r_objects.r_values import RValue

# Ranks between the usual ones, and the numbered ranks of phyloseq's import functions.
_RANK = re.compile(
    rf"(super|sub|infra)?({'|'.join(names.RANKS)}|division|tribe)|strain|(rank|ta)\d+|{'|'.join(names.LINEAGE)}"
)


def is_experiment(value: RValue) -> bool:
    """By its slots, since a saved object names only its own class, which may be any of many subclasses."""
    return value.kind == "S4" and "assays" in value.attributes and "colData" in value.attributes


def is_rank(column: str) -> bool:
    """Whether a column of rowData is part of the taxonomy.

    >>> is_rank("Subfamily"), is_rank("size")
    (True, False)
    """
    return _RANK.fullmatch(names.key(column)) is not None


def _slot(value: RValue, *path: str) -> RValue | None:
    """As value@first@second, or None if any step is missing."""
    found: RValue | None = value
    for name in path:
        found = None if found is None else found.part(name)
    return found


def assay(experiment: RValue, what: str) -> RValue:
    """The assay called "counts", or else the first."""
    assays = _slot(experiment, "assays", "data", "listData")
    if assays is None:  # older releases kept them in an environment
        raise InputError(f"The assays of {what} are in an old form. In R, call updateObject() on it first.")
    if assays.kind != "list" or not assays.data:
        raise InputError(f"{what} has no assay.")
    counts = assays.part("counts")
    if counts is not None:
        return counts
    if len(assays.data) > 1:
        offered = listing(assays.texts("names") or range(1, len(assays.data) + 1))
        advise(f"No assay of {what} is called 'counts', so the first of {offered} was read.")
    first: RValue = assays.data[0]
    return first


def _names(value: RValue | None) -> list[str] | None:
    return list(value.data) if value is not None and value.kind == "character" else None


def row_names(experiment: RValue) -> list[str] | None:
    """Renaming the rows does not rename those of the assays, so theirs may be out of date."""
    found = (
        _slot(experiment, "NAMES")
        or _slot(experiment, "rowRanges", "partitioning", "NAMES")
        or _slot(experiment, "rowRanges", "ranges", "NAMES")
    )
    return _names(found)


def column_names(experiment: RValue) -> list[str] | None:
    return _names(_slot(experiment, "colData", "rownames"))


def _as_data_frame(table: RValue | None) -> RValue | None:
    """S4Vectors' DataFrame as R's own, without row names. None if it has no columns."""
    if table is None:
        return None
    columns = table.part("listData")
    n_rows = table.numbers("nrows")
    if columns is None or len(n_rows) != 1 or not columns.items():
        return None
    automatic_names = RValue("integer", np.array([np.nan, -n_rows[0]]))
    return RValue("list", columns.data, columns.attributes | {"row.names": automatic_names})


def row_data(experiment: RValue) -> RValue | None:
    """An object that can hold genomic ranges keeps these with them, even if it has no ranges."""
    owner = experiment.part("rowRanges") or experiment
    return _as_data_frame(owner.part("elementMetadata"))


def column_data(experiment: RValue) -> RValue | None:
    return _as_data_frame(experiment.part("colData"))
