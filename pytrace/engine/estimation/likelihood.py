"""The marginal likelihood of the untruncated model, with its derivatives (eq. 3.3, 5.5 and 5.6)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep import pattern_sets
from pytrace.engine.ep.integration import TOLERANCE
from pytrace.engine.ep.batches import BatchTotal, Request
from pytrace.engine.ep.pattern_sets import LogTotal, PatternSet
from pytrace.engine.ep.patterns import Patterns, first_sightings
from pytrace.engine.model.hyperparameters import MAX_OWN_VARIANCE, Parameterisation
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import Floats
from pytrace.numerics.workers import Workers

MIN_SUBSET = 2048
"""Patterns. Fewer would give a subset's curvature too much noise to guide the optimiser."""
MAX_SPECIES_TO_THIN = 10
"""For each sample. Thinning adds noise to a sample's effect, which matters where it holds many singletons."""
MIN_CURVATURE = 1e-6
"""For a sample in which nothing was assessed, or nothing could occur."""


@dataclass(frozen=True)
class Evaluation:
    value: float
    gradient: Floats
    """By phi."""
    information: Callable[[], Floats]
    """Of phi. It is dear when there are many columns, and so is found only on request."""
    slope: Floats
    """(1 + factor, sample): the derivative by each sample's offset, and by its factor scores."""
    curvature: Floats
    """Minus the second derivative."""
    intensity: Intensity
    scale_gradient: Floats
    """Of the intensity's log scale, by phi."""
    seen: LogTotal
    seen_information: Floats
    """(pattern): about the intercept, from its prevalence alone."""
    findable: LogTotal
    """Of the first sightings, whose evidences add up to L."""

    @property
    def change(self) -> float:
        """The most that EP's last sweep moved a posterior."""
        return max(self.seen.change, self.findable.change)


class _Correction(NamedTuple):
    """How the exact derivatives differed from the approximate ones, at one point (eq. 5.10)."""

    phi: Floats
    rows: Rows
    gradient: Floats
    slope: Floats
    curvature_ratio: Floats


class Likelihood:
    """The scale c is set to its best value, or so that a central sample expects `gamma` species (eq. 3.4)."""

    def __init__(
        self,
        patterns: Patterns,
        parameterisation: Parameterisation,
        team: Workers,
        gamma: float | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._parameterisation = parameterisation
        self._team = team
        self._gamma = gamma
        self._species = float(patterns.counts.sum())
        self._correction: _Correction | None = None
        self.is_always_exact = False
        self.loading_penalty = np.zeros(parameterisation.factors)
        """Eq. 12.8."""

        assessed = patterns.assessed
        thins = parameterisation.own_terms == 0 and self._species < MAX_SPECIES_TO_THIN * len(assessed)
        self._first_sightings = PatternSet(
            partial(first_sightings, assessed), assessed, tolerance, thins=thins
        )
        self._one_presence = PatternSet(partial(first_sightings, np.ones(1)), np.ones(1), tolerance)

        affordable = max(int(pattern_sets.SITE_MEMORY / pattern_sets.SITE_BYTES / len(assessed)), MIN_SUBSET)
        needs_subset = len(patterns) > 1.5 * affordable  # up to there, starting some blocks cold is cheaper
        self._seen = PatternSet(patterns.signs, patterns.counts, tolerance, keeps_sites=not needs_subset)
        self._information = {self._seen: patterns.information}
        self._subset: PatternSet | None = None
        if needs_subset:
            subset = patterns.subset(max(affordable // 2, MIN_SUBSET))
            self._subset = PatternSet(subset.signs, subset.counts, tolerance)
            self._information[self._subset] = subset.information

    @property
    def has_fixed_gamma(self) -> bool:
        return self._gamma is not None

    def __call__(self, phi: Floats, rows: Rows, centre: Rows) -> Evaluation:
        """The cheap approximation: plain EP, and a subset of the species if all would not fit in memory.

        `centre` is the sample that `gamma` refers to.
        """
        found = self._evaluate(phi, rows, centre, exactly=self.is_always_exact)
        correction = self._correction
        if correction is None or self.is_always_exact:
            return found
        factors = slice(rows.x.shape[1] - self._parameterisation.factors, None)
        latent_steps = np.vstack(
            [rows.offset - correction.rows.offset, (rows.x - correction.rows.x)[:, factors].T]
        )
        rise = correction.gradient @ (phi - correction.phi)  # eq. 5.10
        rise += np.sum(correction.slope * latent_steps)
        return replace(
            found,
            value=found.value + float(rise),
            gradient=found.gradient + correction.gradient,
            slope=found.slope + correction.slope,
            curvature=found.curvature * correction.curvature_ratio,
        )

    def evaluate_exactly(self, phi: Floats, rows: Rows, centre: Rows) -> Evaluation:
        """With all species and their skew. The approximation is then corrected to have the same derivatives here."""
        approximate = self._evaluate(phi, rows, centre, exactly=False)
        exact = self._evaluate(phi, rows, centre, exactly=True)
        self._correction = _Correction(
            phi=phi,
            rows=rows,
            gradient=exact.gradient - approximate.gradient,
            slope=exact.slope - approximate.slope,
            curvature_ratio=exact.curvature / approximate.curvature,
        )
        return exact

    def _jacobian(self, phi: Floats, log_variance_slopes: Floats) -> Floats:
        """(phi, statistic): of the natural parameters, and last of the log of the grouped term's variance."""
        parameterisation = self._parameterisation
        of_grouped = np.zeros(len(phi))
        if (grouped := parameterisation.grouped) is not None:
            parameterisation.parts(of_grouped).log_variances[grouped] = log_variance_slopes[grouped]
        return np.column_stack([parameterisation.jacobian(phi), of_grouped])

    def _statistics(self, total: LogTotal) -> Floats:
        """The total's derivatives by those, at a fixed scale. Eq. 5.1 and 5.2."""
        by_natural = self._parameterisation.statistics(total.mean, total.second_moment)
        return np.append(by_natural, total.by_log_evidence @ total.unit_variance_slope)

    def _information_of(self, seen: LogTotal, jacobian: Floats, total_score: Floats) -> Floats:
        """Eq. 5.6, as the scores' scatter about their mean, plus the square of that mean."""
        centre = self._statistics(seen) / self._species

        def scatter(batch: BatchTotal) -> Floats:
            mean = batch.posteriors.mean.T
            second_moment = batch.posteriors.covariance.transpose(1, 2, 0) + mean[:, None] * mean
            statistics = np.vstack([self._parameterisation.statistics(mean, second_moment), batch.unit_variance_slope])
            statistics -= centre[:, None]
            statistics *= np.sqrt(batch.weights)
            return np.asarray(statistics @ statistics.T)

        total = sum(self._team.run(partial(scatter, batch) for batch in seen.batches))
        return np.asarray(jacobian @ total @ jacobian.T + np.outer(total_score, total_score) / self._species)

    def _evaluate(self, phi: Floats, rows: Rows, centre: Rows, *, exactly: bool) -> Evaluation:
        unscaled = self._parameterisation.intensity(phi)
        own_variances = self._parameterisation.own_variances(phi)
        log_variance_slopes = 1 - own_variances / MAX_OWN_VARIANCE  # by their entries in phi
        jacobian = self._jacobian(phi, log_variance_slopes)
        request = Request(rows, unscaled, self._parameterisation.factors, is_skewed=exactly)
        patterns = self._seen if exactly or self._subset is None else self._subset
        penalised = request._replace(loading_penalty=self.loading_penalty)
        seen = patterns.log_product(penalised, self._team)  # sum of log Z(y_j)
        findable = self._first_sightings.log_sum(request, self._team)  # log L, eq. 3.2
        findable_gradient = jacobian @ self._statistics(findable)

        if self._gamma is None:  # eq. 3.4
            log_scale = math.log(self._species) - findable.value
            scale_gradient = -findable_gradient
        else:
            central = self._one_presence.log_sum(Request(centre, unscaled, is_skewed=False), self._team)
            log_scale = math.log(self._gamma) - central.value
            scale_gradient = -jacobian @ self._statistics(central)
            # The own terms' variances are part of the central sample's noise.
            by_noise = central.second_derivative[0, 0] / 2  # eq. 5.3
            self._parameterisation.parts(scale_gradient).log_variances[:] -= (
                own_variances * log_variance_slopes * by_noise
            )

        expected = float(np.exp(log_scale + findable.value))  # c L
        seen_gradient = jacobian @ self._statistics(seen) + self._species * scale_gradient
        expected_gradient = expected * (findable_gradient + scale_gradient)
        return Evaluation(
            value=self._species * log_scale - expected + seen.value,  # eq. 3.3
            gradient=seen_gradient - expected_gradient,  # eq. 5.5
            information=cache(partial(self._information_of, seen, jacobian, seen_gradient)),
            slope=seen.slope - expected * findable.slope,
            curvature=np.maximum(
                expected * findable.second_derivative - seen.second_derivative, MIN_CURVATURE
            ),
            intensity=replace(unscaled, log_scale=log_scale),
            scale_gradient=scale_gradient,
            seen=seen,
            seen_information=self._information[patterns],
            findable=findable,
        )
