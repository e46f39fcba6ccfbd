"""Whether a wide table has its species in rows or in columns."""

from collections.abc import Sequence

from pytrace.errors import InputError, advise, listing
from pytrace.survey import names
from pytrace.survey.formats.counts import Request
from pytrace.survey.roles.evidence import EDGE_LINES
from pytrace.survey.roles.vocabulary import ANNOTATIONS, hints_at_annotation

MIN_SHARE_DIFFERENCE = 0.5
"""Where known ids stand both down and across a table, as 1, 2, 3 may by chance, one side's share must lead by this."""


def _ids_are_in_rows(ids: frozenset[str], rows: Sequence[str], columns: Sequence[str]) -> bool | None:
    """Whether these ids name the rows or the columns. None if that is unclear."""
    row_share = len(ids.intersection(rows)) / len(rows)
    column_share = len(ids.intersection(columns)) / len(columns)
    on_one_side_only = (row_share > 0) != (column_share > 0)
    if on_one_side_only or abs(row_share - column_share) > MIN_SHARE_DIFFERENCE:
        return row_share > column_share
    return None


def _by_other_tables(rows: Sequence[str], columns: Sequence[str], request: Request) -> bool | None:
    samples_in_rows = _ids_are_in_rows(request.sample_ids, rows, columns)
    if samples_in_rows is not None:
        return not samples_in_rows
    return _ids_are_in_rows(request.species_ids, rows, columns)


def _by_ids(rows: Sequence[str], columns: Sequence[str], *, surely: bool) -> bool | None:
    """Whether only the rows, or only the columns, are named as species are."""
    if names.look_like_species(rows) != names.look_like_species(columns):
        species_side = rows if names.look_like_species(rows) else columns
        if not surely or names.look_like_species(species_side, surely=True):
            return species_side is rows
    return None


def _by_corner(name: str, corner: str, rows: Sequence[str], columns: Sequence[str]) -> bool | None:
    """The header above the rows' ids names the rows, except in the tables where it names its own row."""
    key = names.key(corner)
    if key not in names.SPECIES + names.SAMPLE:
        return None
    stated = key in names.SPECIES
    if _by_ids(rows, columns, surely=True) in (stated, None):
        return stated
    species = columns if stated else rows
    species_in = "columns" if stated else "rows"
    conflict = f"{name}: its first column is headed {corner!r}, yet its {species_in} are named as species are"
    if key in names.ID and names.BINOMIAL.match(
        species[len(species) // 2]
    ):  # samples may be named for their hosts
        raise InputError(
            f"{conflict} ({listing(species, 2)}). Say where the species are, with species_in='rows' or 'columns' "
            "(--species-in)."
        )
    advise(
        f"{conflict} ({listing(species, 2)}), and were read so. If that is wrong, pass species_in (--species-in)."
    )
    return not stated


def _by_kind_of_corner(corner: str) -> bool | None:
    """Rows that are known by a "location" are samples, and those known by a "taxonomy_id" are species."""
    about_species, about_samples = (names.key(corner) in ANNOTATIONS[side] for side in ("samples", "species"))
    return None if about_species == about_samples else about_species


def _by_annotations(rows: Sequence[str], columns: Sequence[str]) -> bool | None:
    """A column called "pident" describes species in the rows, and one called "pH" samples. Rows do the reverse."""

    def lead_of_species(ids: Sequence[str]) -> int:
        keys = {names.key(id_) for id_ in (*ids[:EDGE_LINES], *ids[-EDGE_LINES:])}
        return len(keys & ANNOTATIONS["samples"]) - len(keys & ANNOTATIONS["species"])

    lead = lead_of_species(columns) - lead_of_species(rows)
    return None if lead == 0 else lead > 0


def species_are_rows(
    name: str,
    rows: Sequence[str],
    columns: Sequence[str],
    request: Request,
    corner: str = "",
    text_columns: Sequence[str] = (),
) -> bool:
    """`columns` hold numbers, and `corner` stands above the `rows`. The surest evidence that there is decides."""
    if request.species_in is not None:
        return request.species_in == "rows"
    known = _by_other_tables(rows, columns, request)
    if known is None:
        known = _by_corner(name, corner, rows, columns)
    if known is None:
        known = _by_ids(rows, columns, surely=True)
    if known is None and any(names.key(header) in names.TAXONOMY for header in text_columns):
        known = True
    if known is None and request.species_columns is not None:
        known = False
    if known is None:
        known = _by_kind_of_corner(corner)
    if known is not None:
        return known

    # Two words may name a species, or a place such as "Mill pond".
    by_ids = _by_ids(rows, columns, surely=False)
    columns_are_numbered = all(any(map(str.isdigit, header)) for header in columns[:EDGE_LINES])
    if by_ids is False or (by_ids and columns_are_numbered):
        return by_ids
    guess = bool(by_ids or _by_annotations(rows, [*columns, *text_columns]))
    in_rows, in_columns = ("species", "samples") if guess else ("samples", "species")
    other_way = "columns" if guess else "rows"
    examples = [header for header in columns[:EDGE_LINES] if not hints_at_annotation(header)] or columns
    advise(
        f"{name}: the rows ({listing(rows[:2])}, ...) were taken as {in_rows} and the columns "
        f"({listing(examples[:2])}, ...) as {in_columns}. If it is the other way round, pass "
        f"species_in='{other_way}' (--species-in {other_way})."
    )
    return guess
