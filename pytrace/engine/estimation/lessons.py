"""What each revision of the laws learns from. With these, a stopped fit can go through its revisions again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.pattern_sets import LogTotal
from pytrace.engine.estimation.likelihood import Evaluation
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.numerics.arrays import TINY, Floats, diagonals
from pytrace.numerics.lbfgs import Secant


class Lesson(NamedTuple):
    """The little of one evaluation of the likelihood that the laws depend on."""

    position: Floats
    is_exact: bool
    slope: Floats
    """(1 + factor, sample): the likelihood's derivative by each sample's offset, and by its factor scores."""
    curvature: Floats
    own_noise: Floats
    """(own term): the variance of the mean of the species' weights, as the data weigh them (eq. 5.8)."""
    loading_scale: Floats
    """(factor): the size of the seen species' loadings, over what their prior expects of findable ones (eq. 12.9)."""
    informed_squares: Floats
    """(factor): the sum of the loadings' second moments, each times the species' `probit_information`."""
    of_means: Floats
    """(response): with the next two, the probabilities of eq. 5.13 at the time."""
    of_spreads: Floats
    of_curves: Floats
    """(shared term)."""


class Progress(NamedTuple):
    """Of a fit, after some step."""

    parameters: Floats
    lessons: tuple[Lesson, ...] = ()
    field_factors: tuple[int, ...] = ()
    """How many each field has."""
    secants: Sequence[Secant] = ()
    goal: float = 0.0
    """In standard errors: where the present round of steps is to end."""
    steps: int = 0
    """Taken in that round."""


def own_noise(likelihood: Evaluation, predictor: Predictor, own_variances: Floats) -> Floats:
    """Eq. 5.8."""
    counts = likelihood.seen.by_log_evidence
    noise = np.zeros(len(predictor.of_kind(Kind.OWN)))
    for k, variance in enumerate(own_variances):
        posteriors = likelihood.seen.posteriors
        if k == predictor.grouped:
            means, variances, _ = posteriors.unit_moments()
        else:
            columns = predictor.design_size + np.flatnonzero(predictor.own_term_of_column == k)
            means = posteriors.mean[:, columns]
            variances = diagonals(posteriors.covariance)[:, columns]
        reliability = 1 - variances / variance
        total = counts @ means**2 / variance  # this sum also counts the species that were not seen
        squares = counts @ reliability**2
        noise[k] = variance * min(squares.sum() / max(total @ total, TINY), 1)
    return noise


def _mean_squares(total: LogTotal, columns: slice) -> Floats:
    return np.asarray(np.diag(total.second_moment)[columns] / total.by_log_evidence.sum())


def loading_scale(likelihood: Evaluation, columns: slice) -> Floats:
    """Eq. 12.9."""
    return np.asarray(
        np.sqrt(_mean_squares(likelihood.seen, columns) / _mean_squares(likelihood.findable, columns))
    )


def informed_squares(likelihood: Evaluation, columns: slice) -> Floats:
    batches = [batch.posteriors for batch in likelihood.seen.batches]
    squares = [each.mean[:, columns] ** 2 + diagonals(each.covariance)[:, columns] for each in batches]
    return np.asarray(
        (likelihood.seen.by_log_evidence * likelihood.seen_information) @ np.concatenate(squares)
    )
