"""The OTU table of the swarm pipeline: a dozen columns about each cluster, then the samples."""

from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.table import Table

_SIGNATURE = {"cloud", "amplicon", "spread"}
_ABOUT_CLUSTERS = _SIGNATURE | {
    *("total", "length", "abundance", "chimera", "quality"),
    *("sequence", "identity", "taxonomy", "references"),
}


def read(table: Table, request: Request) -> Counts | None:
    if not {name.lower() for name in table.header} >= _SIGNATURE:
        return None
    known = Format(
        "A swarm OTU table",
        species_in_rows=True,
        annotations=[k for k, name in enumerate(table.header) if name.lower() in _ABOUT_CLUSTERS],
        id_column=names.find(table.header, ["otu", "amplicon"]),
    )
    return read_wide(table, request, known)
