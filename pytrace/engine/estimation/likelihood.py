"""The marginal likelihood of the untruncated model, with its derivatives (eq. 3.3, 5.5 and 5.6)."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.batches import Request
from pytrace.engine.ep.integration import TOLERANCE
from pytrace.engine.ep.pattern_sets import LogTotal, PatternSet
from pytrace.engine.ep.patterns import Patterns, first_sightings
from pytrace.engine.estimation.coordinates import Coordinates
from pytrace.engine.estimation.information import Scores, statistics
from pytrace.engine.estimation.subsets import exact_and_cheap
from pytrace.engine.model.hyperparameters import MAX_OWN_VARIANCE, Parameterisation
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import Floats
from pytrace.numerics.workers import Workers

MIN_SAVING_TO_SKEW = 8
"""Of a subset of species. The skew doubles the cost of about twenty evaluations, and saves one or two exact passes."""
CHEAP_SLACK = 10
"""On EP's tolerance. One sweep leaves a small part of a step's effect on the sites, which the next takes up."""
EXACT_ERROR = 5.0
"""Standard errors that all species' last sweep may add up to. The skew's quadrature mends most of it."""
MIN_CURVATURE = 1e-6
"""For a sample in which nothing was assessed, or nothing could occur."""


@dataclass(frozen=True)
class Evaluation:
    value: float
    gradient: Floats
    """By the optimiser's coordinates."""
    scores: Scores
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
    is_skewed: bool

    @property
    def change(self) -> float:
        """The most that EP's last sweep moved a posterior."""
        return max(self.seen.change, self.findable.change)


class _Correction(NamedTuple):
    """How the exact derivatives differed from the approximate ones, at one point (eq. 5.10)."""

    coordinates: Floats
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
        *,
        has_fields: bool = False,
    ) -> None:
        self._parameterisation = parameterisation
        self._coordinates = Coordinates(parameterisation)
        self._team = team
        self._gamma = gamma
        self._tolerance = tolerance
        self._species = float(patterns.counts.sum())
        self._correction: _Correction | None = None
        self._is_cheap_skewed = False
        self.is_always_exact = False
        self.loading_penalty = np.zeros(parameterisation.factors)
        """Eq. 12.8."""

        self._exact, self._cheap = exact_and_cheap(patterns, parameterisation, has_fields)
        self._saving = len(self._exact.information) / len(self._cheap.information)
        self._one_presence = PatternSet(partial(first_sightings, np.ones(1)), np.ones(1))

    @property
    def subset_error(self) -> float:
        """Roughly how many standard errors the subset of species puts between its mode and the true one."""
        return math.sqrt(self._saving - 1)

    @property
    def _exact_tolerance(self) -> float:
        """Standard errors shrink as species are added, and EP's error must too. The first pass need not yet."""
        if self._correction is None:
            return self._tolerance
        return min(self._tolerance, EXACT_ERROR / math.sqrt(self._species))

    @property
    def has_fixed_gamma(self) -> bool:
        return self._gamma is not None

    def __call__(self, coordinates: Floats, rows: Rows, centre: Rows) -> Evaluation:
        """The cheap approximation: plain EP, on subsets of the patterns where there are many.

        `centre` is the sample that `gamma` refers to.
        """
        tolerance = self._exact_tolerance if self.is_always_exact else CHEAP_SLACK * self._tolerance
        found = self._evaluate(coordinates, rows, centre, tolerance, exactly=self.is_always_exact)
        correction = self._correction
        if correction is None or self.is_always_exact:
            return found
        factors = slice(rows.x.shape[1] - self._parameterisation.factors, None)
        latent_steps = np.vstack(
            [rows.offset - correction.rows.offset, (rows.x - correction.rows.x)[:, factors].T]
        )
        step, step_slope = self._coordinates.change_in_root(correction.coordinates, coordinates)
        rise = correction.gradient @ step  # eq. 5.10
        rise += np.sum(correction.slope * latent_steps)
        return replace(
            found,
            value=found.value + float(rise),
            gradient=found.gradient + correction.gradient * step_slope,
            slope=found.slope + correction.slope,
            curvature=found.curvature * correction.curvature_ratio,
        )

    def evaluate_exactly(self, coordinates: Floats, rows: Rows, centre: Rows) -> Evaluation:
        """With all species and their skew. The approximation is then corrected to have the same derivatives here."""
        # Passes through a huge survey are so dear that its subset should have their curvature, skew and all.
        self._is_cheap_skewed = self._saving >= MIN_SAVING_TO_SKEW
        approximate = self._evaluate(coordinates, rows, centre, self._tolerance, exactly=False)
        exact = self._evaluate(coordinates, rows, centre, self._exact_tolerance, exactly=True)
        self._correction = _Correction(
            coordinates=coordinates,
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

    def _evaluate(
        self, coordinates: Floats, rows: Rows, centre: Rows, tolerance: float, *, exactly: bool
    ) -> Evaluation:
        phi = self._coordinates.phi(coordinates)
        unscaled = self._parameterisation.intensity(phi)
        own_variances = self._parameterisation.own_variances(phi)
        log_variance_slopes = 1 - own_variances / MAX_OWN_VARIANCE  # by their entries in phi
        jacobian = self._jacobian(phi, log_variance_slopes)
        is_skewed = exactly or self._is_cheap_skewed
        request = Request(
            rows, unscaled, self._parameterisation.factors, is_skewed=is_skewed, tolerance=tolerance
        )
        patterns = self._exact if exactly else self._cheap
        penalised = request._replace(loading_penalty=self.loading_penalty)
        seen = patterns.seen.log_product(penalised, self._team)  # sum of log Z(y_j)
        findable = patterns.first_sightings.log_sum(request, self._team)  # log L, eq. 3.2
        findable_gradient = jacobian @ statistics(self._parameterisation, findable)

        if self._gamma is None:  # eq. 3.4
            log_scale = math.log(self._species) - findable.value
            scale_gradient = -findable_gradient
        else:
            central = self._one_presence.log_sum(
                Request(centre, unscaled, is_skewed=False, tolerance=self._tolerance), self._team
            )
            log_scale = math.log(self._gamma) - central.value
            scale_gradient = -jacobian @ statistics(self._parameterisation, central)
            # The own terms' variances are part of the central sample's noise.
            by_noise = central.second_derivative[0, 0] / 2  # eq. 5.3
            self._parameterisation.parts(scale_gradient).log_variances[:] -= (
                own_variances * log_variance_slopes * by_noise
            )

        expected = float(np.exp(log_scale + findable.value))  # c L
        seen_gradient = jacobian @ statistics(self._parameterisation, seen) + self._species * scale_gradient
        expected_gradient = expected * (findable_gradient + scale_gradient)
        return Evaluation(
            value=self._species * log_scale - expected + seen.value,  # eq. 3.3
            gradient=self._coordinates.gradient(coordinates, seen_gradient - expected_gradient),  # eq. 5.5
            scores=Scores(self._parameterisation, seen, jacobian, seen_gradient, self._team),
            slope=seen.slope - expected * findable.slope,
            curvature=np.maximum(
                expected * findable.second_derivative - seen.second_derivative, MIN_CURVATURE
            ),
            intensity=replace(unscaled, log_scale=log_scale),
            scale_gradient=scale_gradient,
            seen=seen,
            seen_information=patterns.information,
            findable=findable,
            is_skewed=is_skewed,
        )
