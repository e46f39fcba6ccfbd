"""How a survey was understood, for its summary and `pytrace check`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pytrace.errors import listing, shortened
from pytrace.formula.values import Value, as_text, from_column
from pytrace.support.text import columns
from pytrace.survey.occurrences import Occurrences
from pytrace.survey.trees.tree import Tree

# These keep each row of the description to about one line of a wide terminal.
_MAX_EXAMPLES = 3
_MAX_ID_LENGTH = 24
_MAX_LEVELS_WIDTH = 100
_WIDTH_BESIDE_LEVEL = len(" (9), ")


class _Description(NamedTuple):
    kind: str
    values: str


def describe(
    notes: Sequence[str],
    occurrences: Occurrences,
    samples: pd.DataFrame,
    species_tables: Mapping[str, pd.DataFrame | None],
    tree: Tree | None,
) -> str:
    """The `notes`, then the survey's size, its covariates, and what is known of its species, by the tables' titles."""
    lines = [*notes, ""] if notes else []
    lines.append(_size_table(occurrences))
    if len(samples.columns):
        rows = [[str(name), *_describe_covariate(column)] for name, column in samples.items()]
        lines += ["", "Covariates", columns(rows, left=3)]
    for title, table in species_tables.items():
        if table is not None and len(table.columns):
            rows = [[str(name), f"known for {column.count():,} species"] for name, column in table.items()]
            lines += ["", title, columns(rows, left=2)]
    if tree is not None:
        lines += ["", "Tree", _tree_table(tree, occurrences.species)]
    return "\n".join(lines)


def _tree_table(tree: Tree, species: "pd.Index[Any]") -> str:
    has_tip = species.isin(tree.tips)
    groups = {
        "species with a tip": species[has_tip],
        "species with no tip": species[~has_tip],
        "tips not in the survey": tree.tips[~tree.tips.isin(species)],
    }
    rows = [[name, f"{len(ids):,}", _examples(ids)] for name, ids in groups.items()]
    n_without_length = np.isnan(tree.length[1:]).sum()
    if n_without_length:
        rows.append(["branches with no length", f"{n_without_length:,}", f"of {len(tree.length) - 1:,}"])
    return columns(rows, left=3)


def _size_table(occurrences: Occurrences) -> str:
    is_assessed = occurrences.is_sample_assessed
    assessed = occurrences.samples[is_assessed]
    unassessed = occurrences.samples[~is_assessed]
    n_species = len(occurrences.species)
    never_found, singletons, doubletons = np.bincount(occurrences.prevalence, minlength=3)[:3]
    rows = [
        ["samples", f"{len(assessed):,}", listing(assessed, _MAX_EXAMPLES)],
        ["species", f"{n_species:,}", _examples(occurrences.species)],
        ["presences", f"{occurrences.present.nnz:,}", ""],
        ["singletons", f"{singletons:,}", "species found in one sample"],
        ["doubletons", f"{doubletons:,}", "species found in two"],
    ]
    usually_zero = {
        "species never found": never_found,
        "empty samples": np.sum(occurrences.richness[is_assessed] == 0),
        "cells not assessed": occurrences.missing.nnz - len(unassessed) * n_species,
    }
    rows += [[name, f"{count:,}", ""] for name, count in usually_zero.items() if count]
    if len(unassessed):
        examples = listing(unassessed, _MAX_EXAMPLES)
        rows.append(
            ["further samples, not assessed", f"{len(unassessed):,}", f"{examples}, which a fit leaves out"]
        )
    return columns(rows, left=3)


def _examples(species: "pd.Index[Any]") -> str:
    return listing((shortened(id_, _MAX_ID_LENGTH) for id_ in species), _MAX_EXAMPLES)


def _describe_covariate(column: "pd.Series[Any]") -> _Description:
    value = as_text(column) if column.dtype.kind == "c" else from_column(column)
    known = column.dropna()
    if known.empty:
        return _Description("empty", "")
    gaps = f"; {len(column) - len(known):,} missing" if column.hasnans else ""
    if pd.api.types.infer_dtype(known).startswith("date"):
        first = known.iloc[np.argmin(value.data[~value.missing])]
        last = known.iloc[np.argmax(value.data[~value.missing])]
        return _Description("date", f"{first:%Y-%m-%d} to {last:%Y-%m-%d}{gaps}")
    if value.kind == "number":
        numbers = value.data[~value.missing]  # a duration is in days
        with np.errstate(all="ignore"):
            mean = numbers.mean()
        return _Description("number", f"{numbers.min():.7g} to {numbers.max():.7g}, mean {mean:.7g}{gaps}")
    kind = "logical" if value.kind == "logical" else "factor"
    return _Description(kind, _levels_with_sizes(value) + gaps)


def _levels_with_sizes(value: Value) -> str:
    """As many levels as fit on a line, and at least one."""
    levels = value.natural_levels()
    sizes = Counter(value.labels())
    line_widths = np.cumsum([len(level) + _WIDTH_BESIDE_LEVEL for level in levels])
    n_shown = max(int(np.searchsorted(line_widths, _MAX_LEVELS_WIDTH)), 1)
    text = ", ".join(f"{level} ({sizes[level]:,})" for level in levels[:n_shown])
    if len(levels) > n_shown:
        text += f" and {len(levels) - n_shown:,} more levels"
    return text
