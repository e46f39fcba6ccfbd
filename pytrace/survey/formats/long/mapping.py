"""The option `columns`, which names the columns of a long table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pytrace.errors import InputError, listing
from pytrace.survey import names
from pytrace.survey.formats.counts import Request
from pytrace.survey.tables.table import NoCountsError, Table, tidy

MAX_COLUMNS_SHOWN = 30
"""How many headers a message lists: all of them in most tables, without filling the screen."""

_ROLES = ("sample", "species", "count")
_EXAMPLE = "columns={'sample': 'plot', 'species': 'taxon', 'count': 'cover'}"


@dataclass(frozen=True)
class Chosen:
    """The positions of the columns that the user named."""

    sample: tuple[int, ...] = ()
    species: int | None = None
    count: int | None = None
    settles_count: bool = False
    """Whether "count" was given, if only as None: the table has no counts."""

    def positions(self) -> list[int]:
        return [k for k in (*self.sample, self.species, self.count) if k is not None]


def _names_for(role: str, given: object) -> list[str]:
    if given is None and role == "count":
        return []
    listed: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(f"In `columns`, {role!r} must be the name of a column, not {given!r}.")
    if len(listed) > 1 and role != "sample":
        raise InputError(f"In `columns`, {role!r} must be one column. Only 'sample' may be several.")
    return listed


def named_columns(request: Request) -> dict[str, list[str]]:
    """The names given for each role, once the option is found to be well formed."""
    columns: object = request.columns
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError(
            f"`columns` must say which column has which role, as in {_EXAMPLE}. "
            "The columns of a wide table are chosen with `species_columns`."
        )
    unknown = [role for role in columns if role not in _ROLES]
    if unknown:
        raise InputError(
            f"`columns` has no role {listing(unknown)}. Its roles are {listing(_ROLES)}, as in {_EXAMPLE}."
        )
    return {role: _names_for(role, given) for role, given in columns.items()}


def check_columns(request: Request) -> None:
    """Refuse a malformed `columns`, or one beside an option for another kind of table."""
    if request.columns is None:
        return
    named_columns(request)
    conflicts = {
        "layout='wide'": request.layout == "wide",
        "`species_in`": request.species_in is not None,
        "`species_columns`": request.species_columns is not None,
        "`annotations`": request.annotations is not None,
        "`label`": request.label is not None,
    }
    for option, is_given in conflicts.items():
        if is_given:
            raise InputError(f"`columns` is for a long table, and {option} is not. Give only one of them.")


def refuse_columns(request: Request, name: str, what: str) -> None:
    """For a file that is `what`, and so no long table."""
    if request.columns is not None:
        raise InputError(f"{name} is {what}, not a long table, so `columns` does not apply. Leave it out.")


def _position_of(table: Table, role: str, name: str) -> int:
    """By exact name, or else without case and punctuation, which R changes."""
    matches = [k for k, header in enumerate(table.header) if header == tidy(name)]
    if not matches and names.key(name):
        matches = [k for k in range(len(table.header)) if table.key(k) == names.key(name)]
    if not matches:
        raise NoCountsError(
            f"{table.name} has no column {name!r}, which `columns` names as the {role}. "
            f"Its columns are {listing(filter(None, table.header), MAX_COLUMNS_SHOWN)}."
        )
    if len(matches) > 1:
        raise InputError(f"{table.name} has {len(matches)} columns named like {name!r}. Rename all but one.")
    return matches[0]


def chosen_columns(table: Table, request: Request) -> Chosen:
    found = {}
    for role, listed in named_columns(request).items():
        found[role] = [_position_of(table, role, name) for name in listed]
    chosen = Chosen(
        sample=tuple(found.get("sample", ())),
        species=next(iter(found.get("species", ())), None),
        count=next(iter(found.get("count", ())), None),
        settles_count="count" in found,
    )
    used = chosen.positions()
    for k in used:
        if used.count(k) > 1:
            raise InputError(f"`columns` names {table.header[k]!r} twice. A column can have only one role.")
    return chosen
