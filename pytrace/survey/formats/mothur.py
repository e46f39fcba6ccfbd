"""mothur's .shared files: a label, a sample, a number of OTUs, then the counts. One file may hold many labels."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from pytrace.errors import InputError, advise, listing
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request, choose
from pytrace.survey.formats.wide import read_wide
from pytrace.survey.tables.table import Row, find_table


def _filled(rows: Callable[[], Iterator[Row]]) -> Iterator[Row]:
    for number, cells in rows():
        if cells := cells[:-1] if cells and not cells[-1] else cells:
            yield number, cells


def _is_header(cells: list[str]) -> bool:
    return (
        len(cells) > 3
        and [names.key(cell)[:5] for cell in cells[:2]] == ["label", "group"]
        and names.key(cells[2]).startswith("num")
    )


def is_shared(rows: Callable[[], Iterator[Row]]) -> bool:
    """Old versions wrote no header, but each row states its own length."""
    head = [cells for _, cells in islice(_filled(rows), 3)]
    return bool(head) and (_is_header(head[0]) or all(cells[2:3] == [str(len(cells) - 3)] for cells in head))


def read_shared(name: str, rows: Callable[[], Iterator[Row]], request: Request) -> Counts:
    headers: dict[str, list[str]] = {}
    latest: list[str] = []
    for number, cells in _filled(rows):
        if _is_header(cells):
            latest = cells[3:]
        elif cells[2:3] != [str(len(cells) - 3)]:
            raise InputError(
                f"{name}, row {number}: column 3 does not match the {len(cells) - 3} counts after it."
            )
        elif cells[0] not in headers:
            # A header names the OTUs of the label under it; mothur numbers those of the others likewise.
            count = len(cells) - 3
            headers[cells[0]] = (
                latest
                if len(latest) == count
                else [f"Otu{k:0{len(str(count))}}" for k in range(1, count + 1)]
            )
            latest = []
    if request.label is None and len(headers) > 1:
        advise(
            f"{name} holds the labels {listing(headers, 20)}. The first was read; choose another with `label`."
        )
    chosen = choose(name, "label", list(headers), request.label or next(iter(headers), None))

    def own_rows() -> Iterator[Row]:
        yield 0, ["sample", "label", "numOtus", *headers[chosen]]
        yield from (
            (number, [cells[1], chosen, *cells[2:]]) for number, cells in _filled(rows) if cells[0] == chosen
        )

    counts = read_wide(
        find_table(name, own_rows), replace(request, species_in="columns", species_columns=headers[chosen])
    )
    return replace(counts, covariates=None, notes=[f"A mothur shared file, at the label {chosen}."])
