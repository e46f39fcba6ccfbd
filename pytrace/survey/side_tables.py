"""Tables about the samples or the species, read from files and joined to the counts."""


import pandas as pd
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.support.files import PathLike
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts
from pytrace.survey.formats.darwin_core import sampling_events
from pytrace.survey.formats.detection import read_metadata
from pytrace.survey.labels import aligned, index_of, is_unlabelled, mismatch, with_ids
from pytrace.survey.tables.columns import Metadata, all_different
from pytrace.survey.tables.source import Source

TableLike = PathLike | pd.DataFrame

MIN_DISTINCT_SHARE = 0.9
"""Of the cells of a column that may hold ids. Below 1, so that a few repeated ids do not hide the column."""


class SideTable:
    """A table about the samples or the species, whose id column is settled once their ids are known."""

    def __init__(self, given: TableLike | None, axis: str, what: str, encoding: str | None) -> None:
        """`axis` is "sample" or "species", and `what` is the table's name in messages."""
        self.axis = axis
        self.what = what
        self.notes: list[str] = []
        """Sentences on how the table was matched."""
        self.table: Metadata | pd.DataFrame | None
        if given is None or isinstance(given, pd.DataFrame):
            self.table = given
        else:
            self.table = read_metadata(Source.of(given), encoding)
            self.what = f"{what} {given}"

    def _text_columns(self) -> list[list[str]]:
        if self.table is None:
            return []
        if isinstance(self.table, Metadata):
            return self.table.columns
        with_index = self.table.reset_index(drop=is_unlabelled(self.table.index), allow_duplicates=True)
        return [list(index_of(column, "")) for _, column in with_index.items()]

    def possible_ids(self) -> frozenset[str]:
        """Every text in the columns that could hold the ids."""
        ids: set[str] = set()
        for column in self._text_columns():
            distinct = set(column)
            if len(distinct) >= MIN_DISTINCT_SHARE * len(column):
                ids |= distinct
        return frozenset(ids)

    def frame(self, ids: list[str]) -> pd.DataFrame | None:
        """This table, indexed by the column that matches these ids best."""
        if self.table is None:
            return None
        if isinstance(self.table, Metadata):
            usual_names = names.SAMPLE if self.axis == "sample" else names.SPECIES
            return self.table.frame(self.table.id_column(usual_names, ids))
        return with_ids(self.table, index_of(ids, self.axis), self.axis, self.what)

    def joined(self, ids: list[str], from_counts: pd.DataFrame | None) -> pd.DataFrame | None:
        """This table in the order of `ids`. It replaces what the count table says of species, and adds to samples."""
        table = self.frame(ids)
        if table is None:
            return from_counts
        table = aligned(table, index_of(ids, self.axis), self.what, gaps_allowed=self.axis == "species")
        if from_counts is None or self.axis == "species":
            return table
        in_both = [name for name in from_counts.columns if name in table.columns]
        return table.join(from_counts.drop(columns=in_both))


def add_empty_samples(counts: Counts, sample_table: SideTable) -> None:
    """A long table has no row for a sample in which nothing was found: the sample table lists those."""
    table = sample_table.frame(counts.samples)
    if table is None or is_unlabelled(table.index):
        return
    table = table.set_axis(index_of(table.index, "sample"))
    table = sampling_events(table, counts.samples)
    sample_table.table = table

    listed = index_of(table.index, "sample").unique()
    recorded = index_of(counts.samples, "sample")
    row_in_table = listed.get_indexer(recorded)
    if (row_in_table < 0).any():
        raise InputError(mismatch(recorded, listed, sample_table.what))
    empty = listed[~listed.isin(recorded)]
    if len(empty):
        advise(
            f"{len(empty):,} sample(s) of the {sample_table.what} have no records, and count as samples in which "
            f"nothing was found: {listing(empty)}. If they were never sequenced, remove them from that table."
        )
    rows, columns = counts.values.coords
    shape = (len(listed), len(counts.species))
    counts.values = sparse.coo_array((counts.values.data, (row_in_table[rows], columns)), shape=shape)
    counts.samples = list(listed)


def _new_id_column(metadata: Metadata, like: pd.DataFrame) -> int | None:
    """A column that is no covariate and has no repeats: one that is named as ids are, or else the first."""
    table = metadata.table
    spare = [k for k, name in enumerate(table.header) if name not in like.columns]
    candidates = [k for k in spare if table.key(k) in (*names.SAMPLE, "id", "")]
    if 0 in spare:
        candidates.append(0)
    for column in candidates:
        if all_different(metadata.columns[column]):
            return column
    return None


def read_new_samples(path: PathLike, like: pd.DataFrame) -> pd.DataFrame:
    """Covariates of further samples, with or without ids. What is text in `like` is read as text."""
    metadata = read_metadata(Source.of(path), encoding=None)
    if isinstance(metadata, pd.DataFrame):
        return metadata
    id_column = _new_id_column(metadata, like)
    text_columns = [str(name) for name, column in like.items() if column.dtype.kind == "O"]
    table = metadata.frame(id_column, text_columns)
    if id_column is None:
        return table.set_axis(pd.RangeIndex(1, len(table) + 1))
    return table
