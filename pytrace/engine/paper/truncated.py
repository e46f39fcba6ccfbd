"""The truncated model as a `Model`: Laplace approximations at the hyperparameters' posterior mean."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.factors import Factors
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.intensity import Intensity, Sensitivity
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.model.rows import Rows
from pytrace.engine.model.shared_effect import EffectLaw, SharedEffect
from pytrace.engine.model.terms import Predictor
from pytrace.engine.paper.gibbs import Hyperprior, State
from pytrace.engine.paper.laplace import Columns
from pytrace.numerics.arrays import TINY, Floats, matvec

MODE_TOLERANCE = 1e-9
"""In standard deviations: as close as rounding allows."""
FAILURE_TOLERANCE = 1e-6


class SpareColumns(NamedTuple):
    intensity: Intensity
    """The prior, scaled so that as many species escape every sample as there are spare columns."""
    posterior: Posteriors
    """Of one such species."""


class Truncated(NamedTuple):
    model: Model
    errors: Floats
    """(state, error): where each of the chains' states lies."""
    found_modes: bool


def average(hyperprior: Hyperprior, states: list[State]) -> State:
    gamma = hyperprior.gamma or float(np.mean([state.gamma for state in states]))
    mean = np.mean([state.mean for state in states], axis=0)
    covariance = np.mean([state.covariance for state in states], axis=0)
    return hyperprior.state(gamma, mean, covariance)


def _principal_components(states: list[State], spare: Posteriors) -> tuple[Sensitivity, Floats]:
    """The draws of the prior's natural parameters, as a sensitivity times uncorrelated errors (draw, error)."""
    size = spare.mean.shape[1]
    precisions = np.linalg.inv([state.covariance for state in states])
    shifts = matvec(precisions, np.array([state.mean for state in states]))
    natural = np.hstack([shifts, precisions.reshape(len(states), -1)])
    natural -= natural[0]  # so that what is fixed becomes exactly zero
    left, singular_values, right = np.linalg.svd(natural - natural.mean(axis=0), full_matrices=False)
    kept = max(int(np.sum(singular_values > 1e-9 * singular_values[0])), 1)
    directions = right[:kept] * singular_values[:kept, None] / np.sqrt(len(states))
    of_shape = Sensitivity(
        np.zeros(kept), directions[:, :size], directions[:, size:].reshape(kept, size, size)
    )
    # The number of spare columns is fixed, so the scale makes up for any change in shape.
    log_scale = -of_shape.of_log_evidence(spare.mean, spare.covariance)[0]
    return replace(of_shape, log_scale=log_scale), left[:, :kept] * np.sqrt(len(states))


def spare_columns(columns: Columns, count: int, prior: State) -> SpareColumns:
    """The paper forecasts from the Laplace approximation of a column of zeros.

    That is nearly the prior, as if the absences had never been observed, and it makes forecasts many times too high.
    """
    one_species = Intensity.normal(1, prior.mean, prior.covariance)
    rows = Rows(columns.x, columns.offset, np.ones(len(columns.x)))
    zeros = integrate(columns.signs[:, -1:], rows, one_species, tolerance=1e-6, is_skewed=False)
    log_scale = one_species.log_scale + np.log(max(count, TINY)) - zeros.log_evidence[0]
    return SpareColumns(replace(one_species, log_scale=float(log_scale)), zeros.posteriors)


def truncated_model(columns: Columns, spare: int, centre: State, states: list[State]) -> Truncated:
    predictor = Predictor(columns.x, columns.offset)
    count = len(predictor)
    laplace = columns.approximate(centre.mean, centre.covariance, columns.start(), MODE_TOLERANCE)
    unseen = spare_columns(columns, spare, centre)
    sensitivity, errors = _principal_components(states, unseen.posterior)
    seen = columns.pattern[: len(columns.pattern) - spare]
    model = Model(
        predictor=predictor,
        intensity=unseen.intensity,
        sensitivity=sensitivity,
        species=Posteriors.without_units(laplace.modes[seen], laplace.covariances[seen]),
        own_variances=np.zeros(0),
        shared=SharedEffect(np.zeros(count), np.zeros(count), EffectLaw.none(predictor)),
        factors=Factors.none(),
        searched=np.abs(columns.signs[:, -1]).astype(float),
        order=np.arange(count),
        spare=float(spare),
    )
    return Truncated(model, errors, bool(laplace.last_step <= FAILURE_TOLERANCE))
