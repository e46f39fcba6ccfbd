"""Occurrence probabilities and richness, averaged over the posterior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.structure import predictor_moments
from pytrace.engine.prediction.unseen import Search
from pytrace.numerics.arrays import Floats, Ints, Rows, spans
from pytrace.numerics.workers import Workers

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class Setting:
    """Samples to predict for, and what is uncertain about their offsets."""

    rows: Rows
    shared: Floats
    """(sample, score)."""
    own_variance: Floats
    """Of a sample's effect, where that has been estimated."""
    effect_variance: Floats
    """Of its effect, estimated or not. Like `hidden`, it is part of the rows' noise."""
    hidden: Floats
    """(sample, factor): the variance of its factor scores."""

    @classmethod
    def fitted(cls, model: Model) -> "Setting":
        shared, variance = np.zeros((len(model.x), model.size + 1)), model.effect_variance
        return cls(model.fitted_rows, shared, variance, variance, model.hidden.score_variance)

    @classmethod
    def new(cls, model: Model, x: Floats, offset: Floats, units: Ints | None = None) -> "Setting":
        """Samples whose effects are unknown. Only the design's columns of x are read. By default all units are new."""
        structure, law, count = model.structure, model.law, len(x)
        units = structure.sizes + np.arange(count)[:, None] if units is None else units
        x, unit = structure.place(
            np.pad(x[:, : model.design_size], ((0, 0), (0, model.size - model.design_size))), units
        )
        is_new, hidden = units >= structure.sizes, np.tile(model.hidden.factor_variance, (count, 1))
        for factor, level in enumerate(structure.factor_level):
            if level >= 0:
                known = ~is_new[:, level]
                example = np.unique(structure.units[:, level], return_index=True)[1][units[known, level]]
                column = model.factor_columns.start + factor
                x[known, column], hidden[known, factor] = (
                    model.x[example, column],
                    model.hidden.score_variance[example, factor],
                )
        smaller = np.where(np.arange(units.shape[1]) == structure.largest, 0, model.hidden.level_variance)
        rows = Rows(
            x,
            offset + law.trend * law.basis(x),
            1 + law.variance + is_new @ smaller + hidden.sum(axis=1),
            unit,
        )
        return cls(rows, model.shared(x), np.zeros(count), np.full(count, law.variance), hidden)

    @classmethod
    def again(cls, model: Model) -> "Setting":
        """The fitted samples' covariates and units, as if sampled anew."""
        return cls.new(model, model.x, model.offset, model.structure.units)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | Ints) -> "Setting":
        return Setting(*(part[which] for part in vars(self).values()))


def species_spans(model: Model, samples: int) -> list[slice]:
    """Blocks of species whose work arrays stay within a few megabytes."""
    return spans(len(model.mean), 2**18 // max(samples, model.size * max(len(model.loadings), model.size)))


def moments(
    model: Model, setting: Setting, species: slice | Ints, covariance: Floats
) -> tuple[Floats, Floats]:
    """(sample, species): the mean and the variance, noise included, of the latent value."""
    rows, mean, factors = setting.rows, model.mean[species], model.factor_columns
    terms, unit_variance = model.hidden.unit_terms[species], model.intensity.unit_variance
    centre, spread = predictor_moments(rows.x, rows.unit, mean, covariance, terms, unit_variance)
    spread += (rows.noise + np.sum(setting.shared**2, axis=1))[:, None]
    if setting.hidden.size:  # the noise allows for a typical species' loadings; these have their own
        spread += (
            setting.hidden @ (mean[:, factors] ** 2 + np.diagonal(covariance, 0, 1, 2)[:, factors] - 1).T
        )
    return centre + rows.offset[:, None], spread


def probabilities(model: Model, setting: Setting, species: slice | Ints) -> Floats:
    """(sample, species)."""
    centre, spread = moments(model, setting, species, model.spread(species)[0])
    return np.asarray(ndtr(centre / np.sqrt(spread)))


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
        centre, spread = moments(model, setting, span, covariance)
        z, scale = centre / np.sqrt(spread), np.sqrt(spread)
        density = np.exp(-z * z / 2) / (np.sqrt(2 * np.pi) * scale)
        parts = (model.mean[span], model.covariance[span], model.hidden.unit_terms[span])
        own = _variance_of_probit(z, predictor_moments(x, setting.rows.unit, *parts, 0.0)[1] / spread)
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
