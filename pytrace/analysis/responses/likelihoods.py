"""What each species' own records say of its responses, with the prior that shrinks them divided out."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csc_array

from pytrace.engine.ep.batches import Request
from pytrace.engine.ep.pattern_sets import PatternSet
from pytrace.engine.ep.patterns import Patterns, first_sightings
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.engine.relatives.messages import Normals
from pytrace.numerics.arrays import Floats, Ints, matvec, transposed, with_eigenvalues
from pytrace.numerics.workers import Workers
from pytrace.record.record import Record

MAX_SIGHTINGS = 512
"""Samples in which a species may be found, for its prior. More would cost their square, and hardly change it."""
MIN_PRECISION = 1e-3
"""Of a likelihood, in units of the prior's. Dividing one normal approximation by another can leave less."""
MAX_PULL = 2.0
"""A likelihood of small precision t moves a posterior mean by about sqrt(t), and is taken to move it by at most this
many times that. Otherwise it would be an exponential, which a group at any distance could fit better."""
MIN_RELIABILITY = 0.1
"""A direction is left out if the records explain less than this share of the species' variance along it."""
MAX_DIRECTIONS = 10
"""More than the most groups that are sought can span. The cost grows with the cube."""


def response_columns(predictor: Predictor) -> Ints:
    """Among a species' coefficients: the design's, without the intercept, and then the weights of its smooths."""
    is_smooth = np.array([term.basis.units is None for term in predictor.of_kind(Kind.OWN)], bool)
    of_smooths = predictor.design_size + np.flatnonzero(is_smooth[predictor.own_term_of_column])
    return np.append(np.arange(1, predictor.design_size), of_smooths)


def _responses(posteriors: Posteriors, predictor: Predictor) -> Normals:
    columns = response_columns(predictor)
    return Normals(posteriors.mean[:, columns], posteriors.covariance[:, columns][:, :, columns])


def posteriors_of(record: Record, team: Workers) -> Normals:
    """Of the responses, under the community's prior alone.

    They are integrated afresh. Those of a fit with traits or relatives lean towards each species' relatives, and
    those of the paper's recipe are centred on the mode.
    """
    model = record.model
    found = record.occurrences
    patterns = Patterns.merge(csc_array(found.present[model.order]), csc_array(found.missing[model.order]))
    request = Request(model.rows[model.order], model.intensity, loading_penalty=model.loading_penalty)
    seen = PatternSet(patterns.signs, patterns.counts, keeps_sites=False).log_product(request, team)
    return _responses(seen.posteriors, model.predictor).of(patterns.of_species)


def prior_if_seen(model: Model, team: Workers) -> Normals:
    """One law: of a species' responses, given only that it was found. It is the average over the terms of eq. 3.2."""
    samples = model.order[:MAX_SIGHTINGS]
    assessed = np.ones(len(samples))
    sightings = PatternSet(partial(first_sightings, assessed), assessed, keeps_sites=False)
    findable = sightings.log_sum(Request(model.rows[samples], model.intensity), team)
    return _responses(findable.posteriors, model.predictor).pooled(findable.by_log_evidence)


@dataclass(frozen=True)
class Directions:
    """Uncorrelated mixtures of the responses, each of variance 1 among some species, from the best measured."""

    centre: Floats
    loadings: Floats
    """(response, direction)."""
    covariance: Floats
    """Of the responses."""

    @classmethod
    def among(cls, posteriors: Normals) -> "Directions":
        (centre,), (covariance,) = posteriors.pooled()
        whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
        unexplained, axes = np.linalg.eigh(whiten.T @ posteriors.covariance.mean(axis=0) @ whiten)
        count = np.clip(np.count_nonzero(1 - unexplained >= MIN_RELIABILITY), 1, MAX_DIRECTIONS)
        loadings = whiten @ axes[:, :count]
        largest = loadings[np.abs(loadings).argmax(axis=0), np.arange(count)]
        loadings *= np.sign(largest)  # the same in any library
        return cls(centre, loadings, covariance)

    def project(self, posteriors: Normals) -> Normals:
        mean = (posteriors.mean - self.centre) @ self.loadings
        return Normals(mean, self.loadings.T @ posteriors.covariance @ self.loadings)

    def lift(self, means: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The responses' means and common covariance, among species that have these along the directions."""
        regression = self.covariance @ self.loadings
        lost = np.eye(len(covariance)) - covariance
        return self.centre + means @ regression.T, self.covariance - regression @ lost @ regression.T


def likelihoods_of(posteriors: Normals, prior: Normals) -> Normals:
    """Each posterior over the one prior, as an estimate with a normal error. Eq. 16.6."""
    centre = prior.mean[0]
    root = np.linalg.cholesky(prior.covariance[0])
    whiten = np.linalg.inv(root).T
    variances, axes = np.linalg.eigh(whiten.T @ posteriors.covariance @ whiten)
    means = matvec(transposed(axes), (posteriors.mean - centre) @ whiten)
    precisions = np.maximum(1 / variances - 1, MIN_PRECISION + (means / MAX_PULL) ** 2)
    unshrunk = matvec(axes, means * (1 + 1 / precisions))
    return Normals(centre + unshrunk @ root.T, root @ with_eigenvalues(axes, 1 / precisions) @ root.T)
