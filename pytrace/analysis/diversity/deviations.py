"""How several new samples depart from their predictors together: through the units and places that they share.

A *root* says how standard normal errors enter each sample. Some errors stand for what the fit is unsure of, and
are drawn once for each posterior draw. The others are *fresh*: every new set of samples draws them again.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from pytrace.engine.model.factors import weight_spans
from pytrace.engine.model.field import Field, matern
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.engine.prediction.samples import Samples, row_variances
from pytrace.numerics.arrays import TINY, Floats

MIN_EIGENVALUE = 1e-10
"""Of a correlation matrix. Smaller ones are rounding."""


def _joined(count: int, roots: list[csr_array]) -> csr_array:
    """Side by side, without the errors that enter no sample."""
    root = csr_array(sparse.hstack([csr_array((count, 0)), *roots]))
    root.eliminate_zeros()
    return csr_array(root[:, np.unique(root.indices)])


def _own_roots(model: Model, predictor: Predictor) -> list[csr_array]:
    """For each own term, of a species' weights in new units."""
    roots = []
    for k, term in enumerate(predictor.of_kind(Kind.OWN)):
        variance = model.intensity.unit_variance if k == predictor.grouped else model.own_variances[k]
        roots.append(_joined(len(predictor), [term.basis.novel_columns * np.sqrt(variance)]))
    return roots


def _field_roots(field: Field, points: Floats, is_new: Floats) -> list[csr_array]:
    """For each factor, of the process at new places. Neighbours also share what the knots cannot tell. Eq. 15.2."""
    is_wanted = (is_new > 0) & ~np.isnan(points).any(axis=1)
    if not is_wanted.any():
        return [csr_array((len(points), 0))] * len(field.variance)
    basis = field.basis
    places = points[is_wanted]
    columns = basis.columns(places)
    values, vectors = np.linalg.eigh(
        matern(places, places, basis.range, basis.smoothness) - columns @ columns.T
    )
    rest = vectors[:, values > MIN_EIGENVALUE] * np.sqrt(values[values > MIN_EIGENVALUE])
    rest *= np.sqrt(basis.unexplained(columns) / np.maximum(np.sum(rest**2, axis=1), TINY))[:, None]
    to_samples = csr_array(sparse.eye_array(len(points)))[:, np.flatnonzero(is_wanted)]
    return [
        to_samples @ csr_array(np.hstack([columns * np.sqrt(of_weights), rest * np.sqrt(variance)]))
        for of_weights, variance in zip(field.weight_variance.T, field.variance, strict=True)
    ]


def _uncertain_score_roots(model: Model, predictor: Predictor) -> list[csr_array]:
    terms = predictor.of_kind(Kind.FACTOR)
    parts = [
        [term.basis.known @ sparse.diags_array(np.sqrt(model.factors.weight_variance[span]))]
        for term, span in zip(terms, weight_spans(predictor), strict=True)
    ]
    for field in model.fields:
        if len(own := predictor.factors_of(field.name)):
            places = terms[own[0]].basis
            assert places.points is not None
            for k, root in zip(own, _field_roots(field, places.points, places.novel_variance), strict=True):
                parts[k].append(root)
    return [_joined(len(predictor), roots) for roots in parts]


class OwnNoise(NamedTuple):
    """What each species draws afresh."""

    sd: Floats
    """(sample): of the part that is the sample's alone."""
    root: csr_array
    """(sample, error): of the part from new units."""


@dataclass(frozen=True)
class Deviations:
    """Eq. 15.2. The roots of the shared effect are in `Samples`."""

    uncertain_scores: list[csr_array]
    """For each factor, (sample, error)."""
    fresh_scores: list[csr_array]
    own: list[csr_array]
    """For each own term, (sample, error): of a species' weights in new units."""
    grouped: int | None
    count: int

    @classmethod
    def of(cls, model: Model, predictor: Predictor, samples: Samples) -> "Deviations":
        fresh_sd = np.sqrt(np.maximum(samples.score_variance - samples.field_score_variance, 0))
        fresh_scores = [
            _joined(len(predictor), [sparse.diags_array(sd) @ term.basis.novel_columns])
            for sd, term in zip(fresh_sd.T, predictor.of_kind(Kind.FACTOR), strict=True)
        ]
        return cls(
            uncertain_scores=_uncertain_score_roots(model, predictor),
            fresh_scores=fresh_scores,
            own=_own_roots(model, predictor),
            grouped=predictor.grouped,
            count=len(predictor),
        )

    @property
    def own_variance(self) -> Floats:
        """(sample)."""
        return row_variances(_joined(self.count, self.own))

    def own_noise(self, ratios: Floats) -> OwnNoise:
        """With each own term's variance times its ratio. The total stays, since the data fix each species' chances."""
        root = _joined(
            self.count, [root * np.sqrt(ratio) for root, ratio in zip(self.own, ratios, strict=True)]
        )
        sd = np.sqrt((1 + self.own_variance) / (1 + row_variances(root)))
        return OwnNoise(sd, csr_array(sparse.diags_array(sd) @ root))

    def noise_covariance(self) -> Floats:
        """(sample, other): what a species with typical loadings has in both samples, of their rows' noise."""
        ungrouped = [root for k, root in enumerate(self.own) if k != self.grouped]
        covariance = np.zeros((self.count, self.count))
        for root in (*ungrouped, *self.uncertain_scores, *self.fresh_scores):
            dense = root.toarray()
            covariance += dense @ dense.T
        return covariance
