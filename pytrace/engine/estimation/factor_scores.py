"""Latent factors: unknown columns of x, with scores N(0, variance) and standard normal loadings."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import svds
from scipy.special import ndtr

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.sample_effects import EffectSpace
from pytrace.engine.model.structure import Structure
from pytrace.numerics.arrays import Floats, Ints

MOST_FOR_START = 3000


class Scores:
    """All factors' scores as one vector, with what is known of their variances."""

    def __init__(self, structure: Structure, order: Ints, x: Floats) -> None:
        """`x` has the design's columns, in that order."""
        self._by_sample = np.flatnonzero(structure.factor_level < 0)
        self._space = EffectSpace(x, x.shape[1])
        own = [
            np.arange(len(order)) if level < 0 else structure.units[order, level]
            for level in structure.factor_level
        ]
        sizes = np.array([units.max() + 1 for units in own], np.intp)
        self.index = np.array(own, np.intp).reshape(len(own), len(order)).T + np.cumsum(sizes) - sizes
        self.factor = np.repeat(np.arange(len(own)), sizes)
        self.prior_variance, self.variance = np.full(len(own), 0.1), np.zeros(len(self.factor))

    def __len__(self) -> int:
        return len(self.factor)

    def gather(self, by_sample: Floats) -> Floats:
        return np.asarray(np.bincount(self.index.ravel(), by_sample.ravel(), len(self)), float)

    def project(self, values: Floats, information: Floats | None = None) -> Floats:
        """Keep samples' scores orthogonal to the design; with `information`, give the Newton step that does.

        Otherwise factors take over the covariates' effects, which are then lost for new samples.
        """
        result = values.copy() if information is None else values / information
        for own in (self.factor == factor for factor in self._by_sample):
            result[own] = (
                self._space.project(values[own])
                if information is None
                else self._space.solve(information[own], values[own])
            )
        return result

    def information(self, curvature: Floats) -> Floats:
        return np.asarray(self.gather(curvature) + 1 / self.prior_variance[self.factor])

    def revise(self, scores: Floats, curvature: Floats) -> None:
        """A few EM steps. The floor keeps a factor that the data do not support from stalling the fit."""
        for _ in range(3):
            self.variance = 1 / self.information(curvature)
            total = np.bincount(self.factor, scores**2 + self.variance, len(self.prior_variance))
            self.prior_variance = np.maximum(total / np.bincount(self.factor, minlength=len(total)), 1e-3)


def first_scores(
    plain: Model, present: csc_array, missing: csc_array, structure: Structure, scores: Scores, order: Ints
) -> Floats:
    """The leading patterns in the Pearson residuals of a fit without factors, level by level."""
    common = np.argsort(-np.diff(present.indptr), kind="stable")[:MOST_FOR_START]
    rows, start = plain.fitted_rows, np.zeros(len(scores))
    expected = ndtr(
        (rows.x @ plain.mean[common].T + rows.offset[:, None]) / np.sqrt(rows.noise)[:, None]
    ).clip(0.02, 0.98)
    residuals = (
        (present[:, common].toarray() - expected)
        / np.sqrt(expected * (1 - expected))
        * ~missing[:, common].toarray()
    )[order]
    for level in np.unique(structure.factor_level)[::-1]:
        factors = np.flatnonzero(structure.factor_level == level)
        own = scores.index[:, factors[0]] - scores.index[:, factors[0]].min()
        member = csc_array((np.ones(len(own)), (own, np.arange(len(own)))))
        sizes = np.bincount(own)[:, None]
        means = member @ residuals / sizes
        centred = (means - means.mean(axis=0)) * np.sqrt(sizes)
        if min(centred.shape) > 200:
            shapes = svds(centred, len(factors), v0=np.cos(np.arange(min(centred.shape))))[0][:, ::-1]
        else:
            shapes = np.linalg.svd(centred, full_matrices=False)[0]
        for factor, shape in zip(factors, shapes.T, strict=False):
            start[scores.factor == factor] = (
                0.3 * np.sqrt(len(shape)) * shape * np.sign(np.sum(shape**3) + 1e-12)
            )
        residuals = residuals - means[own] * (level >= 0)
    return scores.project(start)
