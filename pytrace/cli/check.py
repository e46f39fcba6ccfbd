"""How a survey was understood, for `pytrace check`."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import listing
from pytrace.formula.values import from_column
from pytrace.support.text import columns
from pytrace.survey import Survey, occurrences_of


def _covariate(column: "pd.Series[Any]") -> list[str]:
    value, known = from_column(column), column.dropna()
    gaps = f"; {len(column) - len(known):,} missing" if column.hasnans else ""
    if known.empty:
        return ["empty", ""]
    if column.dtype.kind == "M":
        return ["date", f"{known.min():%Y-%m-%d} to {known.max():%Y-%m-%d}{gaps}"]
    if value.kind == "number":
        return ["number", f"{known.min():.7g} to {known.max():.7g}, mean {known.mean():.7g}{gaps}"]
    levels, sizes = value.natural_levels(), Counter(value.labels())
    count = max(int(np.searchsorted(np.cumsum([len(level) + 6 for level in levels]), 100)), 1)
    shown = ", ".join(f"{level} ({sizes[level]:,})" for level in levels[:count])
    more = f" and {len(levels) - count:,} more levels" if len(levels) > count else ""
    return ["logical" if value.kind == "logical" else "factor", shown + more + gaps]


def describe(survey: Survey, notes: list[str]) -> str:
    counts, empty = (
        np.bincount(occurrences_of(survey).prevalence, minlength=3),
        np.sum(occurrences_of(survey).present.sum(axis=1) == 0),
    )
    rows = [
        ["samples", f"{survey.n_samples:,}", listing(survey.samples.index, 3)],
        [
            "species",
            f"{survey.n_species:,}",
            listing((id_[:24] + "..." * (len(id_) > 24) for id_ in occurrences_of(survey).species), 3),
        ],
        ["presences", f"{survey.n_presences:,}", ""],
        ["singletons", f"{counts[1]:,}", "species found in one sample"],
        ["doubletons", f"{counts[2]:,}", "species found in two"],
    ]
    rare = {
        "species never found": counts[0],
        "empty samples": empty,
        "cells not assessed": occurrences_of(survey).missing.nnz,
    }
    lines = [
        *notes,
        "",
        columns(rows + [[name, f"{count:,}", ""] for name, count in rare.items() if count], 3),
    ]
    if len(survey.samples.columns):
        described = [[str(name), *_covariate(column)] for name, column in survey.samples.items()]
        lines += ["", "Covariates", columns(described, 3)]
    for title, table in (("Taxonomy", survey.taxonomy), ("Traits", survey.traits)):
        if table is not None and len(table.columns):
            known = [[str(name), f"known for {column.count():,} species"] for name, column in table.items()]
            lines += ["", title, columns(known, 2)]
    return "\n".join(lines)
