"""The expected number of species in a sample, seen or not, and its posterior variance (eq. 7.3 and 7.4)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.prediction.occurrence import latent_moments, species_spans
from pytrace.engine.prediction.samples import Samples
from pytrace.engine.prediction.unseen import History, Rates
from pytrace.numerics.arrays import Floats, Ints, span_length, spans
from pytrace.numerics.compiling import kernel
from pytrace.numerics.probit import gaussian, probit
from pytrace.numerics.sampling import robust_sd
from pytrace.numerics.simd import WIDTH, load, maximum, sqrt, store, where_negative
from pytrace.numerics.workers import Workers

SAMPLES_IN_BLOCK = 2048
"""Enough that what is computed once for each species of a block costs little."""
MAX_UNCOMPILED_SAMPLES = 24
"""For as few as a summary shows, NumPy is done long before the kernel, ten times as fast, would be compiled."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_PEAK = 1 / np.sqrt(2 * np.pi)


class Richness(NamedTuple):
    mean: Floats
    variance: Floats
    unseen: Floats
    """The part of the mean that is species not yet seen."""


class _Terms(NamedTuple):
    """What each seen species adds to each sample's sums."""

    probability: Floats
    variance: Floats
    """Of the probability, from the species' own coefficients."""
    slope: Floats
    """The derivative of the probability by the latent mean."""
    second_derivative: Floats


class _Sums(NamedTuple):
    """Over some species, by sample."""

    mean: Floats
    variance: Floats
    """From their own coefficients."""
    slope: Floats
    """The derivative of the mean by the offset."""
    sensitivity: Floats
    """(sample, error): its derivative by the hyperparameters' errors."""
    score_gradient: Floats
    """(sample, factor): by the scores."""
    score_hessian: Floats
    """(sample, factor, factor). It takes the loadings to be independent of x'b, as they are at scores of zero."""


def _uncompiled_terms(mean: Floats, variance: Floats, own_variance: Floats) -> _Terms:
    z = mean / np.sqrt(variance)
    bell = np.exp(-(z**2) / 2)

    # Phi2(z, z; rho) - Phi(z)^2 is 2 T(z, 1) - 2 T(z, a) in Owen's T function: his integral from a to 1.
    rho = own_variance / variance
    half_range = (1 - np.sqrt(np.maximum(1 - rho, 0) / (1 + rho))) / 2
    t = 1 - np.multiply.outer(1 + _NODES, half_range)
    total = np.tensordot(_WEIGHTS, np.exp(-((z * t) ** 2) / 2) / (1 + t**2), 1)
    return _Terms(
        probability=ndtr(z),
        variance=total * bell * half_range / np.pi,
        slope=_PEAK * bell / np.sqrt(variance),
        second_derivative=-_PEAK * bell * z / variance,
    )


@kernel
def _fill_terms(mean: Floats, variance: Floats, own_variance: Floats, terms: _Terms) -> None:
    """The same, for flat arrays that hold whole SIMD vectors."""
    for k in range(len(mean) // WIDTH):
        precision = 1.0 / load(variance, k)
        inverse_sd = sqrt(precision)
        z = load(mean, k) * inverse_sd
        bell = gaussian(z)
        factor = probit(z)[1]
        store(terms.probability, k, where_negative(z, factor * bell, factor))
        store(terms.slope, k, _PEAK * bell * inverse_sd)
        store(terms.second_derivative, k, -_PEAK * bell * z * precision)

        rho = load(own_variance, k) * precision
        half_range = 0.5 - 0.5 * sqrt(maximum(1.0 - rho, 0.0) / (1.0 + rho))
        total = 0.0 * z
        for node in range(len(_NODES)):
            t = 1.0 - half_range * (1.0 + _NODES[node])
            total = total + _WEIGHTS[node] * gaussian(z * t) / (1.0 + t * t)
        store(terms.variance, k, total * bell * half_range * (1 / np.pi))


def _terms(mean: Floats, variance: Floats, own_variance: Floats) -> _Terms:
    """(sample, species), from the latent value's moments and the part of its variance that is the species' own."""
    if len(mean) <= MAX_UNCOMPILED_SAMPLES:
        return _uncompiled_terms(mean, variance, own_variance)
    padding = -mean.size % WIDTH
    flat = [part.ravel() for part in (mean, variance, own_variance)]
    if padding:
        flat = [np.append(part, np.ones(padding)) for part in flat]
    terms = _Terms(*np.empty((len(_Terms._fields), mean.size + padding)))
    _fill_terms(flat[0], flat[1], flat[2], terms)
    return _Terms(*(part[: mean.size].reshape(mean.shape) for part in terms))


def _distinct(species: Posteriors) -> tuple[Ints, Ints]:
    """One of each set of species with the same posterior, as those found in the same samples have; and its size."""
    parts = [species.mean, species.covariance.reshape(len(species), -1), species.unit_intercept]
    order = np.argsort(species.mean[:, 0], kind="stable")
    differs = np.zeros(len(species) - 1, bool)
    for part in parts:
        ordered = part[order]
        differs |= (ordered[1:] != ordered[:-1]).any(axis=1)
    starts = np.flatnonzero(np.append(True, differs))
    return order[starts], np.diff(np.append(starts, len(species)))


def _seen(model: Model, samples: Samples, species: Ints, counts: Ints, factors: Ints) -> _Sums:
    """Each of these species stands for `counts` alike. `factors` are the columns of b whose scores are uncertain."""
    posteriors = model.species[species]
    latent = latent_moments(model, samples, species)
    terms = _terms(latent.mean, latent.variance, posteriors.predictor_moments(samples.rows).variance)
    weights = counts.astype(float)
    by_coefficients = np.tensordot(terms.slope, model.mean_sensitivity(species) * weights[:, None, None], 1)
    loadings = posteriors.mean[:, factors]
    products = (
        loadings[:, :, None] * loadings[:, None, :] + posteriors.covariance[:, factors[:, None], factors]
    )
    # A score moves the latent mean by the loading, and the latent variance by its covariance with x'b.
    by_covariance = np.tensordot(
        terms.second_derivative, posteriors.covariance[:, :, factors] * weights[:, None, None], 1
    )
    through_variance = np.einsum("ia,iak->ik", samples.rows.x, by_covariance)
    return _Sums(
        mean=terms.probability @ weights,
        variance=terms.variance @ weights,
        slope=terms.slope @ weights,
        sensitivity=np.einsum("ia,iar->ir", samples.rows.x, by_coefficients),
        score_gradient=terms.slope @ (loadings * weights[:, None]) + through_variance,
        score_hessian=np.tensordot(terms.second_derivative, products * weights[:, None, None], 1),
    )


def _all_seen(model: Model, samples: Samples, factors: Ints, team: Workers) -> _Sums:
    species, counts = _distinct(model.species)

    def of_block(block: slice) -> _Sums:
        some = samples[block]
        parts = spans(len(species), span_length(species_spans(model, len(some))[0]))
        sums = team.map(lambda part: _seen(model, some, species[part], counts[part], factors), parts)
        total = next(sums)
        for more in sums:
            total = _Sums(*map(np.add, total, more))
        return total

    blocks = map(of_block, spans(len(samples), SAMPLES_IN_BLOCK))
    return _Sums(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


def _variance_from_scores(gradient: Floats, hessian: Floats, score_variance: Floats) -> Floats:
    """The first two terms of Hermite's series. The second matters, since loadings of both signs cancel in the first."""
    linear = np.sum(gradient**2 * score_variance, axis=1)
    quadratic = np.einsum("ik,ikl,il->i", score_variance, hessian**2, score_variance) / 2
    return np.asarray(linear + quadratic)


def richness_given(model: Model, samples: Samples, unseen: Rates, team: Workers, unlisted: float) -> Richness:
    """`unseen` has each sample's rate as the next one taken."""
    of_fields = np.flatnonzero(samples.field_score_variance.any(axis=0))
    seen = _all_seen(model, samples, model.predictor.factor_columns.start + of_fields, team)
    rate = unseen.rate * unlisted
    slope = seen.slope + rate * unseen.slope
    sensitivity = seen.sensitivity + rate[:, None] * unseen.sensitivity
    offset_variance = samples.estimation_variance + samples.law_variance
    variance = seen.variance + np.sum(sensitivity**2, axis=1) + slope**2 * offset_variance  # eq. 7.4
    variance += (rate * robust_sd(unseen.by_shape)) ** 2

    # An unseen species' loadings have about their prior's second moments, which are the identity.
    unseen_hessian = (rate * (unseen.slope**2 - unseen.curvature))[:, None, None] * np.eye(len(of_fields))
    variance += _variance_from_scores(
        gradient=seen.score_gradient + rate[:, None] * unseen.score_slope[:, of_fields],
        hessian=seen.score_hessian + unseen_hessian,
        score_variance=samples.field_score_variance[:, of_fields],
    )
    return Richness(seen.mean + rate, variance, rate)  # eq. 7.3


def expected_richness(model: Model, samples: Samples, team: Workers, unlisted: float = 1.0) -> Richness:
    """`unlisted` counts the presences of species that the table lacks, for each of a species never found."""
    return richness_given(model, samples, History.of(model).rates_alone(samples.rows, team), team, unlisted)
