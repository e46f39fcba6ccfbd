"""Telling formats apart by their content, whatever the file is called.

The readers of NetCDF and of R's objects are large, and so are loaded only for such a file.
"""

import pandas as pd

from pytrace.errors import InputError, advise, listing, without_advice
from pytrace.support.netcdf import HDF5
from pytrace.survey.formats import biom, classic_netcdf, mothur
from pytrace.survey.formats.arrow import arrow_frame, is_arrow, read_arrow
from pytrace.survey.formats.camtrap_package import read_camtrap_package
from pytrace.survey.formats.counts import MAX_CHOICES_SHOWN, Counts, Request, choose
from pytrace.survey.formats.darwin_core import is_darwin_core, read_darwin_core
from pytrace.survey.formats.layouts import read_table
from pytrace.survey.formats.long.mapping import check_columns, refuse_columns
from pytrace.survey.formats.zipped import unzipped, zip_members
from pytrace.survey.r_objects import r_values
from pytrace.survey.tables.columns import Metadata
from pytrace.survey.tables.delimited import read_delimited
from pytrace.survey.tables.source import Source
from pytrace.survey.tables.table import NoCountsError
from pytrace.survey.tables.workbook import Workbook, is_workbook
from pytrace.survey.trees.reading import refuse_tree


def _sheet_of_counts(source: Source, book: Workbook, request: Request) -> str:
    """The first sheet if it can be read, and otherwise the only one that holds counts."""
    readable = []
    problems = []
    for sheet in book.sheets:
        try:
            with without_advice():
                read_table(book.table(sheet), request)
            readable.append(sheet)
        except InputError as problem:
            problems.append(problem)
        if not problems:
            break
    choice = f"Its sheets are {listing(book.sheets, MAX_CHOICES_SHOWN)}: choose one with `sheet`."
    # A sheet with a slip in it must not hand over to another; one with no table at all may.
    has_slip = any(not isinstance(problem, NoCountsError) for problem in problems)
    if has_slip or len(readable) != 1:
        raise InputError(f"{problems[0]} {choice}")
    advise(f"The sheet {readable[0]!r} of {source.name} was read. {choice}")
    return readable[0]


def _from_workbook(source: Source, request: Request) -> Counts:
    book = Workbook(source)
    if source.part is None and len(book.sheets) > 1:
        sheet = _sheet_of_counts(source, book, request)
    else:
        sheet = choose(source.name, "sheet", book.sheets, source.part)
    return read_table(book.table(sheet), request)


def _from_text(source: Source, request: Request) -> Counts:
    if source.part is not None:
        raise InputError(f"{source.name} has no sheets, so {source.part!r} cannot be chosen.")
    if biom.is_json(source):
        refuse_columns(request, source.name, "a BIOM file")
        return biom.read_biom1(source)
    text = read_delimited(source, request.encoding)
    if mothur.is_shared(text.rows):
        refuse_columns(request, source.name, "a mothur shared file")
        return mothur.read_shared(source.name, text.rows, request)
    if request.label is not None:
        raise InputError(f"{source.name} is not a mothur shared file, so it has no labels.")
    return read_table(text.table(), request)


def _from_any(source: Source, request: Request) -> Counts:
    members = zip_members(source)
    if is_workbook(source, members):
        return _from_workbook(source, request)
    if is_darwin_core(members):
        return read_darwin_core(source, request)
    if members:
        package = read_camtrap_package(source, members, request)
        return package or _from_any(unzipped(source, members, ".biom"), request)
    if is_arrow(source):
        return read_arrow(source, request)
    if source.head.startswith((HDF5, *classic_netcdf.SIGNATURES)):
        from pytrace.survey.formats.netcdf import read_netcdf

        refuse_columns(request, source.name, "a BIOM or NetCDF file")
        as_biom = biom.read_biom2(source) if source.head.startswith(HDF5) else None
        return as_biom or read_netcdf(source, request)
    if r_values.MAGIC.match(source.head):
        from pytrace.survey.formats import r_files

        return r_files.read_r(source, request)
    refuse_tree(source)
    return _from_text(source, request)


def read_counts(source: Source, request: Request) -> Counts:
    """A table of counts, in any format."""
    check_columns(request)
    counts = _from_any(source, request)
    if counts.lists_empty_samples:  # as only a long table does not
        refuse_columns(request, source.name, "a matrix of counts")
    return counts


def read_metadata(source: Source, encoding: str | None) -> Metadata | pd.DataFrame:
    """A table about samples or species. One from R or Arrow is typed already, and so is a DataFrame."""
    members = zip_members(source)
    if is_workbook(source, members):
        book = Workbook(source)
        sheet = choose(source.name, "sheet", book.sheets, source.part)
        return Metadata(book.table(sheet))
    if members:
        return read_metadata(unzipped(source, members, ".tsv"), encoding)
    if is_arrow(source):
        return arrow_frame(source)
    if r_values.MAGIC.match(source.head):
        from pytrace.survey.formats import r_files
        from pytrace.survey.r_objects import r_tables

        return r_tables.frame(r_files.r_object(source), source.name)
    refuse_tree(source)
    return Metadata(read_delimited(source, encoding).table())
