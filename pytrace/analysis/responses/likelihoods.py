"""What each species' own records say of its responses, with the prior that shrinks them divided out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from pytrace.engine.ep.pattern_sets import PatternSet, Request
from pytrace.engine.ep.patterns import Patterns
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.numerics.arrays import Floats, Ints, matvec, with_eigenvalues
from pytrace.numerics.workers import Workers
from pytrace.record.record import Record

MIN_PRECISION = 1e-3
"""Of a likelihood, in units of the community's spread. Dividing one normal approximation by another can leave less."""
MIN_RELIABILITY = 0.1
"""A direction is left out if the records explain less than this share of the species' variance along it."""
MAX_DIRECTIONS = 10
"""More than the most groups that are sought can span. The cost grows with the cube."""


class Normals(NamedTuple):
    mean: Floats
    """(species, direction)."""
    covariance: Floats

    def of(self, species: Ints) -> "Normals":
        return Normals(self.mean[species], self.covariance[species])

    @property
    def pooled_covariance(self) -> Floats:
        """Of a draw from the law of a species chosen at random."""
        centred = self.mean - self.mean.mean(axis=0)
        return np.asarray(self.covariance.mean(axis=0) + centred.T @ centred / len(centred))


def response_columns(predictor: Predictor) -> Ints:
    """Among a species' coefficients: the design's, without the intercept, and then the weights of its smooths."""
    is_smooth = np.array([term.basis.units is None for term in predictor.of_kind(Kind.OWN)], bool)
    of_smooths = predictor.design_size + np.flatnonzero(is_smooth[predictor.own_term_of_column])
    return np.append(np.arange(1, predictor.design_size), of_smooths)


def posteriors_of(record: Record, team: Workers) -> Normals:
    """Of the responses, under the community's prior alone.

    They are integrated afresh. Those of a fit with taxonomy or traits lean towards each species' relatives, and
    those of the paper's recipe are centred on the mode.
    """
    model = record.model
    found = record.occurrences
    patterns = Patterns.merge(csc_array(found.present[model.order]), csc_array(found.missing[model.order]))
    request = Request(model.rows[model.order], model.intensity, loading_penalty=model.loading_penalty)
    of_patterns = PatternSet(patterns.signs, patterns.counts, keeps_sites=False).log_product(request, team)
    columns = response_columns(model.predictor)
    posteriors = of_patterns.posteriors
    responses = Normals(posteriors.mean[:, columns], posteriors.covariance[:, columns][:, :, columns])
    return responses.of(patterns.of_species)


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
        whiten = np.linalg.inv(np.linalg.cholesky(posteriors.pooled_covariance)).T
        unexplained, axes = np.linalg.eigh(whiten.T @ posteriors.covariance.mean(axis=0) @ whiten)
        count = np.clip(np.count_nonzero(1 - unexplained >= MIN_RELIABILITY), 1, MAX_DIRECTIONS)
        loadings = whiten @ axes[:, :count]
        largest = loadings[np.abs(loadings).argmax(axis=0), np.arange(count)]
        loadings *= np.sign(largest)  # the same in any library
        return cls(posteriors.mean.mean(axis=0), loadings, posteriors.pooled_covariance)

    def project(self, posteriors: Normals) -> Normals:
        mean = (posteriors.mean - self.centre) @ self.loadings
        return Normals(mean, self.loadings.T @ posteriors.covariance @ self.loadings)

    def lift(self, means: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The responses' means and common covariance, among species that have these along the directions."""
        regression = self.covariance @ self.loadings
        lost = np.eye(len(covariance)) - covariance
        return self.centre + means @ regression.T, self.covariance - regression @ lost @ regression.T


def likelihoods_of(posteriors: Normals) -> Normals:
    """As estimates with normal errors: each posterior over that of the average species among these. Eq. 16.6.

    As in eq. 9.2, the divisor is not the prior itself, since these species were chosen by their records.
    """
    centre = posteriors.mean.mean(axis=0)
    root = np.linalg.cholesky(posteriors.pooled_covariance)
    whiten = np.linalg.inv(root).T
    variances, axes = np.linalg.eigh(whiten.T @ posteriors.covariance @ whiten)
    precisions = np.maximum(1 / variances - 1, MIN_PRECISION)
    unshrunk = matvec(with_eigenvalues(axes, 1 + 1 / precisions), (posteriors.mean - centre) @ whiten)
    return Normals(centre + unshrunk @ root.T, root @ with_eigenvalues(axes, 1 / precisions) @ root.T)
