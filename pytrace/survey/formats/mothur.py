"""mothur's .shared files: a label, a sample, a number of OTUs, then the counts. One file may hold many labels."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from pytrace.errors import InputError, advise, listing
from pytrace.survey import names
from pytrace.survey.formats.counts import MAX_CHOICES_SHOWN, Counts, Request, choose
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.reading import read_wide
from pytrace.survey.tables.table import Row, RowReader, find_table

# The positions of the columns.
_LABEL = 0
_GROUP = 1
_NUM_OTUS = 2
_FIRST_COUNT = 3

_ROWS_EXAMINED = 3
"""One row of another table might state its own length by chance, but hardly this many."""


def _filled_rows(rows: RowReader) -> Iterator[Row]:
    """Without empty lines, and without the blank cell that a tab at the end of a line leaves."""
    for number, cells in rows():
        if cells and not cells[-1]:
            cells = cells[:-1]
        if cells:
            yield number, cells


def _is_header(cells: list[str]) -> bool:
    return (
        len(cells) > _FIRST_COUNT
        and names.key(cells[_LABEL]).startswith("label")
        and names.key(cells[_GROUP]).startswith("group")
        and names.key(cells[_NUM_OTUS]).startswith("num")
    )


def _states_its_length(cells: list[str]) -> bool:
    n_counts = len(cells) - _FIRST_COUNT
    return n_counts >= 0 and cells[_NUM_OTUS] == str(n_counts)


def is_shared(rows: RowReader) -> bool:
    """Old versions of mothur write no header, but each row states its own length."""
    head = [cells for _, cells in islice(_filled_rows(rows), _ROWS_EXAMINED)]
    if not head:
        return False
    return _is_header(head[0]) or all(map(_states_its_length, head))


def _numbered_otus(count: int) -> list[str]:
    digits = len(str(count))
    return [f"Otu{k:0{digits}}" for k in range(1, count + 1)]


def _otus_by_label(name: str, rows: RowReader) -> dict[str, list[str]]:
    """A header names the OTUs of the label under it. Those of other labels are numbered as mothur would."""
    otus: dict[str, list[str]] = {}
    from_header: list[str] = []
    for number, cells in _filled_rows(rows):
        n_counts = len(cells) - _FIRST_COUNT
        label = cells[_LABEL]
        if _is_header(cells):
            from_header = cells[_FIRST_COUNT:]
        elif not _states_its_length(cells):
            raise InputError(f"{name}, row {number}: column 3 does not match the {n_counts} counts after it.")
        elif label not in otus:
            otus[label] = from_header if len(from_header) == n_counts else _numbered_otus(n_counts)
            from_header = []
    return otus


def read_shared(name: str, rows: RowReader, request: Request) -> Counts:
    otus_by_label = _otus_by_label(name, rows)
    labels = list(otus_by_label)
    if request.label is None and len(labels) > 1:
        advise(
            f"{name} holds the labels {listing(labels, MAX_CHOICES_SHOWN)}. "
            "The first was read; choose another with `label`."
        )
    first_label = labels[0] if labels else None
    label = choose(name, "label", labels, request.label or first_label)
    otus = otus_by_label[label]

    def wide_rows() -> Iterator[Row]:
        """With the sample first, and the counts where they are in the file, so that errors point at them."""
        yield 0, ["sample", "label", "numOtus", *otus]
        for number, cells in _filled_rows(rows):
            if cells[_LABEL] == label:
                yield number, [cells[_GROUP], label, *cells[_NUM_OTUS:]]

    table = find_table(name, wide_rows)
    columns = dict(enumerate(otus, _FIRST_COUNT))
    known = Format("A mothur shared file", False, columns, unused=range(1, _FIRST_COUNT), id_column=0)
    return replace(read_wide(table, request, known), notes=[f"{known.name}, at the label {label}."])
