"""Darwin Core archives, and the nesting of events. The occurrences themselves are a long table."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.long import read_long
from pytrace.survey.labels import label
from pytrace.survey.tables.columns import Metadata
from pytrace.survey.tables.delimited import read_delimited
from pytrace.survey.tables.source import Source
from pytrace.survey.tables.table import Row, Table

_INHERITANCE_PASSES = 5
"""Each pass doubles the depth of nesting that is reached. A fixed number also ends a circle of parents."""
_NO_COLUMN = -1
_NO_PARENT = -1  # as pandas marks an id that it does not find


class _Field(NamedTuple):
    term: str
    column: int
    """Its position in the file, or _NO_COLUMN if every row has the default."""
    default: str


def _find_member(members: list[str], name: str) -> str | None:
    """The member with this file name, in any folder and any case."""
    for member in members:
        if PurePosixPath(member).name.lower() == name.lower():
            return member
    return None


def is_darwin_core(members: list[str]) -> bool:
    return any(_find_member(members, name) for name in ("meta.xml", "occurrence.txt"))


def _fields(entry: ElementTree.Element) -> list[_Field]:
    """The columns that one entry of meta.xml declares. That of the id is "coreid", unless it has a term too."""
    term_at = {}
    for key in [*entry.iterfind("{*}id"), *entry.iterfind("{*}coreid")]:
        term_at[int(key.get("index", "0"))] = "coreid"
    defaults = {}
    constant_terms = []
    for field in entry.iterfind("{*}field"):
        term = field.get("term", "").split("/")[-1]  # a term is a URI that ends in its name
        defaults[term] = field.get("default", "")
        index = field.get("index")
        if index is None:
            constant_terms.append(term)
        else:
            term_at[int(index)] = term
    column_of = {term: column for column, term in term_at.items()}
    column_of |= dict.fromkeys(constant_terms, _NO_COLUMN)
    return [_Field(term, column, defaults.get(term, "")) for term, column in column_of.items()]


def _declared_table(
    source: Source, members: list[str], entry: ElementTree.Element, encoding: str | None
) -> Table:
    """The table that one entry of meta.xml describes. Its terms name the columns, whatever its header says."""
    location = entry.findtext("{*}files/{*}location", "").strip()
    member = _find_member(members, PurePosixPath(location).name)
    if member is None:
        raise InputError(f"{source.name} lacks a file that its meta.xml names.")
    # The defaults are those of the Darwin Core text guide.
    separator = entry.get("fieldsTerminatedBy", ",").replace("\\t", "\t")
    quoted = bool(entry.get("fieldsEnclosedBy", '"'))
    n_header_lines = int(entry.get("ignoreHeaderLines", "0"))
    fields = _fields(entry)
    text = read_delimited(source.inside(member), encoding or entry.get("encoding"), separator, quoted=quoted)

    def named_rows() -> Iterator[Row]:
        yield 0, [field.term for field in fields]
        for number, cells in text.rows():
            if number <= n_header_lines or not any(cells):
                continue
            row = []
            for _, column, default in fields:
                cell = cells[column] if 0 <= column < len(cells) else ""
                row.append(cell or default)
            yield number, row

    return replace(text, rows=named_rows, note=f"A Darwin Core archive. {text.note}").table()


def _archive_table(source: Source, row_type: str, encoding: str | None) -> Table | None:
    """The archive's table of "Occurrence" or of "Event" rows, if it has one."""
    members = source.members()
    descriptor = _find_member(members, "meta.xml")
    if descriptor is None:
        member = _find_member(members, f"{row_type}.txt")
        if member is None:
            return None
        return read_delimited(source.inside(member), encoding).table()
    xml = source.inside(descriptor).read()
    try:
        if b"<!ENTITY" in xml:  # entities can expand without limit
            raise ValueError("it declares entities")
        for entry in ElementTree.fromstring(xml):
            if entry.get("rowType", "").endswith(f"/{row_type}"):
                return _declared_table(source, members, entry, encoding)
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, TypeError) as problem:
        raise InputError(f"{source.name} has a meta.xml that cannot be read: {problem}.") from None
    return None


def read_darwin_core(source: Source, request: Request) -> Counts:
    occurrences = _archive_table(source, "Occurrence", request.encoding)
    events = _archive_table(source, "Event", request.encoding)
    if occurrences is None:
        raise InputError(f"{source.name} is a Darwin Core archive with no occurrences.")
    counts = read_long(occurrences, request)
    if events is not None:
        metadata = Metadata(events)
        counts.events = metadata.frame(metadata.id_column(names.SAMPLE, counts.samples))
    return counts


def sampling_events(events: pd.DataFrame, recorded: list[str]) -> pd.DataFrame:
    """Where events nest, those that only group others are no samples, and their details pass down."""
    parent_column = names.find(list(events.columns), ["parenteventid"])
    if parent_column is None or events.index.has_duplicates:
        return events
    parent_ids = [label(parent) for parent in events.iloc[:, parent_column]]
    parents = events.index.get_indexer(pd.Index(parent_ids, dtype=object))
    is_parent = pd.RangeIndex(len(events)).isin(parents)
    is_group = is_parent & ~events.index.isin(recorded)

    ancestors = parents
    for _ in range(_INHERITANCE_PASSES):
        has_ancestor = ancestors != _NO_PARENT
        inherited = events.iloc[ancestors].set_axis(events.index)[has_ancestor]
        events = events.fillna(inherited.drop(columns=events.columns[parent_column]))
        ancestors = np.where(has_ancestor, ancestors[ancestors], _NO_PARENT)
    if is_group.any():
        advise(f"{is_group.sum():,} events only group other events, so they do not count as samples.")
    return events[~is_group]
