"""The shared effect xi: what a sample adds to the linear predictor of every species (eq. 1.7).

The part of xi that is linear in x cannot be told from a shift of every species' coefficients, so the fitted xi is
orthogonal to x. The shift that this hands to the coefficients is uncertain, and is part of the law (eq. 6.4).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pytrace.engine.model.terms import Predictor
from pytrace.numerics.arrays import Floats, consecutive, quadratic_forms


def weight_spans(predictor: Predictor) -> dict[str, slice]:
    """Where each shared term's weights are among the law's. The design's and the quadratic form's come first."""
    terms = predictor.shared_terms
    _, *spans = consecutive([predictor.design_size + 1, *(term.basis.width for term in terms)])
    return {term.name: span for term, span in zip(terms, spans, strict=True)}


@dataclass(frozen=True)
class EffectLaw:
    """A new sample's effect is its regressors times the weights, plus any novel weights, plus N(0, lambda)."""

    sample_variance: float
    """lambda."""
    log_variance_sd: float
    """The posterior standard deviation of log(lambda)."""
    variances: Floats
    """Of the weights of each other shared term."""
    shape: Floats
    """Of the regressor t(x) = x' shape x, which undoes what a normal beta does to richness."""
    mean: Floats
    """(weight): the posterior mean."""
    root: Floats
    """(weight, error): the change with each standard normal error."""
    independent_variance: Floats
    """(weight): what a unit of the grouped level has beyond those errors. Zero for the other weights."""
    new_unit_shift: float = 0.0
    """What a sample adds if it is in a new unit of that level (eq. 7.6)."""

    @classmethod
    def none(cls, predictor: Predictor) -> "EffectLaw":
        size = predictor.design_size
        weights = size + 1 + sum(term.basis.width for term in predictor.shared_terms)
        variances = np.zeros(len(predictor.shared_terms))
        shape = np.zeros((size, size))
        return cls(0.0, 0.0, variances, shape, np.zeros(weights), np.zeros((weights, 0)), np.zeros(weights))

    def regressors(self, predictor: Predictor) -> sparse.csr_array:
        """(sample, weight)."""
        dense = np.column_stack([predictor.x, quadratic_forms(predictor.x, self.shape[None])])
        bases = [term.basis.known for term in predictor.shared_terms]
        return sparse.csr_array(sparse.hstack([sparse.csr_array(dense), *bases]))

    def expected(self, predictor: Predictor) -> Floats:
        return np.asarray(self.regressors(predictor) @ self.mean)

    def novel_root(self, predictor: Predictor) -> sparse.csr_array:
        """(sample, novel weight): how the standardised effects of new units enter."""
        terms = zip(predictor.shared_terms, self.variances, strict=True)
        parts = [term.basis.novel_columns * np.sqrt(variance) for term, variance in terms]
        return sparse.csr_array(sparse.hstack([sparse.csr_array((len(predictor), 0)), *parts]))

    @property
    def shift_mean(self) -> Floats:
        """(design column): d, the shift that all species' coefficients have in common."""
        return self.mean[: len(self.shape)]

    @property
    def shift_root(self) -> Floats:
        return self.root[: len(self.shape)]


@dataclass(frozen=True)
class SharedEffect:
    mean: Floats
    """(sample): the posterior mean in each fitted sample."""
    variance: Floats
    law: EffectLaw
