"""How a survey was understood, for `pytrace check`."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pytrace.errors import listing
from pytrace.formula.values import Value, from_column
from pytrace.support.text import columns
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.trees.tree import Tree

# These keep each row of the description to about one line of a wide terminal.
_MAX_EXAMPLES = 3
_MAX_ID_LENGTH = 24
_MAX_LEVELS_WIDTH = 100
_WIDTH_BESIDE_LEVEL = len(" (9), ")


class _Description(NamedTuple):
    kind: str
    values: str


def describe(survey: Survey, notes: list[str]) -> str:
    """The reader's `notes`, then the survey's size, its covariates, and what is known of its species."""
    lines = [*notes, "", _size_table(survey)]
    if len(survey.samples.columns):
        rows = [[str(name), *_describe_covariate(column)] for name, column in survey.samples.items()]
        lines += ["", "Covariates", columns(rows, left=3)]
    for title, table in (("Taxonomy", survey.taxonomy), ("Traits", survey.traits)):
        if table is not None and len(table.columns):
            rows = [[str(name), f"known for {column.count():,} species"] for name, column in table.items()]
            lines += ["", title, columns(rows, left=2)]
    if survey.tree is not None:
        lines += ["", "Tree", _tree_table(survey.tree, occurrences_of(survey).species)]
    return "\n".join(lines)


def _tree_table(tree: Tree, species: "pd.Index[Any]") -> str:
    has_tip = species.isin(tree.tips)
    groups = {
        "species with a tip": species[has_tip],
        "species with no tip": species[~has_tip],
        "tips not in the survey": tree.tips[~tree.tips.isin(species)],
    }
    rows = [
        [name, f"{len(ids):,}", listing(map(_shortened, ids), _MAX_EXAMPLES)] for name, ids in groups.items()
    ]
    n_without_length = np.isnan(tree.length[1:]).sum()
    if n_without_length:
        rows.append(["branches with no length", f"{n_without_length:,}", f"of {len(tree.length) - 1:,}"])
    return columns(rows, left=3)


def _size_table(survey: Survey) -> str:
    occurrences = occurrences_of(survey)
    never_found, singletons, doubletons = np.bincount(occurrences.prevalence, minlength=3)[:3]
    rows = [
        ["samples", f"{survey.n_samples:,}", listing(occurrences.samples, _MAX_EXAMPLES)],
        ["species", f"{survey.n_species:,}", listing(map(_shortened, occurrences.species), _MAX_EXAMPLES)],
        ["presences", f"{survey.n_presences:,}", ""],
        ["singletons", f"{singletons:,}", "species found in one sample"],
        ["doubletons", f"{doubletons:,}", "species found in two"],
    ]
    usually_zero = {
        "species never found": never_found,
        "empty samples": np.sum(occurrences.richness == 0),
        "cells not assessed": occurrences.missing.nnz,
    }
    rows += [[name, f"{count:,}", ""] for name, count in usually_zero.items() if count]
    return columns(rows, left=3)


def _shortened(species: str) -> str:
    """An id may be a whole DNA sequence."""
    return f"{species[:_MAX_ID_LENGTH]}..." if len(species) > _MAX_ID_LENGTH else species


def _describe_covariate(column: "pd.Series[Any]") -> _Description:
    value = from_column(column)
    known = column.dropna()
    if known.empty:
        return _Description("empty", "")
    gaps = f"; {len(column) - len(known):,} missing" if column.hasnans else ""
    if column.dtype.kind == "M":
        return _Description("date", f"{known.min():%Y-%m-%d} to {known.max():%Y-%m-%d}{gaps}")
    if value.kind == "number":
        extent = f"{known.min():.7g} to {known.max():.7g}"
        return _Description("number", f"{extent}, mean {known.mean():.7g}{gaps}")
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
