"""The TaXon table of TaxonTableTools and APSCALE: an id, ranks, a similarity, a status, a sequence and the samples."""

from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.table import Table

_SIGNATURE = {"genus", "species", "similarity", "seq"}
_ABOUT_OTUS = _SIGNATURE | {*names.RANKS, "status", "flags", "flag"}


def read(table: Table, request: Request) -> Counts | None:
    if not {name.lower() for name in table.header} >= _SIGNATURE:
        return None
    if names.find(table.header, names.SAMPLE) is not None:  # the same, made long
        return None
    known = Format(
        "A TaXon table",
        species_in_rows=True,
        annotations=[k for k, name in enumerate(table.header) if name.lower() in _ABOUT_OTUS],
        id_column=names.find(table.header, ["id", "uniqueid"]),
    )
    return read_wide(table, request, known)
