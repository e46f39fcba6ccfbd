"""One test over all species, from the products of different rows' residuals (eq. 13.5, 13.6 and 13.9)."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import cg

from pytrace.analysis.testing.hypotheses import Hypothesis
from pytrace.analysis.testing.randomisation import randomised
from pytrace.analysis.testing.strata import floored, strata
from pytrace.numerics.arrays import TINY, Floats, transposed, with_eigenvalues
from pytrace.numerics.least_squares import RANK_TOLERANCE, orthonormal_basis, residuals

TIE = 1e-6
"""Standardised statistics this close are equal but for rounding."""
MIN_REPLICATED_SHARE = 0.01
"""Of a term's information, in pairs of rows. A level with two samples has a half, and a lone sample none."""


class Products(NamedTuple):
    """Of the samples' scores under the null model, summed over species."""

    matrix: Floats
    """(sample, sample): K."""
    weights: Floats
    """(sample): pi, the model's variance of a sample's scores."""
    is_multivariate: bool

    def times(self, columns: Floats) -> "Products":
        """Those of the scores multiplied by each of these columns."""
        factor = columns @ columns.T
        return self._replace(matrix=self.matrix * factor, weights=floored(self.weights * np.diagonal(factor)))


def without_own_variances(products: Floats, nuisance: Floats) -> Floats:
    """K - M D M, with the diagonal D that leaves a zero diagonal. Eq. 13.5.

    Under the null its mean is zero, whatever the rows' variances.
    """
    projection = np.eye(len(products)) - nuisance @ nuisance.T
    variances, _ = cg(projection**2, np.diagonal(products), rtol=RANK_TOLERANCE / 100)
    return np.asarray(products - residuals(variances[:, None] * projection, nuisance))


def _is_replicated(tested: Floats, nuisance: Floats) -> bool:
    """Not if the columns only single out rows, as a level with one sample does."""
    pairs = without_own_variances(tested @ tested.T, nuisance)
    return bool(np.sum(pairs**2) > MIN_REPLICATED_SHARE * np.sum((tested.T @ tested) ** 2))


def _tempered(products: Floats) -> Floats:
    """With the largest eigenvalues drawn in, so that a few hidden gradients do not drown the rest. Eq. 13.5."""
    eigenvalues, eigenvectors = np.linalg.eigh(products)
    typical = np.sqrt(np.mean(eigenvalues**2))
    return with_eigenvalues(eigenvectors, eigenvalues / (1 + np.maximum(eigenvalues, 0) / typical))


def _along(products: Floats, patterns: Floats) -> Floats:
    return np.asarray(np.sum(patterns * (products @ patterns), axis=0))


def _studentised(between: Floats, versions: Iterable[Floats]) -> Floats | None:
    """(version): the real one first. None if the stratum has too few rows for them to differ. Eq. 13.6."""
    row_scales = np.linalg.norm(between, axis=1)
    sums = []
    variances = []
    for version in versions:
        x = version / (np.linalg.norm(version, axis=(0, 2), keepdims=True) + TINY)
        sums.append(np.sum(x * np.tensordot(between, x, 1), axis=(0, 2)))
        weighted = (x * row_scales[:, None, None]).transpose(1, 0, 2)
        all_pairs = np.sum((transposed(weighted) @ weighted) ** 2, axis=(1, 2))
        own = np.sum(np.sum(weighted**2, axis=2) ** 2, axis=1)
        variances.append(all_pairs - own)
    statistic = np.concatenate(sums)
    variance = np.concatenate(variances)
    if statistic.std() <= TIE * row_scales.max():
        return None
    z = (statistic - statistic.mean()) / np.sqrt(np.maximum(variance, TIE * variance.mean()))
    return np.asarray((z - z.mean()) / z.std())


def p_value(
    hypothesis: Hypothesis, products: Products, count: int, rng: np.random.Generator, *, within: bool = True
) -> float:
    """From `count` randomisations. NaN if no stratum can test it. Eq. 13.9."""
    nuisance = orthonormal_basis(hypothesis.nuisance)
    if not _is_replicated(residuals(hypothesis.tested, nuisance), nuisance):
        return np.nan
    statistics = []
    informations = []
    for stratum in strata(hypothesis, products.weights, within=within):
        of_rows = stratum.of_products(products.matrix)
        mean_square = np.trace(of_rows) / stratum.degrees_of_freedom
        between = without_own_variances(of_rows, stratum.nuisance)
        tested = stratum.of_covariates(hypothesis.tested)
        if mean_square <= RANK_TOLERANCE or np.abs(between).max() <= TIE * mean_square:
            continue
        if not _is_replicated(tested, stratum.nuisance):
            continue
        if products.is_multivariate:
            between = without_own_variances(_tempered(between), stratum.nuisance)
        z = _studentised(between, randomised(stratum, hypothesis, partial(_along, of_rows), count, rng))
        if z is not None:
            statistics.append(z)
            informations.append(np.sum(tested**2) / mean_square)
    if not statistics:
        return np.nan
    combined = np.average(statistics, axis=0, weights=informations)
    return float(np.mean(combined >= combined[0] - TIE))
