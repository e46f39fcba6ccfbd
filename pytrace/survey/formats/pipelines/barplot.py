"""The level-N.csv of a QIIME 2 bar plot: samples under "index", a column for each lineage, then the metadata."""

from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.table import Table


def _is_taxon(header: str) -> bool:
    """At level 1 a lineage has no semicolon."""
    return ";" in header or header == "Unassigned" or names.is_lineage(header)


def read(table: Table, request: Request) -> Counts | None:
    if table.header[0] != "index" or not any(map(names.is_lineage, table.header)):
        return None
    taxa = {k: name for k, name in enumerate(table.header) if _is_taxon(name)}
    return read_wide(table, request, Format("A QIIME 2 bar plot's table", False, taxa, id_column=0))
