"""Estimating the latent factors' weights and their variances (eq. 2.3 and 5.15)."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array
from scipy.special import ndtr

from pytrace.engine.estimation.field_scores import FieldEstimator
from pytrace.engine.model.factors import Factors, weight_spans
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.terms import SAMPLES, Kind, Predictor
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.subspace import OrthogonalComplement

START_SD = 0.3
"""Of the first scores: a weak factor, but far enough from the saddle point at zero."""
START_VARIANCE = 0.1
MIN_VARIANCE = 1e-3
"""Keeps a factor that the data do not support from stalling the fit as it fades."""
EM_STEPS = 3
"""They cost nothing beside an evaluation of the likelihood, but the curvature that they use goes out of date."""
MAX_SPECIES_FOR_START = 3000
"""The most common ones. Rarer species add time, and little but noise."""
MAX_DENSE_SVD = 200


class FactorEstimator:
    """Holds the prior and posterior variances, which stay fixed while the optimiser moves the weights.

    A field's factors have a weight for each place. Those are not independent, and the field's estimator has their law.
    """

    def __init__(self, predictor: Predictor, fields: Sequence[FieldEstimator] = ()) -> None:
        self._predictor = predictor
        self.fields = fields
        self._terms = predictor.of_kind(Kind.FACTOR)
        self._names = [term.name for term in predictor.terms]
        self._spans = weight_spans(predictor)
        self._space = OrthogonalComplement(predictor.x)
        self._widths = np.array([term.basis.width for term in self._terms], np.intp)
        self._by_sample = [
            span for term, span in zip(self._terms, self._spans, strict=True) if term.name == SAMPLES
        ]
        self.prior_variance = np.full(len(self._terms), START_VARIANCE)
        self.variance = np.zeros(self._widths.sum())

    def __len__(self) -> int:
        return len(self.variance)

    def positions(self, field: FieldEstimator) -> Ints:
        """(place, factor): where a field's scores are among the weights."""
        starts = np.array([self._spans[k].start for k in self._predictor.factors_of(field.name)], np.intp)
        return np.arange(field.members.shape[1])[:, None] + starts

    @property
    def _weight_prior_variance(self) -> Floats:
        return np.repeat(self.prior_variance, self._widths)

    def factors(self, weights: Floats) -> Factors:
        return Factors(self.prior_variance, weights, self.variance)

    def gradient(self, slope: Floats) -> Floats:
        """By the weights, from the derivatives (factor, sample) by the scores."""
        parts = [own @ term.basis.known for term, own in zip(self._terms, slope, strict=True)]
        return np.concatenate([np.zeros(0), *parts])

    def _information(self, curvature: Floats) -> Floats:
        parts = [own @ term.basis.known.power(2) for term, own in zip(self._terms, curvature, strict=True)]
        return np.asarray(np.concatenate([np.zeros(0), *parts]) + 1 / self._weight_prior_variance)

    def prior_gradient(self, weights: Floats) -> Floats:
        gradient = -weights / self._weight_prior_variance
        for field in self.fields:
            gradient[self.positions(field)] = field.prior_gradient(weights[self.positions(field)])
        return gradient

    def project(self, weights: Floats) -> Floats:
        """Samples' scores are orthogonal to the design. Otherwise they take over effects that new samples need."""
        projected = weights.copy()
        for span in self._by_sample:
            projected[span] = self._space.project(weights[span])
        return projected

    def allowed(self, weights: Floats) -> Floats:
        """The scores that a field allows change as its law does, so the optimiser may leave them."""
        allowed = weights.copy()
        for field in self.fields:
            allowed[self.positions(field)] = field.project(weights[self.positions(field)])
        return allowed

    def project_gradient(self, gradient: Floats) -> Floats:
        projected = self.project(gradient)
        for field in self.fields:
            projected[self.positions(field)] = field.project_gradient(gradient[self.positions(field)])
        return projected

    def newton_step(self, curvature: Floats, gradient: Floats) -> Floats:
        information = self._information(curvature)
        step = gradient / information
        for span in self._by_sample:
            step[span] = self._space.newton_step(information[span], gradient[span])
        for field in self.fields:
            step[self.positions(field)] = field.newton_step(gradient[self.positions(field)])
        return step

    def revise(self, weights: Floats, curvature: Floats) -> None:
        """Eq. 5.15. The fields have been revised already."""
        for _ in range(EM_STEPS):
            self.variance = 1 / self._information(curvature)
            second_moments = weights**2 + self.variance
            self.prior_variance = np.maximum(
                [second_moments[span].mean() for span in self._spans], MIN_VARIANCE
            )
        for field in self.fields:
            self.variance[self.positions(field)] = field.variance
            self.prior_variance[self._predictor.factors_of(field.name)] = field.prior_variance

    def start(self, residuals: Floats) -> Floats:
        """The leading patterns in the residuals (sample, species), from the last level to the first, then by sample."""
        weights = np.zeros(len(self))
        bases = {term.name: term.basis for term in self._terms if not term.is_of_places}
        for name in sorted(bases, key=lambda name: (name == SAMPLES, -self._names.index(name))):
            own_spans = [
                span for term, span in zip(self._terms, self._spans, strict=True) if term.name == name
            ]
            columns = bases[name].known
            sizes = columns.power(2).sum(axis=0)[:, None]
            means = columns.T @ residuals / sizes
            patterns = leading_patterns((means - means.mean(axis=0)) * np.sqrt(sizes), len(own_spans))
            for span, pattern in zip(own_spans, patterns, strict=False):
                sign = np.sign(
                    np.sum(pattern**3) + 1e-12
                )  # so that it does not depend on the linear algebra library
                weights[span] = START_SD * np.sqrt(len(pattern)) * pattern * sign
            residuals = residuals - columns @ means
        return self.project(weights)


def leading_patterns(matrix: Floats, count: int) -> Floats:
    """(pattern, row): the first left singular vectors."""
    from scipy.sparse.linalg import svds

    if min(matrix.shape) <= MAX_DENSE_SVD:
        return np.linalg.svd(matrix, full_matrices=False)[0].T
    fixed_start = np.cos(np.arange(min(matrix.shape)))
    return np.asarray(svds(matrix, count, v0=fixed_start)[0][:, ::-1].T)


def pearson_residuals(model: Model, present: csc_array, missing: csc_array) -> Floats:
    """(sample, species), of the most common species. Probabilities are clipped, so that no one cell dominates."""
    common = np.argsort(-np.diff(present.indptr), kind="stable")[:MAX_SPECIES_FOR_START]
    rows = model.rows
    predictors = rows.x @ model.species.mean[common].T + rows.offset[:, None]
    expected = ndtr(predictors / np.sqrt(rows.noise)[:, None]).clip(0.02, 0.98)
    residuals = (present[:, common].toarray() - expected) / np.sqrt(expected * (1 - expected))
    return np.asarray(residuals * ~missing[:, common].toarray())
