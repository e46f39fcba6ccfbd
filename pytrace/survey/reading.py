"""Reading a survey from files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError
from pytrace.support.arguments import one_of, positive
from pytrace.support.files import PathLike
from pytrace.survey.formats.counts import Request
from pytrace.survey.formats.detection import read_counts
from pytrace.survey.labels import index_of
from pytrace.survey.matrices import Cells
from pytrace.survey.missing import Missing, check_missing, settle_missing
from pytrace.survey.side_tables import SideTable, TableLike, add_empty_samples, match_by_position
from pytrace.survey.survey import Survey, advise_on_tables, noted, with_matched_tree
from pytrace.survey.tables.source import Source
from pytrace.survey.taxonomy import tidy_taxonomy
from pytrace.survey.trees.matching import spellings_of_tips
from pytrace.survey.trees.reading import TreeLike, tree_of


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


def _names_of_annotations(given: object) -> frozenset[str] | None:
    if given is None:
        return None
    if isinstance(given, str):
        return frozenset([given] if given else [])
    if not isinstance(given, Iterable):
        raise InputError(f"annotations must be a list of the names of rows and columns, not {given!r}.")
    return frozenset(index_of(given, ""))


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
    columns: Mapping[str, str | Sequence[str]] | None = None,
    missing: Missing | None = None,
    annotations: str | Sequence[str] | None = None,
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
        columns: Which columns of a long table hold the "sample", the "species" and perhaps the "count". Several
            columns may name a sample or a species together, as in {"sample": ["plot", "year"]}.
        missing: What a missing cell, such as NA, means: "absent" or "unassessed". By default it is absent if the
            table never writes an absence, and otherwise unassessed, with advice either way.
        annotations: The rows and columns of a wide table that hold numbers and are no counts. No others are then
            inferred, except by a name such as "pH" or "pident". An empty list or text says that there are none.

    >>> survey.presence.to_pandas().to_csv("otus.csv")
    >>> pt.read_survey("otus.csv")
    <Survey: 132 samples, 894 species, 8,187 presences>
    """
    check_missing(missing)
    one_of("layout", layout, ("wide", "long", None))
    one_of("species_in", species_in, ("rows", "columns", None))
    if min_count is not None:
        min_count = positive("min_count", min_count)
    source = Source.of(path)
    if sheet is not None:
        source = replace(source, part=str(sheet))

    # These come first, because their ids help to tell which way round the counts are.
    sample_table = SideTable(samples, "sample", "sample table", encoding)
    taxonomy_table = SideTable(taxonomy, "species", "taxonomy", encoding)
    trait_table = SideTable(traits, "species", "trait table", encoding)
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
        columns=columns,
        missing=missing,
        annotations=_names_of_annotations(annotations),
        sample_ids=sample_table.possible_ids(),
        species_ids=species_ids,
        has_tree=tree is not None,
    )
    counts = read_counts(source, request)
    if not counts.samples or not counts.species:
        raise InputError(
            f"{source.name} lists {len(counts.samples)} samples and {len(counts.species)} species."
        )
    missing_notes: list[str] = []
    if missing == "absent" or not counts.is_saved_survey:
        counts.values, missing_notes = settle_missing(counts.values, missing)
    if samples is None and counts.events is not None:
        sample_table.table = counts.events
    if not counts.lists_empty_samples:
        add_empty_samples(counts, sample_table)
    match_by_position(counts, sample_table)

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
    if not counts.is_saved_survey or samples is not None or traits is not None:
        advise_on_tables(survey)
    notes = [*counts.notes, *missing_notes]
    if min_count is not None:
        notes.append(f"A count below {min_count:g} is an absence.")
    for table in (sample_table, taxonomy_table, trait_table):
        notes += table.notes
    return noted(survey, list(dict.fromkeys(notes)))
