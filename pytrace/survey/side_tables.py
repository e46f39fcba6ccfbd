"""Tables about the samples or the species, read from files and joined to the counts."""

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.support.files import PathLike
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts
from pytrace.survey.formats.darwin_core import sampling_events
from pytrace.survey.formats.detection import read_metadata
from pytrace.survey.id_parts import ids_of_rows, parts_of, spelled
from pytrace.survey.labels import aligned, checked_ids, index_of, is_unlabelled, mismatch, with_ids
from pytrace.survey.tables.columns import Metadata, all_different, frame_of, without_row_numbers
from pytrace.survey.tables.id_columns import (
    IdColumns,
    are_numbers_of_rows,
    is_mostly_distinct,
    is_named_as_ids,
)
from pytrace.survey.tables.source import Source

TableLike = PathLike | pd.DataFrame


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    """With its row names, if it has any, as its first columns."""
    if is_unlabelled(table.index):
        return table
    return table.reset_index(names=[name or "" for name in table.index.names], allow_duplicates=True)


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

    def text_columns(self) -> list[tuple[str, list[str]]]:
        """Each column's header and cells. A DataFrame's row names come first, and may have no header.

        Its columns of measurements are left empty.
        """
        if self.table is None:
            return []
        if isinstance(self.table, Metadata):
            return list(zip(self.table.table.header, self.table.columns, strict=True))
        columns = []
        for name, column in _with_index(self.table).items():
            # Measurements are no ids, and are slow to spell.
            is_measured = column.dtype.kind == "f" and name not in ("", self.axis) and (column % 1 > 0).any()
            columns.append((str(name), [] if is_measured else index_of(column.tolist(), "").tolist()))
        return columns

    def possible_ids(self) -> frozenset[str]:
        """Every text in the columns that could hold the ids."""
        ids: set[str] = set()
        for _, column in self.text_columns():
            if is_mostly_distinct(column):
                ids.update(column)
        return frozenset(ids)

    def without_ids(self) -> pd.DataFrame | None:
        """This table with all its columns, but for row numbers."""
        if not isinstance(self.table, Metadata):
            return self.table
        columns = without_row_numbers(self.table.table, dict(enumerate(self.table.columns)))
        return frame_of(self.table.table, columns, None).reindex(pd.RangeIndex(len(self.table.row_numbers)))

    def _indexed(self, metadata: Metadata, ids: list[str], *, by_id_only: bool) -> pd.DataFrame:
        if n_comments := metadata.drop_comments(ids):
            self.notes.append(f"In the {self.what}, {n_comments:,} row(s) that start with '#' are comments.")
        elif metadata.table.declared.is_qiime:
            self.notes.append(f"The {self.what} is QIIME metadata, so rows that start with '#' are comments.")
        usual_names = names.SAMPLE if self.axis == "sample" else names.SPECIES
        evidence = IdColumns(metadata.table, metadata.columns, usual_names, ids)
        column = evidence.best() if by_id_only else evidence.best_if_any()
        if column is None:
            return self.by_position(len(ids), "it has no column of sample ids").set_axis(
                index_of(ids, "sample")
            )
        evidence.advise_on_chance(column)
        self.notes.append(f"The {self.what} was matched by the ids in its {evidence.title(column)}.")
        return metadata.frame(column)

    def by_position(self, n_samples: int, reason: str) -> pd.DataFrame:
        """This table, whose rows are taken to be the samples in order."""
        table = self.without_ids()
        assert table is not None
        if len(table) != n_samples:
            raise InputError(
                f"The {self.what} has {len(table):,} rows for {n_samples:,} samples, and cannot be matched by id, "
                f"as {reason}. Give both tables a column 'sample', with the same ids."
            )
        self.notes.append(f"The {self.what} was matched by position, as {reason}.")
        advise(
            f"The rows of the {self.what} are taken to be in the order of the counts, as {reason}. "
            "To match them by id, give both tables a column 'sample'."
        )
        return table

    def frame(self, ids: list[str], *, by_id_only: bool = False) -> pd.DataFrame | None:
        """This table, indexed by the column that matches these ids best."""
        if self.table is None:
            return None
        if isinstance(self.table, Metadata):
            return self._indexed(self.table, ids, by_id_only=by_id_only or self.axis != "sample")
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


def _match_by_parts(counts: Counts, sample_table: SideTable) -> None:
    """Where several columns name a sample, the sample table may have those columns in place of the ids."""
    given = sample_table.table
    parts = {} if given is None else parts_of(counts.samples, counts.covariates)
    if not parts or not sample_table.possible_ids().isdisjoint(counts.samples):
        return
    if isinstance(given, Metadata):
        given.drop_comments(counts.samples)
        headers = given.table.header
    else:
        assert given is not None
        if index_of(given.index, "").isin(counts.samples).any():
            return
        given = _with_index(given)
        headers = [str(name) for name in given.columns]
    found = [
        headers.index(name) if name in headers else names.find(headers, [names.key(name)]) for name in parts
    ]
    positions = [k for k in found if k is not None]
    if len(set(positions)) < len(parts):
        return

    if isinstance(given, Metadata):
        columns = [given.columns[k] for k in positions]
        table = sample_table.without_ids()
        assert table is not None
    else:
        columns = [spelled(given.iloc[:, k]) for k in positions]
        table = given.drop(columns="", errors="ignore")
    titles = listing([headers[k] for k in positions], len(positions))
    ids = ids_of_rows(columns, list(parts.values()))
    where = f"the {sample_table.what}, where {titles} together name a sample"
    sample_table.table = table.set_axis(checked_ids(ids, "sample", where))
    sample_table.notes.append(f"The {sample_table.what} was matched by its columns {titles}.")


def _column_of_numbers(sample_table: SideTable, numbers: list[str]) -> int | None:
    """The text column that holds the numbers of the counts' rows as ids, and not by chance."""
    table = sample_table.table
    merits = {}
    for position, (header, cells) in enumerate(sample_table.text_columns()):
        if not set(cells).issuperset(numbers):
            continue
        is_float = isinstance(table, pd.DataFrame) and _with_index(table).dtypes.iloc[position].kind == "f"
        if is_float and header != "sample":  # as in any DataFrame, floats are no ids
            continue
        key = names.key(header)
        # pandas numbers its rows from 0, so they would match one row out.
        is_numbering = position == 0 and all_different(cells) and "0" not in cells
        if is_named_as_ids(header, names.SAMPLE) and is_mostly_distinct(cells):
            merits[position] = names.SAMPLE.index(key) if key in names.SAMPLE else len(names.SAMPLE)
        elif is_numbering and cells != numbers and (not header or len(cells) > len(numbers)):
            merits[position] = len(names.SAMPLE) + 1
    return min(merits, key=merits.__getitem__, default=None)


def _match_by_number(numbers: list[str], sample_table: SideTable, position: int) -> None:
    table = sample_table.table
    header, cells = sample_table.text_columns()[position]
    if isinstance(table, Metadata):
        sample_table.table = table.frame(position)
    else:
        assert table is not None
        table = _with_index(table)
        covariates = [k for k, name in enumerate(table.columns) if k != position and name != ""]
        sample_table.table = table.iloc[:, covariates].set_axis(index_of(cells, "sample"))
    title = f"column {header!r}" if header else "row names"
    sentence = (
        f"The counts name no samples, so their rows were numbered from 1, and matched with the {title} of the "
        f"{sample_table.what}."
    )
    sample_table.notes.append(sentence)
    if cells[: len(numbers)] != numbers:
        advise(
            f"{sentence} Those numbers are in another order ({listing(cells, 3)}), so the match is wrong if both "
            "tables were sorted alike. To be sure, give both tables a column 'sample'."
        )


def _column_of_names(table: pd.DataFrame) -> str | None:
    """Text that differs in every row, in a column that is named as ids are, or else in the first."""
    named = [name for name in table.columns if is_named_as_ids(str(name), names.SAMPLE)]
    for name in [*named, *table.columns[:1]]:
        column = table[name]
        if column.dtype.kind == "O" and column.is_unique and not column.hasnans:
            return str(name)
    return None


def _advise_on_other_order(table: pd.DataFrame, what: str) -> None:
    """Numbers from 1 to n that are out of order may be the rows of the counts, from before the table was sorted."""
    numbered = {"row names": index_of(table.index, "")}
    for name, column in table.items():
        if name == table.columns[0] or is_named_as_ids(str(name), names.SAMPLE):
            numbered[f"column {name!r}"] = index_of(column, "")
    for title, cells in numbered.items():
        if are_numbers_of_rows(cells) and list(cells) != sorted(cells, key=int):
            advise(
                f"The {what} has the numbers {listing(cells, 3)} in its {title}. They were not used to match the "
                "rows. If they are the rows' numbers in the counts, sort the table by them."
            )
            return


def match_by_position(counts: Counts, sample_table: SideTable) -> None:
    """Settle the rows of a sample table where ids alone do not.

    Where the counts name no samples, it has their numbers as ids, or else has them in order, and may name them.
    """
    if counts.lists_empty_samples:  # a long table's were matched in `add_empty_samples`
        _match_by_parts(counts, sample_table)
    if counts.has_sample_ids or sample_table.table is None:
        return
    if (position := _column_of_numbers(sample_table, counts.samples)) is not None:
        _match_by_number(counts.samples, sample_table, position)
        return
    table = sample_table.by_position(len(counts.samples), "the counts name no samples")
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        raise InputError(f"The {sample_table.what} has two columns of the same name.")
    _advise_on_other_order(table, sample_table.what)
    if table.index.dtype.kind == "O":
        counts.samples = list(checked_ids(table.index, "sample", f"the {sample_table.what}"))
    elif (name := _column_of_names(table)) is not None:
        counts.samples = list(index_of(table[name], "sample"))
        table = table.drop(columns=name)
        sample_table.notes.append(f"The samples are named by the column {name!r} of the {sample_table.what}.")
    ids = index_of(counts.samples, "sample")
    sample_table.table = table.set_axis(ids)
    if counts.covariates is not None:
        counts.covariates = counts.covariates.set_axis(ids)


def add_empty_samples(counts: Counts, sample_table: SideTable) -> None:
    """A long table has no row for a sample in which nothing was found: the sample table lists those."""
    _match_by_parts(counts, sample_table)
    table = sample_table.frame(counts.samples, by_id_only=True)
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
    if counts.totals is not None:
        counts.totals = np.asarray(np.bincount(row_in_table, counts.totals, len(listed)), float)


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
