"""The residuals of richness, from a log-linear model of its mean without the tested columns (eq. 13.1)."""

import numpy as np

from pytrace.analysis.testing.hypotheses import Hypothesis, bends_afforded
from pytrace.analysis.testing.quadratic import Products
from pytrace.numerics.arrays import Floats
from pytrace.numerics.least_squares import RANK_TOLERANCE, orthonormal_basis
from pytrace.record.record import Record

ITERATIONS = 30
"""Of reweighted least squares. It needs under ten, unless some group's mean is zero."""


def _exposure(record: Record) -> Floats:
    """(sample): the share of an average sample's species that were assessed in it."""
    occurrences = record.occurrences
    frequencies = occurrences.prevalence / occurrences.assessed
    return np.asarray(np.maximum(1 - occurrences.missing @ frequencies / frequencies.sum(), 0))


def _curves(record: Record, hypothesis: Hypothesis, term: str) -> list[Floats]:
    """The first bends of the curves that richness follows along the numbers, apart from this term's own."""
    covariates = {
        name for column in record.design.columns if column.term == term for name in column.covariates
    }
    names = [curve.name for curve in record.design.curves if covariates != set(curve.columns)]
    count = bends_afforded(record, hypothesis.nuisance.shape[1], len(names))
    shared = record.model.predictor.shared_terms
    return [curve.basis.known[:, :count].toarray() for curve in shared if curve.name in names]


def richness_products(richness: Floats, exposure: Floats, nuisance: Floats) -> Products:
    """By quasi-likelihood, with the variance of a negative binomial. Eq. 13.1."""
    basis = orthonormal_basis(nuisance)
    least = RANK_TOLERANCE * richness.mean()
    log_mean = np.full(len(richness), np.log(richness.sum() / exposure.sum()))
    for _ in range(ITERATIONS):
        mean = np.maximum(exposure * np.exp(log_mean), least)
        dispersion = max(np.sum((richness - mean) ** 2 - mean) / np.sum(mean**2), 0)
        weights = mean / (1 + dispersion * mean)
        scores = weights * (richness / mean - 1)
        step = basis @ np.linalg.solve(basis.T * weights @ basis, basis.T @ scores)
        log_mean += step / max(np.abs(step).max(), 1)
    return Products(np.outer(scores, scores), weights, is_multivariate=False)


def richness(record: Record, hypothesis: Hypothesis, term: str) -> tuple[Hypothesis, Products]:
    hypothesis = hypothesis.given(
        np.column_stack([record.model.predictor.offset, *_curves(record, hypothesis, term)])
    )
    observed = record.occurrences.richness.astype(float)
    return hypothesis, richness_products(observed, _exposure(record), hypothesis.nuisance)
