"""Which reader takes a table of cells."""



from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.long import is_long, read_long
from pytrace.survey.formats.suspects import report_covariates, without_totals
from pytrace.survey.formats.wide import read_wide
from pytrace.survey.tables.table import Table


def _layout(table: Table, request: Request) -> str:
    if request.layout is not None:
        return request.layout
    if request.columns is not None:
        return "long"
    if request.species_in is not None or request.species_columns is not None:
        return "wide"
    return "long" if is_long(table) else "wide"


def read_table(table: Table, request: Request) -> Counts:
    if _layout(table, request) == "long":
        return read_long(table, request)
    counts = without_totals(read_wide(table, request), table.name)
    if request.species_columns is None:
        report_covariates(counts, table.name)
    return counts
