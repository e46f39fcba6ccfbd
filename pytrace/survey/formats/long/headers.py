"""Headers that matter only in a long table, as `names.key` spells them."""

from collections.abc import Sequence

from pytrace.survey import names
from pytrace.survey.tables.table import Table

MAX_COLUMNS = 300
"""Room for a full Darwin Core export. A table with more columns is wide, whatever they are called."""

PLACES = (*names.SAMPLE, "stationid", "locationid", "location", "locality", "transect", "block")
PARTS = ("subplot", "subsample", "quadratid", "trap", "trapid", "replicate", "rep")
_DATES = ("eventdate", "date", "samplingdate", "sampledate", "surveydate", "year", "month", "day")
TIMES = (*_DATES, "week", "season", "visit", "occasion", "census", "survey")
UNITS = (*PLACES, *PARTS, *TIMES)
"""Any of these may tell one sample from another."""
COORDINATES = ("decimallatitude", "decimallongitude", "latitude", "longitude", "lat", "lon", "long")


def positions(table: Table, wanted: Sequence[str]) -> list[int]:
    """The columns that have one of these names, in the order of the names."""
    keys = [names.key(name) for name in table.header]
    return [k for name in dict.fromkeys(wanted) for k, key in enumerate(keys) if key == name]


def position(table: Table, *wanted: str) -> int | None:
    """The column with the earliest of these names."""
    return names.find(table.header, wanted)


def has_row_names(table: Table) -> bool:
    """Whether a nameless first column only labels the rows, as R and pandas write it."""
    labels = table.head_of(0)
    is_numbering = all(map(str.isdigit, labels)) and len(set(labels)) == len(labels)
    return len(table.header) > 2 and not table.header[0] and is_numbering
