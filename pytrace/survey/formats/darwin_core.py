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
from pytrace.survey.formats.joins import add_events, with_columns, with_named_columns
from pytrace.survey.formats.long.reading import OCCURRENCES, read_long
from pytrace.survey.formats.zipped import find_member
from pytrace.survey.labels import label
from pytrace.survey.tables.delimited import read_delimited
from pytrace.survey.tables.source import Source
from pytrace.survey.tables.table import NoCountsError, Row, Table

_INHERITANCE_PASSES = 5
"""Each pass doubles the depth of nesting that is reached. A fixed number also ends a circle of parents."""
_EVENT_KEYS = ("coreid", "eventid", "id")
_NO_COLUMN = -1
_NO_PARENT = -1  # as pandas marks an id that it does not find


class _Field(NamedTuple):
    term: str
    column: int
    """Its position in the file, or _NO_COLUMN if every row has the default."""
    default: str


def is_darwin_core(members: list[str]) -> bool:
    return any(find_member(members, name) for name in ("meta.xml", "occurrence.txt"))


def _fields(entry: ElementTree.Element, id_name: str) -> list[_Field]:
    """The columns that one entry of meta.xml declares. That of the id is `id_name`, unless it has a term too."""
    term_at = {}
    for key in [*entry.iterfind("{*}id"), *entry.iterfind("{*}coreid")]:
        term_at[int(key.get("index", "0"))] = id_name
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


def _files(source: Source, entry: ElementTree.Element) -> list[str]:
    """The members that hold the rows of one entry of meta.xml."""
    members = source.members()
    files = []
    for location in entry.iterfind("{*}files/{*}location"):
        path = (location.text or "").strip()
        member = find_member(members, path) or find_member(members, PurePosixPath(path).name)
        if member is None:
            raise InputError(f"{source.name} lacks the file {path!r}, which its meta.xml names.")
        if member in files:
            raise InputError(f"{source.name} has a meta.xml that names {member!r} twice.")
        files.append(member)
    if not files:
        raise InputError(f"{source.name} has a meta.xml that names no file for a table.")
    return files


def _declared_table(source: Source, entry: ElementTree.Element, id_name: str, encoding: str | None) -> Table:
    """The table that one entry of meta.xml describes. Its terms name the columns, whatever its header says."""
    # The defaults are those of the Darwin Core text guide.
    separator = entry.get("fieldsTerminatedBy", ",").replace("\\t", "\t")
    if len(separator) != 1 or separator in '\r\n"':
        raise ValueError(f"{separator!r} cannot separate cells")
    quoted = bool(entry.get("fieldsEnclosedBy", '"'))
    n_header_lines = int(entry.get("ignoreHeaderLines", "0"))
    fields = _fields(entry, id_name)
    encoding = encoding or entry.get("encoding")
    files = _files(source, entry)
    texts = [read_delimited(source.inside(file), encoding, separator, quoted=quoted) for file in files]

    def named_rows() -> Iterator[Row]:
        yield 0, [field.term for field in fields]
        lines_before = 0
        for text in texts:
            number = 0
            for number, cells in text.rows():
                if number <= n_header_lines or not any(cells):
                    continue
                row = []
                for _, column, default in fields:
                    cell = cells[column] if 0 <= column < len(cells) else ""
                    row.append(cell or default)
                yield lines_before + number, row
            lines_before += number

    name = texts[0].name if len(files) == 1 else f"{source.name} ({' + '.join(files)}, end to end)"
    return replace(
        texts[0], name=name, rows=named_rows, note=f"A Darwin Core archive. {texts[0].note}"
    ).table()


def _archive_table(source: Source, row_type: str, encoding: str | None) -> Table | None:
    """The archive's table of rows of this type, such as "Occurrence", if it has one."""
    members = source.members()
    descriptor = find_member(members, "meta.xml")
    if descriptor is None:
        member = find_member(members, f"{row_type}.txt")
        if member is None:
            return None
        return read_delimited(source.inside(member), encoding).table()
    xml = source.inside(descriptor).read()
    try:
        if b"<!ENTITY" in xml.replace(b"\0", b""):  # entities can expand without limit, in UTF-16 too
            raise ValueError("it declares entities")
        archive = ElementTree.fromstring(xml)
        cores = archive.findall("{*}core")
        has_event_core = any(core.get("rowType", "").endswith("/Event") for core in cores)
        for entry in [*cores, *archive.iterfind("{*}extension")]:
            if entry.get("rowType", "").endswith(f"/{row_type}"):
                return _declared_table(source, entry, "coreid" if has_event_core else "id", encoding)
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, TypeError, LookupError) as problem:
        raise InputError(f"{source.name} has a meta.xml that cannot be read: {problem}.") from None
    return None


def _with_sequences(source: Source, occurrences: Table, encoding: str | None) -> Table:
    """The extension for DNA-derived data may be all that tells sequence variants apart."""
    try:
        extension = _archive_table(source, "DNADerivedData", encoding)
    except NoCountsError:  # it is declared, but has no rows
        return occurrences
    if extension is None or names.find(occurrences.header, ["dnasequence"]) is not None:
        return occurrences
    sequence = names.find(extension.header, ["dnasequence"])
    other_key = names.find(extension.header, ["occurrenceid", "id"])
    if sequence is None or other_key is None:
        return occurrences
    key = names.find(occurrences.header, [extension.key(other_key), "occurrenceid"])
    if key is None:
        return occurrences
    try:
        return with_columns(occurrences, key, extension, other_key, [sequence])
    except InputError as problem:  # as where an occurrence has sequences of several genes
        advise(f"{problem} So the sequences were not used to tell species apart.")
        return occurrences


def read_darwin_core(source: Source, request: Request) -> Counts:
    occurrences = _archive_table(source, "Occurrence", request.encoding)
    events = _archive_table(source, "Event", request.encoding)
    if occurrences is None:
        raise InputError(f"{source.name} is a Darwin Core archive with no occurrences.")
    occurrences = _with_sequences(source, occurrences, request.encoding)
    if events is None:
        return read_long(occurrences, request, OCCURRENCES)
    counts = read_long(with_named_columns(occurrences, events, _EVENT_KEYS, request), request, OCCURRENCES)
    add_events(counts, events, _EVENT_KEYS, request)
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
