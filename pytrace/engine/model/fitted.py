"""A fitted model, in the engine's units: all that prediction and forecasting need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pytrace.engine.model.factors import Factors
from pytrace.engine.model.field import Field, Scores, smooth_name
from pytrace.engine.model.intensity import Intensity, Sensitivity
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.model.rows import Rows
from pytrace.engine.model.shared_effect import SharedEffect
from pytrace.engine.model.terms import Predictor
from pytrace.numerics.arrays import Floats, Ints, transposed
from pytrace.numerics.basis import Basis


def rows_of(predictor: Predictor, effect_mean: Floats, effect_variance: Floats, scores: Scores) -> Rows:
    """With the uncertainty of the shared effect and of the factors' scores counted as noise. Eq. 5.7."""
    noise = 1 + effect_variance + scores.variance.sum(axis=1)
    return Rows(predictor.columns(scores.mean), predictor.offset + effect_mean, noise, predictor.unit)


def with_smooth_bases(bases: Mapping[str, Basis], fields: Sequence[Field]) -> dict[str, Basis]:
    """The formula gives a field's places. Its smooth basis depends on the range too, which the fit has learned."""
    smooth = {smooth_name(field.name): field.basis.shared_basis(bases[field.name]) for field in fields}
    return {**bases, **smooth}


@dataclass(frozen=True)
class Model:
    predictor: Predictor
    """Of the fitted samples."""
    intensity: Intensity
    sensitivity: Sensitivity
    species: Posteriors
    """Of those that were seen."""
    own_variances: Floats
    """Of the weights of each own term."""
    shared: SharedEffect
    factors: Factors
    searched: Floats
    """For each fitted sample, the share of the unseen species that it would have revealed if present."""
    order: Ints
    """The order in which EP visits the fitted samples."""
    spare: float = np.inf
    """How many columns of the truncated model no species has taken."""
    min_prevalence: int = 1
    """Species found in fewer samples were removed from the table."""
    fields: tuple[Field, ...] = ()

    @property
    def is_truncated(self) -> bool:
        return bool(np.isfinite(self.spare))

    @property
    def has_sample_effects(self) -> bool:
        return self.shared.law.sample_variance > 0

    @property
    def latent_sd(self) -> float:
        """Of the latent value about alpha, in new units."""
        return float(np.sqrt(1 + self.own_variances.sum()))

    @property
    def loading_penalty(self) -> Floats:
        """(factor). Eq. 12.8."""
        penalty = np.zeros(self.predictor.factor_count)
        for field in self.fields:
            penalty[self.predictor.factors_of(field.name)] = field.loading_penalty
        return penalty

    @cached_property
    def scores(self) -> Scores:
        return self.factors.scores(self.predictor)

    @cached_property
    def rows(self) -> Rows:
        return rows_of(self.predictor, self.shared.mean, self.shared.variance, self.scores)

    def mean_sensitivity(self, species: slice | Ints) -> Floats:
        """(species, coefficient, error). Eq. 6.3."""
        return self.sensitivity.of_mean(self.species.mean[species], self.species.covariance[species])

    def marginal_posteriors(self, species: slice | Ints) -> Posteriors:
        """With the hyperparameters' errors averaged over. Eq. 6.5."""
        given = self.species[species]
        by_errors = self.mean_sensitivity(species)
        return replace(given, covariance=given.covariance + by_errors @ transposed(by_errors))
