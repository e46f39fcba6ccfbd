"""Telling formats apart by their content, whatever the file is called."""

from pytrace.survey.formats.columns import Described
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.delimited import read_delimited
from pytrace.survey.formats.long import is_long, read_long
from pytrace.survey.formats.source import Source
from pytrace.survey.formats.suspects import report_covariates, without_totals
from pytrace.survey.formats.table import Table
from pytrace.survey.formats.wide import read_wide


def _counts_in(table: Table, request: Request) -> Counts:
    is_wide = request.species_in is not None or request.species_columns is not None
    if request.layout == "long" or (request.layout is None and not is_wide and is_long(table)):
        return read_long(table, request)
    counts = without_totals(read_wide(table, request), table.name)
    if request.species_columns is None:
        report_covariates(counts, table.name)
    return counts


def read_counts(source: Source, request: Request) -> Counts:
    return _counts_in(read_delimited(source, request.encoding), request)


def read_described(source: Source, encoding: str | None) -> Described:
    return Described(read_delimited(source, encoding))
