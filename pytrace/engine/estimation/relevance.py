"""Which covariates matter: spike-and-slab priors, so that useless ones shrink away (eq. 5.12 to 5.14).

A covariate may have three parts: a mean response nu, a spread of the species' responses, and a shared curve. Each
part's Bayes factor against zero is found with everything else held fixed.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pytrace.engine.estimation.likelihood import Evaluation
from pytrace.engine.estimation.variances import COARSE_GRID, Cavity, log_bayes_factor
from pytrace.engine.model.hyperparameters import Responses
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.model.shared_effect import EffectLaw
from pytrace.numerics.arrays import TINY, Flags, Floats, Ints, log_sum_exp, spans

_PATTERNS_IN_CACHE = 1024
MIN_PROBABILITY = 0.01
"""Of a part. Its standard deviation is then too small to matter, and its precision is still finite."""
_SHARES = (np.arange(100) + 0.5) / 100
"""Of the covariates that matter. Its prior is uniform, which allows for their number (Scott and Berger 2010)."""


class Covariate(NamedTuple):
    """The design's columns that are made of the same columns of the sample table."""

    columns: Ints
    curve: str | None = None
    """The name of its shared curve."""
    is_numeric: bool = True
    """A factor is usually part of the study's design, so its mean effect is never shrunk."""
    is_certain: bool = False


class Relevance(NamedTuple):
    """Posterior probabilities."""

    of_means: Floats
    """(response): that its nu is not zero."""
    of_spreads: Floats
    of_curves: dict[str, float]


def _log_evidence_ratios(
    posteriors: Posteriors, column: int, nu: float, psi: float, variances: Floats
) -> Floats:
    """(variance, pattern): of each evidence with another variance for one response, to that with none."""
    cavity = Cavity.of(posteriors.mean[:, column] - nu, posteriors.covariance[:, column, column], psi)
    return cavity.log_ratios(variances)


def _spread_evidence(likelihood: Evaluation, column: int, nu: float, psi: float) -> float:
    """The log Bayes factor for species differing in their response to one column. Eq. 5.12."""
    variances = np.append([0, psi], np.exp(COARSE_GRID))
    ratios = partial(_log_evidence_ratios, column=column, nu=nu, psi=psi, variances=variances)
    posteriors, counts = likelihood.seen.posteriors, likelihood.seen.by_log_evidence
    seen = sum(ratios(posteriors[span]) @ counts[span] for span in spans(len(counts), _PATTERNS_IN_CACHE))
    findable = ratios(likelihood.findable.posteriors)
    log_findable = log_sum_exp(findable - findable[1] + np.log(likelihood.findable.by_log_evidence + TINY))
    log_likelihood = seen - counts.sum() * log_findable
    return log_bayes_factor(log_likelihood[2:] - log_likelihood[0])


def _mean_evidence(nu: Floats, precision: Floats) -> float:
    """The same for mean responses that are estimated with this precision."""
    precisions, axes = np.linalg.eigh(precision)
    return log_bayes_factor(Cavity(precisions, precisions * (nu @ axes)).log_evidence(np.exp(COARSE_GRID)))


def _probabilities(log_factors: Floats, is_certain: Flags) -> Floats:
    """That each covariate matters, given that one does. So a model's only covariate is never shrunk. Eq. 5.13."""
    matters = np.log(_SHARES)[:, None] + log_factors
    useless = np.log1p(-_SHARES)[:, None] + np.where(is_certain, -np.inf, 0)
    either = np.logaddexp(matters, useless)
    log_evidence = either.sum(axis=1, keepdims=True)
    each = log_sum_exp(log_evidence + matters - either, axis=0)
    # Split the cases by the first covariate that matters.
    earlier_useless = np.cumsum(useless - either, axis=1)[:, :-1]
    some = log_sum_exp(np.ravel(log_evidence + matters - either + np.pad(earlier_useless, ((0, 0), (1, 0)))))
    return np.asarray(np.minimum(np.exp(each - some), 1))


def relevance(
    covariates: Sequence[Covariate],
    likelihood: Evaluation,
    responses: Responses,
    nu: Floats,
    nu_covariance: Floats,
    curve_evidence: dict[str, float],
) -> Relevance:
    """`responses` is their law in the likelihood. `nu` includes the common shift."""
    spreads = [
        _spread_evidence(likelihood, 1 + k, responses.nu[k], responses.psi[k, k]) for k in range(len(nu))
    ]
    nu_precision = np.linalg.inv(nu_covariance)
    log_factors = np.zeros(len(covariates))
    for k, covariate in enumerate(covariates):
        own = covariate.columns - 1
        optional = [spreads[response] for response in own]
        optional += [curve_evidence[covariate.curve]] if covariate.curve in curve_evidence else []
        # Where a covariate matters, each optional part is as likely to be there as not.
        log_factors[k] = _mean_evidence(nu[own], nu_precision[np.ix_(own, own)])
        log_factors[k] += np.sum(np.logaddexp(0, optional) - np.log(2))
    matters = _probabilities(log_factors, np.array([covariate.is_certain for covariate in covariates]))

    found = Relevance(np.ones(len(nu)), expit(spreads), {})
    for covariate, probability in zip(covariates, matters, strict=True):
        found.of_spreads[covariate.columns - 1] *= probability
        if covariate.is_numeric:
            found.of_means[covariate.columns - 1] = probability
        if covariate.curve is not None and covariate.curve in curve_evidence:
            of_curve = probability * expit(curve_evidence[covariate.curve])
            found.of_curves[covariate.curve] = max(of_curve, MIN_PROBABILITY)
    return found._replace(of_spreads=np.maximum(found.of_spreads, MIN_PROBABILITY))


def averaged_law(law: EffectLaw, nu: Floats, nu_covariance: Floats, of_means: Floats) -> EffectLaw:
    """With each mean response, shift included, multiplied by its probability of not being zero. Eq. 5.14.

    The other weights follow by their regression on it. What an estimate moves by is added to its uncertainty, since
    a covariate with no clear effect has not been shown to have none.
    """
    shrunk = np.flatnonzero(of_means < 1 - MIN_PROBABILITY)
    if len(shrunk) == 0:
        return law
    covariance_with_nu = law.root @ law.shift_root[1:].T
    covariance_with_nu[1 : 1 + len(nu)] = nu_covariance
    regression = covariance_with_nu[:, shrunk] @ np.linalg.inv(nu_covariance[np.ix_(shrunk, shrunk)])
    moves = regression * (of_means[shrunk] - 1) * nu[shrunk]
    return replace(law, mean=law.mean + moves.sum(axis=1), root=np.hstack([law.root, moves]))
