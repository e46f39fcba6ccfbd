"""The options that name rows and columns: `species_columns` and `annotations`."""

from collections.abc import Iterable, Sequence

from pytrace.errors import InputError, listing
from pytrace.survey.tables.source import splits


def _column_range(header: Sequence[str], text: str, first_column: int) -> list[int] | None:
    """The columns of a range such as "first:last", with either end optional. None if it is no such range."""
    for before, after in splits(text, ":"):
        first = before.strip()
        last = after.strip()
        if (first and first not in header) or (last and last not in header):
            continue
        start = header.index(first) if first else first_column
        stop = header.index(last) + 1 if last else len(header)
        return list(range(start, stop))
    return None


def chosen_columns(
    name: str, header: Sequence[str], chosen: str | Sequence[str], first_column: int
) -> list[int]:
    """The columns that `species_columns` asks for. A range with no start begins at `first_column`."""
    if not isinstance(chosen, Iterable):
        raise InputError(
            f"species_columns takes names of columns, or a range such as 'first:last', not {chosen!r}."
        )
    if isinstance(chosen, str) and chosen not in header:
        in_range = _column_range(header, chosen, first_column)
        if in_range is not None:
            return in_range
    wanted = [chosen] if isinstance(chosen, str) else [str(column) for column in chosen]
    known = set(header)
    unknown = [column for column in wanted if column not in known]
    if unknown:
        raise InputError(f"{name} has no column {listing(unknown)}. It starts with {listing(header, 8)}.")
    asked_for = set(wanted)
    return [k for k, column in enumerate(header) if column in asked_for]


def check_annotations(name: str, declared: Iterable[str] | None, *sides: Sequence[str]) -> None:
    """Refuse a name in `annotations` that is neither a row's nor a column's."""
    unknown = sorted(set(declared or ()).difference(*sides))
    if unknown:
        raise InputError(f"{name} has no row or column {listing(unknown)}, which `annotations` names.")
