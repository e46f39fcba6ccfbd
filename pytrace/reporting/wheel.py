"""The Krona wheel: taxonomic composition, with each species weighted by its occurrence probability."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pytrace.analysis.taxa import UNKNOWN, taxa_of
from pytrace.engine.prediction.occurrence import probabilities, species_spans
from pytrace.engine.prediction.samples import fitted_samples
from pytrace.errors import InputError
from pytrace.formula.values import as_text
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.reporting.page import rounded, write_page
from pytrace.results.fit import Fit, record_of, thread_limited
from pytrace.support.files import PathLike, check_writable, replacing
from pytrace.survey import names
from pytrace.validation.splits import grouping

MAX_GROUPS = 40
"""Each group adds a weight to every taxon of the page, or a file to Krona's format."""

MARKUP = (
    '<p><label>Samples: <select id="group"></select></label> <span id="trail"></span></p>'
    '<svg id="wheel" viewBox="-400 -400 800 800" role="img" aria-label="Taxonomic composition"></svg>'
    '<p class="note">Each species counts by its mean occurrence probability. Click a taxon to zoom in, and the '
    "centre to zoom out.</p>"
)


class _Composition(NamedTuple):
    taxa: pd.DataFrame
    """(species, rank), missing where unknown."""
    groups: list[str]
    """The names of the groups of samples. The first is all samples."""
    weights: Floats
    """(species, group): the mean occurrence probability."""


class _Node(NamedTuple):
    """A taxon of the wheel. page.js reads the fields by their position."""

    name: str
    weights: list[float]
    """For each group of samples, the expected number of this taxon's species in one sample."""
    children: list["_Node"]


@thread_limited
def krona(fit: Fit, path: PathLike, *, by: str | None = None) -> list[Path]:
    """Write the zoomable taxonomic wheel as HTML, or Krona's text format if `path` ends in .txt. Returns the files.

    `by` names a column, such as the site, to switch between. Krona's format then takes a file for each value.

    >>> [file.name for file in pt.krona(fit, "wheel.txt", by="site")]
    ['wheel.txt', 'wheel-Forest.txt', 'wheel-Heath.txt', 'wheel-Island.txt', 'wheel-Meadow.txt']
    """
    target = check_writable(path)
    record = record_of(fit)
    if target.suffix.lower() == ".txt":
        return _write_krona_text(_composition(record, by), target)
    write_page(target, "Taxonomic composition", MARKUP, {"wheel": wheel_data(record, by)})
    return [target]


def ranks_of(record: Record) -> list[str]:
    """The taxonomy's standard ranks, from the highest; failing those, its columns of text."""
    taxonomy = record.survey.taxonomy
    if taxonomy is None:
        return []
    standard = []
    for rank in names.RANKS:
        standard += [column for column in taxonomy.columns if names.key(column) in (rank, f"{rank}name")]
    return standard or [str(name) for name, column in taxonomy.items() if column.dtype.kind == "O"]


def wheel_data(record: Record, by: str | None) -> dict[str, Any]:
    """For page.js: the names of the `groups` of samples, and the `root` of the tree of taxa."""
    composition = _composition(record, by)
    root = _tree(composition)
    while len(root.children) == 1:  # a kingdom that holds everything needs no ring
        root = root.children[0]
    return {"groups": composition.groups, "root": root}


def _composition(record: Record, by: str | None) -> _Composition:
    ranks = ranks_of(record)
    if not ranks:
        raise InputError("The survey has no taxonomy. Give one to Survey or read_survey.")
    groups = ["All"]
    membership = np.ones((len(record.samples), 1))
    if by is not None:
        labels = as_text(grouping(record.survey, by))
        levels = labels.natural_levels()
        if len(levels) > MAX_GROUPS:
            raise InputError(f"{by!r} has {len(levels):,} values, and the wheel takes at most {MAX_GROUPS}.")
        groups += levels
        is_at_level = labels.data[:, None] == np.array(levels, object)
        membership = np.column_stack([membership, is_at_level])
    return _Composition(taxa_of(record.survey, ranks), groups, _mean_probabilities(record, membership))


def _mean_probabilities(record: Record, membership: Floats) -> Floats:
    """(species, group). `membership` is (sample, group), with 1 where the sample is in the group."""
    model = record.model
    samples = fitted_samples(model)
    blocks = species_spans(model, len(samples))
    sample_weights = membership / membership.sum(axis=0)

    def block_means(species: slice) -> Floats:
        by_sample = probabilities(model, samples, species)
        return np.asarray(by_sample.T @ sample_weights)

    with workers() as team:
        return np.vstack(list(team.map(block_means, blocks)))


def _tree(composition: _Composition) -> _Node:
    """Each taxon's children go from the heaviest to the lightest, and stop where nothing further is known."""
    taxa = composition.taxa
    lineages = taxa.fillna(UNKNOWN).astype(str).to_numpy()
    rank_numbers = np.arange(1, taxa.shape[1] + 1)
    known_depth = np.where(taxa.notna(), rank_numbers, 0).max(axis=1)

    def node(name: str, species: Ints, depth: int) -> _Node:
        children = []
        if known_depth[species].max() > depth:
            for taxon, members in pd.Series(species).groupby(lineages[species, depth]):
                children.append(node(str(taxon), members.to_numpy(), depth + 1))
        children.sort(key=lambda child: -child.weights[0])
        totals = composition.weights[species].sum(axis=0)
        return _Node(name, [rounded(total, digits=4) for total in totals], children)

    return node("All taxa", np.arange(len(taxa)), 0)


def _write_krona_text(composition: _Composition, target: Path) -> list[Path]:
    """A file for each group, in which a line is a weight and then a lineage, separated by tabs."""
    lineages = ["\t".join(map(_krona_name, row)) for row in composition.taxa.to_numpy()]
    files = _group_files(target, composition.groups)
    for file, weights in zip(files, composition.weights.T, strict=True):
        totals = pd.Series(weights).groupby(lineages).sum()
        lines = [f"{total:.6f}\t{lineage}\n" for lineage, total in totals.items()]
        with replacing(file) as scratch:
            scratch.write_text("".join(lines), encoding="utf-8")
    return files


def _krona_name(taxon: Any) -> str:
    """With no tab or line break, which the format uses as separators."""
    return UNKNOWN if pd.isna(taxon) else " ".join(str(taxon).split())


def _group_files(target: Path, groups: list[str]) -> list[Path]:
    """`target` for all samples, and beside it a file named after each other group."""
    files = [target]
    for number, group in enumerate(groups[1:], 1):
        safe_name = "".join(character if character.isalnum() else "_" for character in group)
        file = target.with_stem(f"{target.stem}-{safe_name}")
        taken = {str(earlier).lower() for earlier in files}  # some file systems ignore case
        if str(file).lower() in taken:
            file = file.with_stem(f"{file.stem}-{number}")
        files.append(file)
    return files
