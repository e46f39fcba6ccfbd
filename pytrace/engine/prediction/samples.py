"""Samples to predict for: fitted ones, whose shared effects were estimated, or new ones."""

from dataclasses import dataclass, replace

import numpy as np

from pytrace.engine.model.fitted import Model, rows_of
from pytrace.engine.model.rows import Rows
from pytrace.engine.model.terms import Predictor
from pytrace.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Samples:
    """Their rows, and what is uncertain about them."""

    rows: Rows
    offset_root: Floats
    """(sample, error): how the errors of the shared effect's law enter the offsets (eq. 6.4)."""
    effect_variance: Floats
    """Of each sample's own effect. It is part of the rows' noise."""
    estimation_variance: Floats
    """The same where the effect has been estimated, and zero for a new sample, whose effect is yet to be drawn."""
    score_variance: Floats
    """(sample, factor). It is part of the rows' noise."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, samples: slice | Ints) -> "Samples":
        return Samples(**{name: part[samples] for name, part in vars(self).items()})

    @property
    def law_variance(self) -> Floats:
        """Of each offset, from those errors. It is not part of the rows' noise."""
        return np.asarray(np.sum(self.offset_root**2, axis=1))


def fitted_samples(model: Model) -> Samples:
    """In these the errors of the law cancel against the effects themselves."""
    offset_root = np.zeros((len(model.predictor), model.shared.law.root.shape[1]))
    variance = model.shared.variance
    return Samples(model.rows, offset_root, variance, variance, model.scores.variance)


def new_samples(model: Model, predictor: Predictor) -> Samples:
    """Eq. 7.1."""
    law = model.shared.law
    scores = model.factors.scores(predictor)
    effect_variance = np.full(len(predictor), law.sample_variance)
    rows = rows_of(predictor, law.expected(predictor.x), effect_variance, scores)
    rows = replace(rows, noise=rows.noise + predictor.novel_variance(model.own_variances))
    offset_root = law.regressors(predictor.x) @ law.root
    return Samples(rows, offset_root, effect_variance, np.zeros(len(predictor)), scores.variance)


def repeated_samples(model: Model) -> Samples:
    """New samples with the fitted ones' covariates and units."""
    return new_samples(model, model.predictor.resampled())
