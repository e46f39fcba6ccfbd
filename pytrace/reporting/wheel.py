"""The Krona wheel: taxonomic composition, with each species weighted by its occurrence probability."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pytrace.analysis.taxa import UNKNOWN, taxa_of
from pytrace.engine.prediction.occurrence import Setting, probabilities, species_spans
from pytrace.errors import InputError
from pytrace.formula.values import as_text
from pytrace.numerics.arrays import Floats
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.reporting.page import write_page
from pytrace.results.fit import Fit, record_of
from pytrace.support.files import PathLike, check_writable, replacing
from pytrace.survey import names
from pytrace.validation.splits import grouping

MOST_GROUPS = 40
MARKUP = (
    '<p><label>Samples: <select id="group"></select></label> <span id="trail"></span></p>'
    '<svg id="wheel" viewBox="-400 -400 800 800" role="img" aria-label="Taxonomic composition"></svg>'
    '<p class="note">Each species counts by its mean occurrence probability. Click a taxon to zoom in, and the '
    "centre to zoom out.</p>"
)


def ranks_of(record: Record) -> list[str]:
    """The taxonomy's standard ranks, from the highest; failing those, its columns of text."""
    table = pd.DataFrame() if record.survey.taxonomy is None else record.survey.taxonomy
    usual = [
        column
        for rank in names.RANKS
        for column in table.columns
        if names.key(column) in (rank, f"{rank}name")
    ]
    return usual or [str(name) for name, column in table.items() if column.dtype.kind == "O"]


def _composition(record: Record, by: str | None) -> tuple[pd.DataFrame, list[str], Floats]:
    """Lineages, the groups' names, and weights (species, group). The first group is all samples."""
    if not (ranks := ranks_of(record)):
        raise InputError("The survey has no taxonomy. Give one to Survey or read_survey.")
    groups, members = ["All"], np.ones((len(record.samples), 1))
    if by is not None:
        labels = as_text(grouping(record.survey, by))
        if len(levels := labels.natural_levels()) > MOST_GROUPS:
            raise InputError(f"{by!r} has {len(levels):,} values, and the wheel takes at most {MOST_GROUPS}.")
        groups, members = (
            [*groups, *levels],
            np.column_stack([members, labels.data[:, None] == np.array(levels, object)]),
        )
    setting, shares = Setting.fitted(record.model), members / members.sum(axis=0)
    with workers() as team:
        parts = team.map(
            lambda span: probabilities(record.model, setting, span).T @ shares,
            species_spans(record.model, len(setting)),
        )
        weights = np.vstack(list(parts))
    return taxa_of(record.survey, ranks), groups, weights


def wheel_data(record: Record, by: str | None) -> dict[str, Any]:
    taxa, groups, weights = _composition(record, by)
    lineages = taxa.fillna(UNKNOWN).astype(str).to_numpy()
    depths = np.max(taxa.notna().to_numpy() * np.arange(1, taxa.shape[1] + 1), axis=1)

    def node(name: str, members: Any, depth: int) -> list[Any]:
        below = pd.Series(members).groupby(lineages[members, depth]) if depths[members].max() > depth else ()
        children = sorted(
            (node(str(child), part.to_numpy(), depth + 1) for child, part in below), key=lambda n: -n[1][0]
        )
        return [name, [float(f"{total:.4g}") for total in weights[members].sum(axis=0)], children]

    root = node("All taxa", np.arange(len(taxa)), 0)
    while len(root[2]) == 1:  # a kingdom that holds everything needs no ring
        root = root[2][0]
    return {"groups": groups, "root": root}


def krona(fit: Fit, path: PathLike, *, by: str | None = None) -> list[Path]:
    """Write the zoomable taxonomic wheel as HTML, or Krona's text format if `path` ends in .txt. Returns the files.

    `by` names a column, such as the site, to switch between. Krona's format then takes a file for each value.

    >>> [file.name for file in pt.krona(fit, "wheel.txt", by="site")]
    ['wheel.txt', 'wheel-Forest.txt', 'wheel-Heath.txt', 'wheel-Island.txt', 'wheel-Meadow.txt']
    """
    target = check_writable(path)
    if target.suffix.lower() != ".txt":
        write_page(target, "Taxonomic composition", MARKUP, {"wheel": wheel_data(record_of(fit), by)})
        return [target]
    (taxa, groups, weights), files = _composition(record_of(fit), by), list[Path]()
    rows = (
        [UNKNOWN if pd.isna(name) else " ".join(str(name).split()) for name in row] for row in taxa.to_numpy()
    )
    lineages = ["\t".join(row) for row in rows]
    for k, (group, own) in enumerate(zip(groups, weights.T, strict=True)):
        file = (
            target.with_stem(f"{target.stem}-{''.join(c if c.isalnum() else '_' for c in group)}")
            if k
            else target
        )
        files.append(
            file.with_stem(f"{file.stem}-{k}")
            if str(file).lower() in {str(f).lower() for f in files}
            else file
        )
        with replacing(files[-1]) as scratch:
            totals = pd.Series(own).groupby(lineages).sum()
            scratch.write_text(
                "".join(f"{total:.6f}\t{lineage}\n" for lineage, total in totals.items()), encoding="utf-8"
            )
    return files
