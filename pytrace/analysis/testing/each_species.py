"""A test for each species, and the false discovery rate of the list down to it (eq. 14.3 to 14.5)."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import xlog1py

from pytrace.analysis.testing.hypotheses import Hypothesis
from pytrace.analysis.testing.null_species import Cells, NullModel
from pytrace.analysis.testing.randomisation import randomised
from pytrace.analysis.testing.strata import Stratum, floored, strata
from pytrace.analysis.testing.units import unit_means
from pytrace.numerics.arrays import BLOCK_CELLS, TINY, Floats, Ints, spans
from pytrace.numerics.least_squares import RANK_TOLERANCE
from pytrace.numerics.workers import Workers
from pytrace.record.record import Record

RANDOMISATIONS = 999
"""They are pooled over the species, so this many resolve a thousandth of a false discovery."""
COMMONEST = 200
"""These species set the samples' weights, and how a field's patterns are weighed."""
BINS_PER_SD = 200
MAX_Z = 50
"""The statistics are counted in bins this fine, up to here."""


class _Versions(NamedTuple):
    stratum: Stratum
    x: Floats
    """(version, row): the tested column, the real one first."""


class Discoveries(NamedTuple):
    """(species)."""

    q_value: Floats
    direction: Floats
    """The sign of the evidence."""


def _signed_root(z: Floats, skewness: Floats) -> Floats:
    """Of the deviance of a Poisson count with this skewness, which is close to normal far into its tail. Eq. 14.4."""
    excess = np.maximum(skewness * z, -1)
    is_slight = np.abs(excess) < RANK_TOLERANCE**0.5
    excess = np.where(is_slight, 1, excess)
    ratio = 2 * (xlog1py(1 + excess, excess) - excess) / excess**2
    return np.asarray(z * np.sqrt(np.where(is_slight, 1, ratio)))


def _statistics(cells: Cells, versions: list[_Versions]) -> Floats:
    """(version, species). Eq. 14.3."""
    total, variance, third = np.zeros((3, RANDOMISATIONS + 1, cells.signs.shape[1]))
    score = cells.score
    for stratum, x in versions:
        residuals = stratum.of_scores(score)
        expected = stratum.of_variances(cells.information) + TINY
        equal = np.ones(len(stratum))
        dispersions = unit_means(residuals**2, stratum.blocks, equal) / unit_means(
            expected, stratum.blocks, equal
        )
        weight = 1 / np.maximum(np.mean(residuals**2, axis=0), expected.mean(axis=0) + RANK_TOLERANCE)
        total += x @ residuals * weight
        variance += x**2 @ (expected * dispersions) * weight**2
        third += np.outer(np.sum(x**3, axis=1), np.mean(residuals**3, axis=0) * weight**3)
    sd = np.sqrt(variance + RANK_TOLERANCE**2)
    z = _signed_root(total / sd, third / sd**3)
    return np.asarray(z / np.maximum(np.sqrt(np.mean(z**2, axis=0)), RANK_TOLERANCE**0.5))


def _along(residuals: Floats, patterns: Floats) -> Floats:
    return np.asarray(np.sum((residuals.T @ patterns) ** 2, axis=0))


def _at_least(counts: Floats | Ints) -> Floats:
    return np.cumsum(counts[::-1], dtype=float)[::-1]


def discoveries(record: Record, hypothesis: Hypothesis, seed: int, team: Workers) -> Discoveries | None:
    """None if the survey cannot test it. A species found once is no evidence of anything, and has a q-value of 1."""
    occurrences = record.occurrences
    null = NullModel.of(record, hypothesis)

    def cells_of(species: Ints) -> Cells:
        return null.fitted(occurrences.of_species(species).signs(), sample_effects=False)

    commonest = cells_of(np.argsort(-occurrences.prevalence, kind="stable")[:COMMONEST])
    weights = commonest.information.sum(axis=1)
    rng = np.random.default_rng(seed)
    versions = []
    for stratum in strata(hypothesis, floored(weights / weights.mean())):
        mean_squares = partial(_along, stratum.of_scores(commonest.score))
        batches = randomised(stratum, hypothesis, mean_squares, RANDOMISATIONS, rng)
        versions.append(_Versions(stratum, np.hstack([batch[..., 0] for batch in batches]).T))
    if not versions:
        return None

    tested = np.flatnonzero(occurrences.prevalence > 1)
    blocks = [tested[span] for span in spans(len(tested), BLOCK_CELLS // max(len(weights), RANDOMISATIONS))]
    size = BINS_PER_SD * MAX_Z + 1

    def of_block(species: Ints) -> tuple[Floats, Ints, Ints]:
        z = _statistics(cells_of(species), versions)
        bins = np.rint(np.minimum(np.abs(z), MAX_Z) * BINS_PER_SD).astype(np.intp)
        return np.sign(z[0]), bins[0].copy(), np.bincount(bins.ravel(), minlength=size)

    direction = np.zeros(len(record.species))
    own_bin = np.zeros(len(record.species), np.intp)
    in_all_versions = np.zeros(size)
    for species, (signs, bins, counts) in zip(blocks, team.map(of_block, blocks), strict=True):
        direction[species] = signs
        own_bin[species] = bins
        in_all_versions += counts
    expected = _at_least(in_all_versions) / (RANDOMISATIONS + 1)
    found = _at_least(np.bincount(own_bin[tested], minlength=size))
    q_values = np.minimum.accumulate(expected / np.maximum(found, 1))  # eq. 14.5
    return Discoveries(np.where(direction == 0, 1, np.minimum(q_values[own_bin], 1)), direction)
