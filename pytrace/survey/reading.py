"""Reading a survey, and tables of new samples, from files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.support.arguments import one_of, positive
from pytrace.support.files import PathLike
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.darwin_core import sampling_events
from pytrace.survey.formats.detection import read_counts, read_described
from pytrace.survey.labels import aligned, index_of, is_unlabelled, mismatch, with_ids
from pytrace.survey.matrices import Cells
from pytrace.survey.survey import Survey
from pytrace.survey.tables.columns import Described
from pytrace.survey.tables.source import Source
from pytrace.survey.taxonomy import tidy_taxonomy

TableLike = PathLike | pd.DataFrame


class _Side:
    """A table about the samples or the species, whose id column is settled once their ids are known."""

    def __init__(self, given: TableLike | None, what: str, encoding: str | None) -> None:
        self.table: Described | pd.DataFrame | None = None
        self.what, self.name = what, "sample" if what == "sample table" else "species"
        if isinstance(given, pd.DataFrame):
            self.table = given
        elif given is not None:
            self.table, self.what = read_described(Source.of(given), encoding), f"{what} {given}"

    def possible_ids(self) -> frozenset[str]:
        if isinstance(self.table, Described):
            columns: list[Sequence[str]] = list(self.table.columns)
        elif self.table is not None:
            table = self.table.reset_index(drop=is_unlabelled(self.table.index), allow_duplicates=True)
            columns = [list(index_of(column, "")) for _, column in table.items()]
        else:
            return frozenset()
        return frozenset().union(*(column for column in columns if len(set(column)) >= 0.9 * len(column)))

    def frame(self, ids: list[str]) -> pd.DataFrame | None:
        if isinstance(self.table, Described):
            return self.table.frame(
                self.table.id_column(names.SAMPLE if self.name == "sample" else names.SPECIES, ids)
            )
        return (
            None
            if self.table is None
            else with_ids(self.table, index_of(ids, self.name), self.name, self.what)
        )

    def joined(self, ids: list[str], own: pd.DataFrame | None) -> pd.DataFrame | None:
        """This table in the order of `ids`, with the columns that only the count table has."""
        table = self.frame(ids)
        if table is None:
            return own
        table = aligned(table, index_of(ids, self.name), self.what, gaps_allowed=self.name == "species")
        if own is None or self.name == "species":
            return table
        return table.join(own.drop(columns=[name for name in own.columns if name in table.columns]))


def _add_empty_samples(counts: Counts, side: _Side) -> None:
    """A long table has no row for a sample in which nothing was found: the sample table lists those."""
    table = side.frame(counts.samples)
    if table is None or is_unlabelled(table.index):
        return
    side.table = table = sampling_events(table.set_axis(index_of(table.index, "sample")), counts.samples)
    listed, recorded = index_of(table.index, "sample").unique(), index_of(counts.samples, "sample")
    rows = listed.get_indexer(recorded)
    if (rows < 0).any():
        raise InputError(mismatch(recorded, listed, side.what))
    if len(empty := listed[~listed.isin(recorded)]):
        advise(
            f"{len(empty):,} sample(s) of the {side.what} have no records, and count as samples in which nothing "
            f"was found: {listing(empty)}. If they were never sequenced, remove them from that table."
        )
    cells = (rows[counts.values.coords[0]], counts.values.coords[1])
    counts.values = sparse.coo_array((counts.values.data, cells), shape=(len(listed), len(counts.species)))
    counts.samples = list(listed)


def _presences(values: sparse.coo_array, least: float | None) -> sparse.coo_array:
    if least is None:
        return values
    unknown = np.isnan(values.data)
    totals = values.copy()
    totals.data[unknown] = 0
    reached = sparse.coo_array(totals.tocsr() >= least)
    cells = [
        np.append(side, every[unknown]) for side, every in zip(reached.coords, values.coords, strict=True)
    ]
    return sparse.coo_array((np.append(reached.data, values.data[unknown]), tuple(cells)), shape=values.shape)


def read_survey(
    path: PathLike,
    samples: TableLike | None = None,
    taxonomy: TableLike | None = None,
    traits: TableLike | None = None,
    *,
    layout: Literal["wide", "long"] | None = None,
    species_in: Literal["rows", "columns"] | None = None,
    species_columns: str | Sequence[str] | None = None,
    min_count: float | None = None,
    sheet: str | None = None,
    label: str | float | None = None,
    encoding: str | None = None,
) -> Survey:
    """Read a table of counts or presences, and the tables that describe its samples and species.

    The format, the layout and the orientation are recognised from the content. The options are for files
    that leave them open.

    Args:
        path: The counts. A count above zero is a presence.
        samples: Covariates, a row for each sample: a file or a DataFrame.
        taxonomy: Ranks, or a lineage string, for each species.
        traits: Traits of each species.
        layout: "wide" for a matrix, or "long" for a row for each record.
        species_in: Whether a wide table has its species in "rows" or in "columns".
        species_columns: The columns that hold counts, where others hold covariates: a list of names, or a
            range such as "first:last" or "first:".
        min_count: The least count that is a presence.
        sheet: Which sheet of a workbook, object of an .RData file or member of a zip file holds the counts.
            For any of the files, a path such as "book.xlsx#plots" does the same.
        label: Which label of a mothur shared file.
        encoding: Of text that is not Unicode, such as "cp1250".

    >>> survey.presence.to_pandas().to_csv("otus.csv")
    >>> pt.read_survey("otus.csv")
    <Survey: 132 samples, 894 species, 8,187 presences>
    """
    return read_with_notes(
        path,
        samples,
        taxonomy,
        traits,
        layout=layout,
        species_in=species_in,
        species_columns=species_columns,
        min_count=min_count,
        sheet=sheet,
        label=label,
        encoding=encoding,
    )[0]


def read_with_notes(
    path: PathLike,
    samples: TableLike | None,
    taxonomy: TableLike | None,
    traits: TableLike | None,
    *,
    layout: str | None,
    species_in: str | None,
    species_columns: str | Sequence[str] | None,
    min_count: float | None,
    sheet: str | None,
    label: str | float | None,
    encoding: str | None,
) -> tuple[Survey, list[str]]:
    """As `read_survey`, with sentences on how the file was understood."""
    one_of("layout", layout, ("wide", "long", None))
    one_of("species_in", species_in, ("rows", "columns", None))
    least = None if min_count is None else positive("min_count", min_count)
    source = Source.of(path) if sheet is None else replace(Source.of(path), part=str(sheet))
    sides = [
        _Side(given, what, encoding)
        for given, what in ((samples, "sample table"), (taxonomy, "taxonomy"), (traits, "trait table"))
    ]
    request = Request(
        layout=layout,
        species_in=species_in,
        species_columns=species_columns,
        min_count=least,
        label=None if label is None else str(label),
        encoding=encoding,
        sample_ids=sides[0].possible_ids(),
        species_ids=sides[1].possible_ids() | sides[2].possible_ids(),
    )
    counts = read_counts(source, request)
    if not counts.samples or not counts.species:
        raise InputError(
            f"{source.name} lists {len(counts.samples)} samples and {len(counts.species)} species."
        )
    if samples is None and counts.events is not None:
        sides[0].table = counts.events
    if not counts.lists_empty_samples:
        _add_empty_samples(counts, sides[0])
    ranks = sides[1].joined(counts.species, counts.taxonomy)
    survey = Survey(
        Cells(_presences(counts.values, least), pd.Index(counts.samples), pd.Index(counts.species)),
        sides[0].joined(counts.samples, counts.covariates),
        None if ranks is None else tidy_taxonomy(ranks),
        sides[2].joined(counts.species, counts.traits),
    )
    return survey, counts.notes


def read_new_samples(path: PathLike, like: pd.DataFrame) -> pd.DataFrame:
    """Covariates of further samples, with or without ids. What is text in `like` is read as text."""
    described = read_described(Source.of(path), None)
    if isinstance(described, pd.DataFrame):
        return described
    header = described.table.header
    spare = [k for k, name in enumerate(header) if name not in like.columns]
    named = [k for k in spare if names.key(header[k]) in (*names.SAMPLE, "id", "")]
    unique = [k for k in [*named, *spare[:1]] if len(set(described.columns[k])) == len(described.rows)]
    id_column = next((k for k in unique if k == 0 or k in named), None)
    texts = [str(name) for name, column in like.items() if column.dtype.kind == "O"]
    table = described.frame(id_column, texts)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1)) if id_column is None else table
