"""Tables from OBITools' obitab and obi export, in which the columns of counts start with "sample:"."""

import re

from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.pipelines.sample_names import as_listed
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.table import Table

_SAMPLE = re.compile(r"(merged_)?sample:\s*(?P<id>.+)", re.IGNORECASE)
_SAMPLE_THROUGH_R = re.compile(r"(merged_)?sample\.(?P<id>.+)", re.IGNORECASE)
"""R's read.table turns the colon into a dot. Other tables have such names too, so it takes one of `_OWN_COLUMNS`."""
_OWN_COLUMNS = ("obiclean", "best_identity", "best_match", "seq_rank", "id_status")
_BY_SAMPLE = re.compile(r"obiclean_(status|count|cluster|weight|mutation)[:.]", re.IGNORECASE)


def read(table: Table, request: Request) -> Counts | None:
    pattern = _SAMPLE
    if not any(map(pattern.fullmatch, table.header)):
        if not any(name.lower().startswith(_OWN_COLUMNS) for name in table.header):
            return None
        pattern = _SAMPLE_THROUGH_R
    matches = {k: match for k, name in enumerate(table.header) if (match := pattern.fullmatch(name))}
    if not matches:
        return None
    samples = {k: match["id"] for k, match in matches.items()}
    by_sample = [k for k, name in enumerate(table.header) if _BY_SAMPLE.match(name)]
    known = Format(
        "An OBITools table",
        species_in_rows=True,
        counts=as_listed(request, samples, {k: table.header[k] for k in samples}),
        unused=by_sample,
        id_column=names.find(table.header, ["id"]),
        notes=[f"{len(by_sample):,} columns of obiclean's results by sample were not used."]
        if by_sample
        else [],
    )
    return read_wide(table, request, known)
