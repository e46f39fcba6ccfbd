"""Fit the untruncated model: climb the EP marginal likelihood in the hyperparameters and sample effects."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csc_array

from pytrace.engine.ep.patterns import Incidence, neutral_order
from pytrace.engine.estimation.factor_scores import Scores, first_scores
from pytrace.engine.estimation.likelihood import Likelihood
from pytrace.engine.estimation.log_posterior import CLOSE_ENOUGH, Posterior, climb
from pytrace.engine.model.fitted import Hidden, Loadings, Model
from pytrace.engine.model.intensity import Family
from pytrace.engine.model.sample_effects import EffectSpace
from pytrace.engine.model.structure import Structure
from pytrace.numerics.arrays import Floats, Ints, Rows
from pytrace.numerics.workers import Workers

MOST_ITERATIONS = 300
LEAST_REHEARSED = 250
WARM_TOLERANCE = 0.03
"""For EP within the climb, where each evaluation carries on from the last and so refines it."""


@dataclass(frozen=True)
class Estimate:
    model: Model
    phi: Floats
    phi_loadings: Floats
    """(score, phi)."""
    level_spread: Floats
    """The standard deviation of the log of each level's variance."""
    iterations: int
    remaining: float
    """How many standard errors a further step would move the estimates."""
    converged: bool


def fit_untruncated(
    present: csc_array,
    missing: csc_array,
    x: Floats,
    offset: Floats,
    family: Family,
    *,
    gamma: float | None,
    sample_effects: bool,
    most_iterations: int,
    team: Workers,
    moved: Callable[[Floats], None] = lambda position: None,
    start: Floats | None = None,
) -> Estimate:
    """`present` and `missing` are (sample, species), and every species is present somewhere.

    `x` has the design's columns. Those that the family's structure calls for are added here. `moved` is told each
    position that the optimiser reaches, and `start` is one to carry on from.
    """
    order, structure = neutral_order(present, np.column_stack([x, offset])), family.structure
    structure = structure if len(structure.units) == len(x) else Structure.none(len(x))
    incidence, scores = (
        Incidence.merge(csc_array(present[order]), csc_array(missing[order])),
        Scores(structure, order, x[order]),
    )
    wide, unit = structure.place(np.pad(x, ((0, 0), (0, family.size - x.shape[1]))), structure.units)
    rows, first = Rows(wide, offset, np.ones(len(x)), unit)[order], np.zeros(0)
    space = EffectSpace(rows.x, x.shape[1] if family.beta_variance is None else 1) if sample_effects else None
    space = space if space is not None and space.freedom > 0 else None
    effects = np.zeros(len(x))
    if space is not None:
        half = 0.5 / present.shape[1]
        share = (incidence.occupied + half) / (incidence.assessed + half / incidence.occupied.mean())
        effects = space.project(np.log(share) / 2 - rows.offset)
    phi = family.start(x)

    def rehearsal(samples: Ints, most: int) -> Estimate:
        """A quick fit to these samples, without levels or factors."""
        simple = Family(family.covariates, flexible=family.flexible, beta_variance=family.beta_variance)
        found = np.flatnonzero(present[samples].sum(axis=0))
        found_in, unknown = (csc_array(table[samples][:, found]) for table in (present, missing))
        return fit_untruncated(
            found_in,
            unknown,
            x[samples],
            offset[samples],
            simple,
            gamma=gamma,
            sample_effects=sample_effects,
            most_iterations=most,
            team=team,
        )

    if len(scores) and start is None:
        first = first_scores(
            rehearsal(np.arange(len(x)), 6).model, present, missing, structure, scores, order
        )
    some = order[: len(x) // 6]
    if len(some) >= LEAST_REHEARSED and start is None and 0 < present[some].nnz < 200 * len(some):
        # The first steps from a blind start are the dearest. Take them on a sixth of the samples.
        early = rehearsal(some, 20)
        phi[: len(early.phi)] = early.phi
        effects = (
            effects
            if space is None
            else space.project(early.model.law.trend * early.model.law.basis(x[order]))
        )
    posterior = Posterior(
        Likelihood(incidence, family, team, gamma, WARM_TOLERANCE), family, rows, space, scores
    )
    start = np.concatenate([phi, effects, first]) if start is None else start
    point, iterations, remaining = climb(posterior, start, most_iterations, moved)

    (phi, effects, _), result, back = posterior.split(point.position), point.detail, np.argsort(order)
    information, shape = posterior.information(phi, result), len(phi) - family.levels
    # The levels' variances are held fixed here. A last score stands for the scale's own Poisson noise.
    phi_loadings = np.zeros((shape + 1, len(phi)))
    phi_loadings[:shape, :shape] = solve_triangular(
        np.linalg.cholesky(information[:shape, :shape]), np.eye(shape), lower=True
    )
    log_scale = phi_loadings @ result.scale_gradient
    log_scale[-1] = present.shape[1] ** -0.5 if gamma is None else 0.0
    model = Model(
        x=posterior.rows_at(point.position).x[back],
        offset=offset,
        effect=effects[back],
        effect_variance=posterior.variance[back],
        law=posterior.law,
        mean=result.seen.mean[incidence.pattern],
        covariance=result.seen.covariance[incidence.pattern],
        intensity=result.intensity,
        loadings=Loadings(log_scale, *family.unpack(phi_loadings @ family.jacobian(phi))),
        searched=incidence.assessed[back],
        order=order,
        structure=structure,
        hidden=Hidden(
            np.exp(family.log_variances(phi)),
            scores.prior_variance,
            scores.variance[scores.index][back],
            result.seen.unit_terms[incidence.pattern],
        ),
    )
    converged = remaining <= 3 * CLOSE_ENOUGH and result.moved <= WARM_TOLERANCE
    return Estimate(
        model,
        phi,
        phi_loadings,
        np.sqrt(np.diag(np.linalg.inv(information))[shape:]),
        iterations,
        remaining,
        converged,
    )
