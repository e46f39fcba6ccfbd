"""The residuals of composition: how each species departs from others as common as itself (eq. 13.2 and 13.3)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pytrace.analysis.testing.hypotheses import Hypothesis
from pytrace.analysis.testing.null_species import Cells, NullModel
from pytrace.analysis.testing.quadratic import Products
from pytrace.analysis.testing.strata import floored
from pytrace.analysis.testing.units import Units
from pytrace.formula.evaluation import TOTAL_COUNT
from pytrace.numerics.arrays import Floats, Signs, matvec
from pytrace.numerics.least_squares import RANK_TOLERANCE
from pytrace.record.record import Record

MAX_CELLS = 1e7
MAX_PRODUCTS = 1e11
"""Beyond either, which is several seconds' work for a term, only the commonest species are used."""
MIN_SPECIES = 500
"""But never fewer than these."""
SPECIES_PER_CURVE = 10
"""With few species, a sample's calibration has fewer parameters, so that it leaves something to test."""
DEPTH_SD = 0.2
"""Of the responses to a standard deviation of log depth. Any value would do, since depth is also regressed out."""
SAME_AS_DEPTH = 0.9
"""A number in the formula that has this correlation with depth is a measure of it."""


def informative_species(record: Record, columns: int) -> Signs:
    """(sample, species): those that two samples can share, and lack."""
    occurrences = record.occurrences
    count = len(record.samples)
    minority = occurrences.minority
    affordable = int(max(min(MAX_CELLS / count, MAX_PRODUCTS / (count**2 * columns)), MIN_SPECIES))
    chosen = np.argsort(-minority, kind="stable")[:affordable]
    return occurrences.of_species(np.sort(chosen[minority[chosen] > 1])).signs()


def unstated_depth(record: Record) -> Floats | None:
    """The standardised log of the samples' total counts, if the survey has them and the formula does not."""
    totals = record.covariates.get(TOTAL_COUNT)
    if totals is None or TOTAL_COUNT in record.design.covariates or not pd.api.types.is_numeric_dtype(totals):
        return None
    counts = totals.to_numpy(float, na_value=np.nan)
    if not (np.isfinite(counts).all() and (counts > 0).any()):
        return None
    depth = np.log(np.maximum(counts, counts[counts > 0].min()))
    if depth.std() < RANK_TOLERANCE:
        return None
    for column, x in zip(record.design.columns, record.model.predictor.x.T, strict=True):
        if not column.is_indicator and x.std() > 0 and abs(np.corrcoef(x, depth)[0, 1]) > SAME_AS_DEPTH:
            return None
    return np.asarray((depth - depth.mean()) / depth.std())


class _Calibrated(NamedTuple):
    """(sample, species): the cells after each sample's shift, stretch and thinning of all species. Eq. 13.2."""

    score: Floats
    slope: Floats
    """D: minus the score's derivative by the predictor."""


def _calibrated(cells: Cells) -> _Calibrated:
    eta = cells.predictor
    count = 1 + cells.signs.shape[1] // SPECIES_PER_CURVE
    curves = np.array([np.ones_like(eta), eta, cells.probability / cells.density][:count])
    derivatives = np.array(
        [-eta, 1 - eta**2, np.ones_like(eta)][:count]
    )  # of density * curve, over the density
    gradient = np.einsum("cij,ij->ic", curves, cells.score)
    information = np.einsum("cij,dij->icd", curves * cells.information, curves)
    amounts = matvec(np.linalg.pinv(information, RANK_TOLERANCE, hermitian=True), gradient)
    return _Calibrated(
        score=cells.score - cells.information * np.einsum("ic,cij->ij", amounts, curves),
        slope=cells.curvature + cells.information * np.einsum("ic,cij->ij", amounts, derivatives),
    )


def _taken_by_estimation(
    null: NullModel, cells: Cells, calibrated: _Calibrated, scales: Floats, levels: Sequence[Units]
) -> Floats:
    """(sample, sample): N, what the products lose because both samples helped to fit the null model. Eq. 13.3."""
    related = np.any([units[:, None] == units for units in levels], axis=0).astype(float)

    def unit_totals(columns: Floats) -> Floats:
        """Over the samples that share a unit with each."""
        return np.asarray(related @ (calibrated.score * columns) if levels else calibrated.score * columns)

    covariances = np.linalg.inv(null.precisions(cells.curvature))
    score_variances = np.stack(
        [(calibrated.score * unit_totals(x[:, None])).T @ null.x for x in null.x.T], axis=1
    )
    sandwiches = covariances @ (score_variances + null.prior.precision) @ covariances
    half = np.zeros((len(null.x), len(null.x)))
    for k, x in enumerate(null.x.T):
        with_own_error = calibrated.score * unit_totals(null.x @ covariances[:, k].T)
        with_all_errors = calibrated.slope * (null.x @ sandwiches[:, k].T)
        half += (x[:, None] * calibrated.slope * scales**2) @ (with_own_error - with_all_errors / 2).T
    return half + half.T


def composition_products(null: NullModel, signs: Signs, levels: Sequence[Units]) -> Products:
    cells = null.fitted(signs, sample_effects=True)
    calibrated = _calibrated(cells)
    # Halfway, on the log scale, between weighing species equally and weighing them by their information.
    scales = cells.information.sum(axis=0) ** -0.25
    scores = calibrated.score * scales
    products = scores @ scores.T + _taken_by_estimation(null, cells, calibrated, scales, levels)
    return Products(products, floored(cells.information @ scales**2), is_multivariate=True)


def composition(record: Record, hypothesis: Hypothesis) -> tuple[Hypothesis, Products] | None:
    """None if fewer than two species can tell samples apart."""
    null = NullModel.of(record, hypothesis)
    depth = unstated_depth(record)
    if depth is not None:
        null = null.given(depth, DEPTH_SD)
        hypothesis = hypothesis.given(depth)
    signs = informative_species(record, null.x.shape[1])
    return (hypothesis, composition_products(null, signs, hypothesis.levels)) if signs.shape[1] > 1 else None
