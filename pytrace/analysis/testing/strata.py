"""The error strata of a design: between the units of each level, and then within them all (eq. 13.4).

A stratum turns the samples' scores into *rows* that are independent of one another, apart from any field.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from pytrace.analysis.blockwise import check_fits
from pytrace.analysis.testing.hypotheses import Hypothesis
from pytrace.analysis.testing.units import Units, count_of, indicators
from pytrace.engine.model.field import matern
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.basis import is_nested
from pytrace.numerics.least_squares import RANK_TOLERANCE, orthonormal_basis, residuals

MOSTLY = 0.5
"""A direction lies between a level's units if more than this share of its sum of squares does."""
MIN_FIELD_SHARE = 0.01
"""A field that varies less than this share of its variance between a stratum's rows is constant there."""
BYTES_PER_PAIR = 80
"""Ten matrices of doubles, with a row and a column for each sample."""


@dataclass(frozen=True)
class Stratum:
    sample_weights: Floats
    """pi: the variance of each sample's scores, up to a factor."""
    adjustment: Floats
    """(sample, direction), orthonormal: what is regressed out of the samples before they are pooled."""
    pooling: csr_array
    """(row, sample)."""
    nuisance: Floats
    """(row, direction), orthonormal: what is regressed out of the rows."""
    blocks: Ints
    """(row): only those of one block may change places."""

    def __len__(self) -> int:
        return len(self.blocks)

    @property
    def degrees_of_freedom(self) -> int:
        return len(self) - int(self.nuisance.shape[1])

    @property
    def row_scales(self) -> Floats:
        """What a covariate of 1 becomes in each row."""
        return np.asarray(self.pooling @ np.sqrt(self.sample_weights))

    def of_scores(self, scores: Floats) -> Floats:
        """(row, column), from (sample, column)."""
        standardised = scores / np.sqrt(self.sample_weights)[:, None]
        return residuals(self.pooling @ residuals(standardised, self.adjustment), self.nuisance)

    def of_covariates(self, columns: Floats) -> Floats:
        return self.of_scores(columns * self.sample_weights[:, None])

    def of_products(self, products: Floats) -> Floats:
        """(row, row), from the scores' (sample, sample)."""
        return self.of_scores(self.of_scores(products).T)

    def of_variances(self, variances: Floats) -> Floats:
        """(row, column): of independent scores, before anything is regressed out."""
        return np.asarray(self.pooling.power(2) @ (variances / self.sample_weights[:, None]))


def check_pairs_fit(samples: int) -> None:
    check_fits(BYTES_PER_PAIR * samples**2, "Testing", "Use a fit to fewer samples.")


def floored(weights: Floats) -> Floats:
    """A sample that says nothing keeps a negligible weight, so that it can be divided by."""
    return np.asarray(np.maximum(weights, RANK_TOLERANCE * weights.mean()))


def _scaled_indicators(units: Units, root_weights: Floats) -> csr_array:
    """(sample, unit), orthonormal."""
    lengths = np.sqrt(np.bincount(units, root_weights**2))
    return csr_array(diags_array(root_weights / lengths[units]) @ indicators(units))


def _extended(basis: Floats, columns: Floats) -> Floats:
    return np.hstack([basis, orthonormal_basis(columns, against=basis)])


def _blocks(units: Units, earlier: list[Units]) -> Ints:
    """(unit): its unit in the finest level that holds it."""
    blocks = np.zeros(count_of(units), np.intp)
    for level in earlier:
        if is_nested(units, level):
            blocks[units] = level
    return blocks


def _between(
    units: Units, weights: Floats, fixed: Floats, earlier: list[Units], later: list[Units]
) -> Stratum:
    """`fixed` spans the nuisance columns and the earlier levels."""
    root_weights = np.sqrt(weights)
    members = _scaled_indicators(units, root_weights)
    adjustment = fixed
    for level in (level for level in later if not is_nested(level, units)):
        crossed = orthonormal_basis(_scaled_indicators(level, root_weights).toarray(), against=adjustment)
        between = members.T @ crossed
        shares, directions = np.linalg.eigh(between.T @ between)
        adjustment = np.hstack([adjustment, crossed @ directions[:, shares <= MOSTLY]])

    # Directions that lie mostly within units are estimated there, and cost this stratum no degree of freedom.
    directions, cosines, _ = np.linalg.svd(members.T @ fixed, full_matrices=False)
    # A unit's weight is the root of its samples' total: between what independent and what identical samples deserve.
    scales = np.bincount(units, weights) ** -0.25
    nuisance = orthonormal_basis(scales[:, None] * directions[:, cosines**2 > MOSTLY])
    pooling = csr_array(diags_array(scales) @ members.T)
    return Stratum(weights, adjustment, pooling, nuisance, _blocks(units, earlier))


def _can_test(stratum: Stratum, hypothesis: Hypothesis) -> bool:
    """Whether the tested columns vary in it, and leave it a degree of freedom. Bends are penalised, and use none."""
    size = np.linalg.norm(np.sqrt(stratum.sample_weights)[:, None] * hypothesis.tested)
    tested = stratum.of_covariates(hypothesis.tested)
    if np.linalg.norm(tested) <= RANK_TOLERANCE * size:
        return False
    straight = tested[:, : tested.shape[1] - hypothesis.bends]
    rank = np.sum(np.linalg.svd(straight, compute_uv=False) > RANK_TOLERANCE * size)
    return bool(rank < stratum.degrees_of_freedom)


def strata(hypothesis: Hypothesis, weights: Floats, *, within: bool = True) -> list[Stratum]:
    """Those that can test it. Without `within`, only those between units."""
    root_weights = np.sqrt(weights)
    fixed = orthonormal_basis(root_weights[:, None] * hypothesis.nuisance)
    levels = list(hypothesis.levels)
    found = []
    for k, units in enumerate(levels):
        if not any(is_nested(level, units) for level in levels[:k]):
            found.append(_between(units, weights, fixed, levels[:k], levels[k + 1 :]))
            fixed = _extended(fixed, _scaled_indicators(units, root_weights).toarray())
    if within:
        samples = np.arange(len(weights))
        found.append(Stratum(weights, fixed[:, :0], indicators(samples), fixed, _blocks(samples, levels)))
    return [stratum for stratum in found if _can_test(stratum, hypothesis)]


def field_covariance(stratum: Stratum, hypothesis: Hypothesis) -> Floats | None:
    """(row, row): of the fields, each with variance 1. None if they hardly vary between the rows."""
    if not hypothesis.fields:
        return None
    check_pairs_fit(len(stratum.sample_weights))
    kernel = sum(matern(points, points, basis.range, basis.smoothness) for basis, points in hypothesis.fields)
    covariance = stratum.of_covariates(stratum.of_covariates(np.asarray(kernel)).T)
    if_independent = stratum.degrees_of_freedom * np.mean(stratum.row_scales**2)
    return covariance if np.trace(covariance) > MIN_FIELD_SHARE * if_independent else None
