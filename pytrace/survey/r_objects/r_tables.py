"""Any R object that holds counts, with the tables that come in a phyloseq, SummarizedExperiment or Hmsc object."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.survey.matrices import Cells
from pytrace.survey.r_objects import r_experiments, r_hmsc
from pytrace.survey.r_objects.r_frames import cells, frame, is_frame, is_table
from pytrace.survey.r_objects.r_matrices import side_of_species
from pytrace.survey.r_objects.r_values import RValue, damaged
from pytrace.survey.r_objects.r_vectors import vector

__all__ = ["Bundle", "bundle", "cells", "frame", "is_bundle", "is_frame", "is_table", "vector"]


@dataclass
class Bundle:
    """Counts, and the tables that came with them."""

    counts: Cells
    samples: pd.DataFrame | None = None
    taxonomy: pd.DataFrame | None = None
    traits: pd.DataFrame | None = None
    is_oriented: bool = True
    """Whether the object itself says that its samples are in rows."""


def is_bundle(value: RValue) -> bool:
    return value.inherits("phyloseq", "otu_table", "Hmsc") or r_experiments.is_experiment(value)


def _part_as_frame(value: RValue, name: str) -> pd.DataFrame | None:
    part = value.part(name)
    return None if part is None else frame(part, name)


def _matched_by_position(
    table: pd.DataFrame | None, ids: "pd.Index[Any] | None", count: int
) -> pd.DataFrame | None:
    if table is None:
        return None
    if len(table) != count:
        raise InputError(
            f"The table of {listing(table.columns)} has {len(table):,} rows, and needs {count:,}."
        )
    return table.reset_index(drop=True) if ids is None else table.set_axis(ids)


def _hmsc_bundle(model: RValue, y: RValue, what: str, choices: r_hmsc.Choices | None) -> Bundle:
    counts = cells(y, what)
    n_samples, n_species = counts.values.shape
    translation = r_hmsc.translate(model)
    translation.advise(choices)
    # Hmsc matches its tables by position and never reads their row names.
    return Bundle(
        counts,
        samples=_matched_by_position(translation.samples, counts.samples, n_samples),
        traits=_matched_by_position(translation.traits, counts.species, n_species),
    )


def _experiment_ids(names: list[str] | None, of_assay: "pd.Index[Any] | None") -> "pd.Index[Any] | None":
    return of_assay if names is None else pd.Index(names, dtype=object)


def _experiment_bundle(experiment: RValue, what: str) -> Bundle:
    assay = cells(r_experiments.assay(experiment, what), f"The assay of {what}")
    # `cells` takes rows for samples, and here they are species.
    species = _experiment_ids(r_experiments.row_names(experiment), assay.samples)
    samples = _experiment_ids(r_experiments.column_names(experiment), assay.species)
    n_species, n_samples = assay.values.shape
    for ids, count in ((species, n_species), (samples, n_samples)):
        if ids is not None and len(ids) != count:
            raise damaged(what, "its names do not fit its assay")
    found = Bundle(Cells(sparse.coo_array(assay.values.T), samples, species))
    column_data = r_experiments.column_data(experiment)
    if column_data is not None:
        found.samples = _matched_by_position(frame(column_data, "colData"), samples, n_samples)
    row_data = r_experiments.row_data(experiment)
    if row_data is not None:
        table = frame(row_data, "rowData")
        is_rank = np.array([r_experiments.is_rank(name) for name in table.columns], bool)
        if is_rank.any():
            found.taxonomy = _matched_by_position(table.loc[:, is_rank], species, n_species)
        if not is_rank.all():
            found.traits = _matched_by_position(table.loc[:, ~is_rank], species, n_species)
    return found


def bundle(value: RValue, what: str, choices: r_hmsc.Choices | None = None) -> Bundle:
    """The content of an Hmsc model, an experiment, a phyloseq object or its otu_table, or any table of counts."""
    if r_experiments.is_experiment(value):
        return _experiment_bundle(value, what)
    y = value.part("Y") if value.inherits("Hmsc") else None
    if y is not None:
        return _hmsc_bundle(value, y, what, choices)
    otu_table = value.part("otu_table") if value.inherits("phyloseq") else value
    taxa_are_rows = [] if otu_table is None else otu_table.numbers("taxa_are_rows")
    if otu_table is None or len(taxa_are_rows) != 1:
        if side_of_species(value) == "rows":
            advise(
                f"The rows of {what} are titled as species, but are taken as samples. In R, t() turns it round."
            )
        return Bundle(cells(value, what), is_oriented=False)
    counts = cells(otu_table, what)
    if taxa_are_rows[0]:
        counts = Cells(sparse.coo_array(counts.values.T), counts.species, counts.samples)
    return Bundle(counts, _part_as_frame(value, "sam_data"), _part_as_frame(value, "tax_table"))
