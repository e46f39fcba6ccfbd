"""Which reader takes a table of cells: a program's own, that of long tables, or that of any wide table."""

from pytrace.errors import InputError
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.long import is_long, read_long
from pytrace.survey.formats.pipelines import (
    barplot,
    bracken,
    count_table,
    kraken,
    metaphlan,
    obitools,
    swarm,
    taxon_table,
)
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.table import Table

_SPECIES_IN_ROWS = (bracken, kraken, count_table, obitools, swarm, taxon_table)
_SPECIES_IN_COLUMNS = (barplot,)
_MOTHUR_TAXONOMY_HEADER = ["otu", "size", "taxonomy"]


def _read_known_format(table: Table, request: Request) -> Counts | None:
    """Options that say where the counts are outrank the format, except in MetaPhlAn's choice of a rank."""
    by_orientation = {"rows": _SPECIES_IN_ROWS, "columns": _SPECIES_IN_COLUMNS}
    others = by_orientation.get(request.species_in or "", _SPECIES_IN_ROWS + _SPECIES_IN_COLUMNS)
    for pipeline in (metaphlan, *(others if request.species_columns is None else ())):
        counts: Counts | None = pipeline.read(table, request)
        if counts is not None:
            return counts
    return None


def read_table(table: Table, request: Request) -> Counts:
    if request.layout == "long" or request.columns is not None:
        return read_long(table, request)
    if [names.key(name) for name in table.header[:4]] == _MOTHUR_TAXONOMY_HEADER:
        raise InputError(f"{table.name} is a mothur taxonomy, not a table of counts. Pass it as `taxonomy`.")
    counts = _read_known_format(table, request)
    if counts is None:
        wide_options = (request.layout, request.species_in, request.species_columns, request.annotations)
        if all(option is None for option in wide_options) and is_long(table):
            return read_long(table, request)
        counts = read_wide(table, request)
    counts.add_lineages()
    return counts
