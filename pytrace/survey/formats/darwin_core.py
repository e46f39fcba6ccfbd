"""Darwin Core archives, and the nesting of events. The occurrences themselves are a long table."""

from collections.abc import Iterator
from pathlib import PurePosixPath
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise
from pytrace.survey import names
from pytrace.survey.labels import label
from pytrace.survey.tables.delimited import delimited_rows, text_table
from pytrace.survey.tables.source import Source
from pytrace.survey.tables.table import Row, Table


def _member(members: list[str], name: str) -> str | None:
    return next((member for member in members if PurePosixPath(member).name.lower() == name.lower()), None)


def is_darwin_core(members: list[str]) -> bool:
    return any(_member(members, name) for name in ("meta.xml", "occurrence.txt"))


def _described(source: Source, members: list[str], entry: ElementTree.Element, encoding: str | None) -> Table:
    """The table that one entry of meta.xml describes. Its terms name the columns, whatever its header says."""
    location = _member(members, PurePosixPath(entry.findtext("{*}files/{*}location", "").strip()).name)
    if location is None:
        raise InputError(f"{source.name} lacks a file that its meta.xml names.")
    separator = entry.get("fieldsTerminatedBy", ",").replace("\\t", "\t")
    quoted, skipped = bool(entry.get("fieldsEnclosedBy", '"')), int(entry.get("ignoreHeaderLines", "0"))
    terms = {
        int(key.get("index", "0")): "coreid"
        for tag in ("id", "coreid")
        for key in entry.iterfind(f"{{*}}{tag}")
    }
    fields = [
        (f.get("index"), f.get("term", "").rpartition("/")[2], f.get("default", ""))
        for f in entry.iterfind("{*}field")
    ]
    terms |= {int(index): term for index, term, _ in fields if index is not None}
    defaults = {term: default for _, term, default in fields}
    order = {term: index for index, term in terms.items()} | {
        t: -1 for index, t, _ in fields if index is None
    }
    rows, _, note = delimited_rows(
        source.inside(location), encoding or entry.get("encoding"), separator, quoted=quoted
    )

    def named_rows() -> Iterator[Row]:
        yield 0, list(order)
        for number, cells in rows():
            if number > skipped and any(cells):
                yield (
                    number,
                    [
                        (cells[k] if 0 <= k < len(cells) else "") or defaults.get(t, "")
                        for t, k in order.items()
                    ],
                )

    return text_table(source.inside(location).name, named_rows, separator, f"A Darwin Core archive. {note}")


def archive_table(source: Source, kind: str, encoding: str | None) -> Table | None:
    """The archive's table of "Occurrence" or of "Event" rows, if it has one."""
    members = source.members()
    if (descriptor := _member(members, "meta.xml")) is None:
        file = _member(members, f"{kind}.txt")
        return (
            None
            if file is None
            else text_table(source.inside(file).name, *delimited_rows(source.inside(file), encoding))
        )
    text = source.inside(descriptor).read()
    try:
        if b"<!ENTITY" in text:
            raise ValueError("it declares entities")
        entries = [
            entry for entry in ElementTree.fromstring(text) if entry.get("rowType", "").endswith(f"/{kind}")
        ]
        return _described(source, members, entries[0], encoding) if entries else None
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, TypeError) as problem:
        raise InputError(f"{source.name} has a meta.xml that cannot be read: {problem}.") from None


def sampling_events(events: pd.DataFrame, recorded: list[str]) -> pd.DataFrame:
    """Where events nest, those that only group others are no samples, and their details pass down."""
    column = names.find(list(events.columns), ["parenteventid"])
    if column is None or events.index.has_duplicates:
        return events
    parents = events.index.get_indexer(
        pd.Index([label(parent) for parent in events.iloc[:, column]], dtype=object)
    )
    is_group = pd.RangeIndex(len(events)).isin(parents) & ~events.index.isin(recorded)
    for _ in range(5):  # each pass doubles the depth that is reached
        inherited = (
            events.iloc[parents].set_axis(events.index)[parents >= 0].drop(columns=events.columns[column])
        )
        events, parents = events.fillna(inherited), np.where(parents >= 0, parents[parents], -1)
    if is_group.any():
        advise(f"{is_group.sum():,} events only group other events, so they do not count as samples.")
    return events[~is_group]
