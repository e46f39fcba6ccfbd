"""What every reader is asked, and what it hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Floats
from pytrace.survey import names
from pytrace.survey.trees.tree import Tree

MAX_CHOICES_SHOWN = 20
"""How many sheets, labels or objects a message lists: all of them in most files, without filling the screen."""
MIN_SHARE_DIFFERENCE = 0.5
"""Where known ids stand both down and across a table, as 1, 2, 3 may by chance, one side's share must lead by this."""


@dataclass(frozen=True)
class Request:
    """The options of `read_survey`, and every text in the other tables that could be an id."""

    layout: str | None = None
    species_in: str | None = None
    species_columns: str | Sequence[str] | None = None
    min_count: float | None = None
    label: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str] | None = None
    missing: str | None = None
    sample_ids: frozenset[str] = frozenset()
    species_ids: frozenset[str] = frozenset()
    has_tree: bool = False
    """Whether a tree was given, so that one in the file is of no use."""


@dataclass
class Counts:
    """A survey as one file gives it, before other tables are joined to it."""

    values: sparse.coo_array
    """(sample, species), NaN where missing. Repeated cells add up."""
    samples: list[str]
    species: list[str]
    covariates: pd.DataFrame | None = None
    taxonomy: pd.DataFrame | None = None
    traits: pd.DataFrame | None = None
    tree: Tree | None = None
    """With its tips matched to the species already."""
    events: pd.DataFrame | None = None
    """A sample table that came in the same archive, and may list further samples."""
    totals: Floats | None = None
    """Each sample's total count, from a file that holds presences beside it."""
    lists_empty_samples: bool = True
    """False for a long table, which has no row for a sample in which nothing was found."""
    has_sample_ids: bool = True
    """False where the file names no samples, and `samples` only numbers its rows from 1."""
    notes: list[str] = field(default_factory=list)
    """Sentences on how the file was understood."""


def _ids_are_in_rows(ids: frozenset[str], rows: Sequence[str], columns: Sequence[str]) -> bool | None:
    """Whether these ids name the rows or the columns. None if that is unclear."""
    row_share = len(ids.intersection(rows)) / len(rows)
    column_share = len(ids.intersection(columns)) / len(columns)
    on_one_side_only = (row_share > 0) != (column_share > 0)
    if on_one_side_only or abs(row_share - column_share) > MIN_SHARE_DIFFERENCE:
        return row_share > column_share
    return None


def species_are_rows(
    name: str, rows: Sequence[str], columns: Sequence[str], request: Request, marked: bool | None = None
) -> bool:
    """Settle a table's orientation. `marked` is what its format or its headers say, if anything."""
    if request.species_in is not None:
        return request.species_in == "rows"
    samples_in_rows = _ids_are_in_rows(request.sample_ids, rows, columns)
    if samples_in_rows is not None:
        return not samples_in_rows
    species_in_rows = _ids_are_in_rows(request.species_ids, rows, columns)
    if species_in_rows is not None:
        return species_in_rows
    if marked is not None:
        return marked
    rows_look_like_species = names.look_like_species(rows)
    if rows_look_like_species != names.look_like_species(columns):
        return rows_look_like_species
    advise(
        f"{name}: the rows ({listing(rows, 2)}) were taken as samples and the columns ({listing(columns, 2)}) "
        "as species. If it is the other way round, pass species_in='rows' (--species-in rows)."
    )
    return False


def choose(name: str, what: str, offered: Sequence[str], chosen: str | None) -> str:
    """One of a file's sheets, labels or objects."""
    if chosen is None and len(offered) == 1:
        return offered[0]
    if chosen in offered:
        return str(chosen)
    problem = f"holds several {what}s" if chosen is None else f"has no {what} {chosen!r}"
    if what == "label":
        how = "the option `label`"
    else:
        example = offered[-1] if offered else ""
        how = f"a path such as '{name}#{example}'"
    raise InputError(f"{name} {problem}. Choose among {listing(offered, MAX_CHOICES_SHOWN)}, with {how}.")
