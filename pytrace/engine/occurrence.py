"""Occurrence probabilities and richness, averaged over the posterior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pytrace.engine.arrays import Floats, Ints, Rows, quadratic, spans
from pytrace.engine.model import Model
from pytrace.engine.unseen import Search
from pytrace.engine.workers import Workers

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class Setting:
    """Samples to predict for, and what is uncertain about their offsets."""

    rows: Rows
    shared: Floats
    """(sample, score)."""
    own_variance: Floats
    """Of a fitted sample's effect. It is part of the rows' noise."""

    @classmethod
    def fitted(cls, model: Model) -> "Setting":
        return cls(model.fitted_rows, np.zeros((len(model.x), model.size + 1)), model.effect_variance)

    @classmethod
    def new(cls, model: Model, x: Floats, offset: Floats) -> "Setting":
        return cls(model.law.new_rows(x, offset), model.shared(x), np.zeros(len(x)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | Ints) -> "Setting":
        return Setting(self.rows[which], self.shared[which], self.own_variance[which])


def species_spans(model: Model, samples: int) -> list[slice]:
    """Blocks of species whose work arrays stay within a few megabytes."""
    return spans(len(model.mean), 2**18 // max(samples, model.size * max(len(model.loadings), model.size)))


def _standardised(setting: Setting, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    rows = setting.rows
    scale = np.sqrt((rows.noise + np.sum(setting.shared**2, axis=1))[:, None] + quadratic(rows.x, covariance))
    return (rows.x @ mean.T + rows.offset[:, None]) / scale, scale


def probabilities(model: Model, setting: Setting, species: slice | Ints) -> Floats:
    """(sample, species)."""
    return ndtr(_standardised(setting, model.mean[species], model.spread(species)[0])[0])


def _variance_of_probit(z: Floats, share: Floats) -> Floats:
    """Phi2(z, z; share) - Phi(z)^2, by Plackett's identity."""
    half = np.arcsin(share) / 2
    terms = (
        weight * np.exp(-z * z / (1 + np.sin(half * (1 + node))))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True)
    )
    return np.asarray(sum(terms) * half / (2 * np.pi))


def richness(model: Model, setting: Setting, team: Workers) -> tuple[Floats, Floats, Floats]:
    """The expected number of species in each sample, its posterior variance, and the unseen species' part."""
    x = setting.rows.x

    def work(span: slice) -> Floats:
        covariance, loadings = model.spread(span)
        z, scale = _standardised(setting, model.mean[span], covariance)
        density = np.exp(-z * z / 2) / (np.sqrt(2 * np.pi) * scale)
        own = _variance_of_probit(z, quadratic(x, model.covariance[span]) / scale**2)
        by_scores = np.einsum("ia,iar->ir", x, np.tensordot(density, loadings, 1))
        return np.column_stack([ndtr(z).sum(axis=1), own.sum(axis=1), density.sum(axis=1), by_scores])

    seen = np.sum(list(team.map(work, species_spans(model, len(x)))), axis=0)
    unseen = Search.of(model).alone(setting.rows, team)
    slope, by_scores = (
        seen[:, 2] + unseen.rate * unseen.slope,
        seen[:, 3:] + unseen.rate[:, None] * unseen.loadings,
    )
    offset_variance = setting.own_variance + np.sum(setting.shared**2, axis=1)
    variance = seen[:, 1] + np.sum(by_scores**2, axis=1) + slope**2 * offset_variance
    return seen[:, 0] + unseen.rate, variance, unseen.rate
