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
from pytrace.survey.formats.detection import read_counts, read_metadata
from pytrace.survey.labels import aligned, index_of, is_unlabelled, mismatch, with_ids
from pytrace.survey.matrices import Cells
from pytrace.survey.survey import Survey, with_matched_tree
from pytrace.survey.tables.columns import Metadata, all_different
from pytrace.survey.tables.source import Source
from pytrace.survey.taxonomy import tidy_taxonomy
from pytrace.survey.trees.matching import spellings_of_tips
from pytrace.survey.trees.reading import TreeLike, tree_of

TableLike = PathLike | pd.DataFrame

MIN_DISTINCT_SHARE = 0.9
"""Of the cells of a column that may hold ids. Below 1, so that a few repeated ids do not hide the column."""


class _SideTable:
    """A table about the samples or the species, whose id column is settled once their ids are known."""

    def __init__(self, given: TableLike | None, axis: str, what: str, encoding: str | None) -> None:
        """`axis` is "sample" or "species", and `what` is the table's name in messages."""
        self.axis = axis
        self.what = what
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


def _add_empty_samples(counts: Counts, sample_table: _SideTable) -> None:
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


def _thresholded(values: sparse.coo_array, min_count: float | None) -> sparse.coo_array:
    """1 where a cell's records add up to `min_count`. Missing values stay."""
    if min_count is None:
        return values
    is_missing = np.isnan(values.data)
    known = values.copy()
    known.data[is_missing] = 0
    totals = known.tocsr()  # which adds up repeated cells
    present = sparse.coo_array(totals >= min_count)
    data = np.append(present.data, values.data[is_missing])
    rows = np.append(present.row, values.row[is_missing])
    columns = np.append(present.col, values.col[is_missing])
    return sparse.coo_array((data, (rows, columns)), shape=values.shape)


def read_survey(
    path: PathLike,
    samples: TableLike | None = None,
    taxonomy: TableLike | None = None,
    traits: TableLike | None = None,
    *,
    tree: TreeLike | None = None,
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
        tree: A phylogeny of the species: a Newick or Nexus file, a QIIME 2 artifact, a saved R object, or
            Newick text. It replaces a tree that came with the counts, as in a phyloseq object.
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
    survey, _ = read_with_notes(
        path,
        samples,
        taxonomy,
        traits,
        tree=tree,
        layout=layout,
        species_in=species_in,
        species_columns=species_columns,
        min_count=min_count,
        sheet=sheet,
        label=label,
        encoding=encoding,
    )
    return survey


def read_with_notes(
    path: PathLike,
    samples: TableLike | None,
    taxonomy: TableLike | None,
    traits: TableLike | None,
    *,
    tree: TreeLike | None = None,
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
    if min_count is not None:
        min_count = positive("min_count", min_count)
    source = Source.of(path)
    if sheet is not None:
        source = replace(source, part=str(sheet))

    # These come first, because their ids help to tell which way round the counts are.
    sample_table = _SideTable(samples, "sample", "sample table", encoding)
    taxonomy_table = _SideTable(taxonomy, "species", "taxonomy", encoding)
    trait_table = _SideTable(traits, "species", "trait table", encoding)
    species_ids = taxonomy_table.possible_ids() | trait_table.possible_ids()
    if tree is not None:
        tree = tree_of(tree, encoding)
        species_ids |= spellings_of_tips(tree)
    request = Request(
        layout=layout,
        species_in=species_in,
        species_columns=species_columns,
        min_count=min_count,
        label=None if label is None else str(label),
        encoding=encoding,
        sample_ids=sample_table.possible_ids(),
        species_ids=species_ids,
        has_tree=tree is not None,
    )
    counts = read_counts(source, request)
    if not counts.samples or not counts.species:
        raise InputError(
            f"{source.name} lists {len(counts.samples)} samples and {len(counts.species)} species."
        )
    if samples is None and counts.events is not None:
        sample_table.table = counts.events
    if not counts.lists_empty_samples:
        _add_empty_samples(counts, sample_table)

    ranks = taxonomy_table.joined(counts.species, counts.taxonomy)
    cells = Cells(counts.values, pd.Index(counts.samples), pd.Index(counts.species), totals=counts.totals)
    survey = Survey(
        replace(cells, values=_thresholded(cells.values, min_count), totals=cells.total_counts()),
        samples=sample_table.joined(counts.samples, counts.covariates),
        taxonomy=None if ranks is None else tidy_taxonomy(ranks),
        traits=trait_table.joined(counts.species, counts.traits),
        tree=tree,
    )
    if tree is None:
        survey = with_matched_tree(survey, counts.tree)
    return survey, counts.notes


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
