"""What every reader is asked, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.survey import names


@dataclass(frozen=True)
class Request:
    """The options of `read_survey`, and every text in the other tables that could be an id."""

    layout: str | None = None
    species_in: str | None = None
    species_columns: str | Sequence[str] | None = None
    min_count: float | None = None
    label: str | None = None
    encoding: str | None = None
    sample_ids: frozenset[str] = frozenset()
    species_ids: frozenset[str] = frozenset()


@dataclass
class Counts:
    values: sparse.coo_array
    """(sample, species), NaN where missing. Repeated cells add up."""
    samples: list[str]
    species: list[str]
    covariates: pd.DataFrame | None = None
    taxonomy: pd.DataFrame | None = None
    traits: pd.DataFrame | None = None
    events: pd.DataFrame | None = None
    """A sample table that came in the same archive, and may list further samples."""
    lists_empty_samples: bool = True
    notes: list[str] = field(default_factory=list)


def species_are_rows(
    name: str, rows: Sequence[str], columns: Sequence[str], request: Request, marked: bool | None = None
) -> bool:
    """Settle a table's orientation. `marked` is what its format or its headers say, if anything."""
    if request.species_in is not None:
        return request.species_in == "rows"
    for ids, in_rows in ((request.sample_ids, False), (request.species_ids, True)):
        down, across = (len(ids.intersection(side)) / len(side) for side in (rows, columns))
        if abs(down - across) > 0.5 or (down > 0) != (across > 0):
            return in_rows == (down > across)
    if marked is not None:
        return marked
    if names.look_like_species(rows) != names.look_like_species(columns):
        return names.look_like_species(rows)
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
    problem = f"has no {what} {chosen!r}" if chosen is not None else f"holds several {what}s"
    how = (
        "the option `label`"
        if what == "label"
        else f"a path such as '{name}#{offered[-1] if offered else ''}'"
    )
    raise InputError(f"{name} {problem}. Choose among {listing(offered, 20)}, with {how}.")
