"""Telling formats apart by their content, whatever the file is called."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd

from pytrace.errors import InputError, advise, listing, without_advice
from pytrace.formula.values import as_text
from pytrace.support.netcdf import HDF5
from pytrace.survey.formats import biom, labelled, mothur
from pytrace.survey.formats.counts import Counts, Request, choose
from pytrace.survey.formats.darwin_core import archive_table, is_darwin_core
from pytrace.survey.formats.long import is_long, read_long
from pytrace.survey.formats.suspects import report_covariates, without_totals
from pytrace.survey.formats.wide import read_wide
from pytrace.survey.labels import is_unlabelled
from pytrace.survey.names import SAMPLE
from pytrace.survey.r_objects import r_tables, r_values
from pytrace.survey.tables.columns import Described
from pytrace.survey.tables.delimited import delimited_rows, text_table
from pytrace.survey.tables.source import Source
from pytrace.survey.tables.table import NoCountsError, Row, Table, find_table
from pytrace.survey.tables.workbook import OLD_EXCEL, Workbook, is_workbook


def _members(source: Source) -> list[str]:
    if not source.head.startswith((b"PK\3\4", b"PK\5\6")):
        return []
    if not source.is_plain:
        raise InputError(
            f"{source.name} is an archive or a workbook inside another archive. Unpack it first."
        )
    return source.members()


def _unzipped(source: Source, members: list[str], wants_counts: bool) -> Source:
    """The file that matters in a zip archive. A QIIME 2 artifact keeps it in <uuid>/data."""
    if not any(PurePosixPath(member).parts[1:] == ("metadata.yaml",) for member in members):
        return source.inside(choose(source.name, "file", members, source.part))
    data = [member for member in members if PurePosixPath(member).parts[1:2] == ("data",)]
    fitting = [member for member in data if member.endswith(".biom" if wants_counts else ".tsv")]
    if len(fitting) != 1:
        wanted = "a feature table" if wants_counts else "a taxonomy or metadata"
        held = listing(PurePosixPath(member).name for member in data)
        raise InputError(f"{source.name} is a QIIME 2 artifact that holds {held}, and not {wanted}.")
    return source.inside(fitting[0])


def _counts_in(table: Table, request: Request) -> Counts:
    is_wide = request.species_in is not None or request.species_columns is not None
    if request.layout == "long" or (request.layout is None and not is_wide and is_long(table)):
        return read_long(table, request)
    counts = without_totals(read_wide(table, request), table.name)
    if request.species_columns is None:
        report_covariates(counts, table.name)
    return counts


def _from_workbook(source: Source, request: Request) -> Counts:
    book = Workbook(source)
    if source.part is not None or len(book.sheets) < 2:
        return _counts_in(book.table(choose(source.name, "sheet", book.sheets, source.part)), request)
    choice, problems, readable = (
        f"Its sheets are {listing(book.sheets, 20)}: choose one with `sheet`.",
        [],
        [],
    )
    for sheet in book.sheets:
        try:
            with without_advice():
                _counts_in(book.table(sheet), request)
            readable.append(sheet)
        except InputError as problem:
            problems.append(problem)
        if not problems:
            break
    # A sheet with a slip in it must not hand over to another; one with no table at all may.
    if len(readable) != 1 or not all(isinstance(problem, NoCountsError) for problem in problems):
        raise InputError(f"{problems[0]} {choice}")
    advise(f"The sheet {readable[0]!r} of {source.name} was read. {choice}")
    return _counts_in(book.table(readable[0]), request)


def _from_darwin_core(source: Source, request: Request) -> Counts:
    occurrences, events = (archive_table(source, kind, request.encoding) for kind in ("Occurrence", "Event"))
    if occurrences is None:
        raise InputError(f"{source.name} is a Darwin Core archive with no occurrences.")
    counts = read_long(occurrences, request)
    if events is not None:
        described = Described(events)
        counts.events = described.frame(described.id_column(SAMPLE, counts.samples))
    return counts


def _from_r(source: Source, request: Request) -> Counts:
    value = labelled.r_object(source)
    if not r_tables.is_frame(value):
        return labelled.read_r(source, value, request)
    # A data frame may be long, or hold ids and covariates too, just as a text table may.
    frame = r_tables.frame(value, source.name)
    has_text_ids = not frame.empty and frame.dtypes.iloc[0].kind == "O"
    if not (is_unlabelled(frame.index) and has_text_ids):
        frame = frame.set_axis(frame.index + 1 if is_unlabelled(frame.index) else frame.index).reset_index(
            names="", allow_duplicates=True
        )
    columns = [
        ["NA" if cell is None else cell for cell in as_text(column).data] for _, column in frame.items()
    ]

    def rows() -> Iterator[Row]:
        yield 0, list(frame.columns)
        yield from enumerate(map(list, zip(*columns, strict=True)), 1)

    counts = _counts_in(find_table(source.name, rows, decimal_comma=False), request)
    if counts.covariates is not None and len(counts.covariates) == len(frame):  # factors keep their levels
        counts.covariates = frame[[name for name in counts.covariates if name in frame]].set_axis(
            counts.covariates.index
        )
    return replace(counts, notes=["An R data frame.", *counts.notes])


def read_counts(source: Source, request: Request) -> Counts:
    members = _members(source)
    if is_workbook(members) or source.head.startswith(OLD_EXCEL):
        return _from_workbook(source, request)
    if is_darwin_core(members):
        return _from_darwin_core(source, request)
    if members:
        return read_counts(_unzipped(source, members, wants_counts=True), request)
    if source.head.startswith((HDF5, b"CDF\1", b"CDF\2")):
        return (source.head.startswith(HDF5) and biom.read_biom2(source)) or labelled.read_netcdf(
            source, request
        )
    if r_values.MAGIC.match(source.head):
        return _from_r(source, request)
    if source.part is not None:
        raise InputError(f"{source.name} has no sheets, so {source.part!r} cannot be chosen.")
    if source.head.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{"):
        return biom.read_biom1(source)
    rows, separator, note = delimited_rows(source, request.encoding)
    if mothur.is_shared(rows):
        return mothur.read_shared(source.name, rows, request)
    if request.label is not None:
        raise InputError(f"{source.name} is not a mothur shared file, so it has no labels.")
    return _counts_in(text_table(source.name, rows, separator, note), request)


def read_described(source: Source, encoding: str | None) -> Described | pd.DataFrame:
    """A table about samples or species."""
    members = _members(source)
    if is_workbook(members) or source.head.startswith(OLD_EXCEL):
        book = Workbook(source)
        return Described(book.table(choose(source.name, "sheet", book.sheets, source.part)))
    if members:
        return read_described(_unzipped(source, members, wants_counts=False), encoding)
    if r_values.MAGIC.match(source.head):
        return r_tables.frame(labelled.r_object(source), source.name)
    return Described(text_table(source.name, *delimited_rows(source, encoding)))
