"""Latent factors: unknown columns of x, on which each species has a standard normal loading (eq. 1.3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pytrace.engine.model.field import Field, Scores
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.numerics.arrays import Floats, consecutive


def weight_spans(predictor: Predictor) -> list[slice]:
    """Where each factor's weights are, among those of all factors."""
    return consecutive(term.basis.width for term in predictor.of_kind(Kind.FACTOR))


@dataclass(frozen=True)
class Factors:
    """A factor's scores are its basis times its weights."""

    prior_variance: Floats
    """(factor): of its weights."""
    weight_mean: Floats
    """(weight): the posterior means, one factor after another."""
    weight_variance: Floats

    @classmethod
    def none(cls) -> "Factors":
        return cls(np.zeros(0), np.zeros(0), np.zeros(0))

    def scores(self, predictor: Predictor, fields: Sequence[Field] = ()) -> Scores:
        """A new unit has the prior, unless it is a place in one of these fields."""
        terms = predictor.of_kind(Kind.FACTOR)
        mean = np.zeros((len(predictor), len(terms)))
        variance = np.zeros_like(mean)
        for k, (term, span) in enumerate(zip(terms, weight_spans(predictor), strict=True)):
            mean[:, k] = term.basis.known @ self.weight_mean[span]
            variance[:, k] = term.basis.known.power(2) @ self.weight_variance[span]
            variance[:, k] += self.prior_variance[k] * term.basis.novel_variance
        for field in fields:
            own = predictor.factors_of(field.name)
            if len(own):
                places = terms[own[0]].basis
                assert places.points is not None
                is_new = places.novel_variance > 0
                cells = np.ix_(is_new, own)
                mean[cells], variance[cells] = field.scores(places.points[is_new])
        return Scores(mean, variance)
