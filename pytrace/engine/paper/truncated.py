"""The truncated model as a `Model`: Laplace approximations at the hyperparameters' posterior mean."""

from dataclasses import replace

import numpy as np

from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.fitted import Hidden, Loadings, Model
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.sample_effects import EffectLaw
from pytrace.engine.model.structure import Structure
from pytrace.engine.paper.gibbs import Hyperprior, State
from pytrace.engine.paper.laplace import Columns
from pytrace.numerics.arrays import Floats, Rows

TOLERANCE = 1e-9


def average(hyperprior: Hyperprior, states: list[State]) -> State:
    mean, covariance = (
        np.mean([getattr(state, name) for state in states], axis=0) for name in ("mean", "covariance")
    )
    return hyperprior.state(
        hyperprior.gamma or float(np.mean([state.gamma for state in states])), mean, covariance
    )


def _loadings(states: list[State], pool_mean: Floats, pool_covariance: Floats) -> tuple[Loadings, Floats]:
    """The draws of the prior's natural parameters, as loadings on uncorrelated scores (draw, score)."""
    precisions, size = np.linalg.inv([state.covariance for state in states]), len(pool_mean)
    shifts = np.einsum("tab,tb->ta", precisions, [state.mean for state in states])
    natural = np.hstack([shifts, precisions.reshape(len(states), -1)])
    natural -= natural[0]  # so that what is fixed becomes exactly zero
    left, sizes, right = np.linalg.svd(natural - natural.mean(axis=0), full_matrices=False)
    kept = max(int(np.sum(sizes > 1e-9 * sizes[0])), 1)
    directions = right[:kept] * sizes[:kept, None] / np.sqrt(len(states))
    shape = Loadings(np.zeros(kept), directions[:, :size], directions[:, size:].reshape(kept, size, size))
    # The number of spare columns is fixed, so the scale makes up for any change in shape.
    scale = -shape.on_log_evidence(pool_mean[None], pool_covariance[None])[0]
    return Loadings(scale, shape.shift, shape.precision), left[:, :kept] * np.sqrt(len(states))


def spare_pool(columns: Columns, spare: int, prior: State) -> tuple[Intensity, Floats, Floats]:
    """The prior, scaled so that `spare` species escape every sample; and those species' mean and covariance.

    The paper forecasts from the Laplace approximation of a column of zeros. That is nearly the prior, as if
    the absences had never been observed, and it makes forecasts many times too high.
    """
    unit = Intensity.normal(1, prior.mean, prior.covariance)
    rows = Rows(columns.x, columns.offset, np.ones(len(columns.x)))
    zeros = integrate(columns.signs[:, -1:], rows, unit, tolerance=1e-6).moments
    log_scale = unit.log_scale + np.log(max(spare, 1e-300)) - zeros.log_evidence[0]
    return replace(unit, log_scale=float(log_scale)), zeros.mean[0], zeros.covariance[0]


def truncated_model(
    columns: Columns, spare: int, centre: State, states: list[State]
) -> tuple[Model, Floats, bool]:
    """The model, the scores of `states`, and whether every mode was found."""
    modes, inverses, step = columns.approximate(centre.mean, centre.covariance, columns.start(), TOLERANCE)
    intensity, pool_mean, pool_covariance = spare_pool(columns, spare, centre)
    loadings, scores = _loadings(states, pool_mean, pool_covariance)
    seen, (count, size) = columns.pattern[: len(columns.pattern) - spare], columns.x.shape
    model = Model(
        x=columns.x,
        offset=columns.offset,
        effect=np.zeros(count),
        effect_variance=np.zeros(count),
        law=EffectLaw.none(size),
        mean=modes[seen],
        covariance=inverses[seen],
        intensity=intensity,
        loadings=loadings,
        searched=np.abs(columns.signs[:, -1]).astype(float),
        order=np.arange(count),
        structure=Structure.none(count),
        hidden=Hidden.none(count, len(seen), size),
        spare=float(spare),
    )
    return model, scores, bool(step <= 1e3 * TOLERANCE)
