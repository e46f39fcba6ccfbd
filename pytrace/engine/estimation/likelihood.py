"""The marginal likelihood of the untruncated model: K log c - c L + sum_j log Z(y_j)."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pytrace.engine.ep import pattern_sets as totals
from pytrace.engine.ep.integration import TOLERANCE, Moments
from pytrace.engine.ep.pattern_sets import Patterns, Total
from pytrace.engine.ep.patterns import Incidence, first_sightings
from pytrace.engine.model.intensity import Family, Intensity
from pytrace.engine.model.structure import unit_moments
from pytrace.numerics.arrays import Floats, Rows
from pytrace.numerics.workers import Workers

LEAST_SUBSET = 2048


@dataclass(frozen=True)
class Evaluation:
    value: float
    gradient: Floats
    """By phi."""
    information: Floats
    """Of phi: the sum of the species' squared scores."""
    slope: Floats
    """(1 + factor, sample): by each sample's offset, and by its factor scores."""
    curvature: Floats
    intensity: Intensity
    scale_gradient: Floats
    """Of the intensity's log scale, by phi."""
    seen: Moments
    moved: float


class Likelihood:
    """The scale c is set to its best value, K / L, or so that a central sample expects `gamma` species."""

    def __init__(
        self,
        incidence: Incidence,
        family: Family,
        team: Workers,
        gamma: float | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._family, self._team, self._gamma = family, team, gamma
        self._species = float(incidence.counts.sum())
        assessed = incidence.assessed
        self._seen = Patterns(incidence.signs, incidence.counts, tolerance)
        # Thinning adds a little noise to each sample's effect, which matters where samples hold many singletons.
        thins = family.levels == 0 and self._species < 10 * len(assessed)
        self._first = Patterns(partial(first_sightings, assessed), assessed, tolerance, thins=thins)
        self._subset: Patterns | None = None
        self._anchor: tuple[Floats, Rows, Floats, Floats, Floats] | None = None
        affordable = max(int(totals.SITE_MEMORY / 16 / len(assessed)), LEAST_SUBSET)
        if len(incidence) > 1.5 * affordable:  # up to there, starting some blocks cold is cheaper
            subset = incidence.subset(max(affordable // 2, LEAST_SUBSET))
            self._seen = Patterns(incidence.signs, incidence.counts, tolerance, keeps_sites=False)
            self._subset = Patterns(subset.signs, subset.counts, tolerance)
        self._centre = Patterns(partial(first_sightings, np.ones(1)), np.ones(1), tolerance)

    @property
    def is_approximate(self) -> bool:
        """Whether it works from a weighted subset of the species, because all would not fit in memory."""
        return self._subset is not None

    def __call__(self, phi: Floats, rows: Rows, centre: Rows) -> Evaluation:
        found = self._evaluate(self._subset or self._seen, phi, rows, centre)
        if self._anchor is None:
            return found
        origin, before, gradient, slope, curvature = self._anchor
        scores = (rows.x - before.x)[:, rows.x.shape[1] + 1 - len(slope) :]
        rise = gradient @ (phi - origin) + np.sum(slope * np.vstack([rows.offset - before.offset, scores.T]))
        return replace(
            found,
            value=found.value + float(rise),
            gradient=found.gradient + gradient,
            slope=found.slope + slope,
            curvature=found.curvature * curvature,
        )

    def anchor(self, phi: Floats, rows: Rows, centre: Rows) -> Evaluation:
        """Evaluate with all species. From now on the subset is tilted to have the same gradient here."""
        whole, part = (self._evaluate(seen or self._seen, phi, rows, centre) for seen in (None, self._subset))
        self._anchor = (
            phi,
            rows,
            whole.gradient - part.gradient,
            whole.slope - part.slope,
            whole.curvature / part.curvature,
        )
        return whole

    def _evaluate(self, patterns: Patterns, phi: Floats, rows: Rows, centre: Rows) -> Evaluation:
        shape, jacobian, species = self._family.intensity(phi), self._family.jacobian(phi), self._species

        def scores(total: Total) -> Floats:
            found = total.moments
            by_phi = self._family.statistics(found.mean, found.covariance) @ jacobian.T
            if found.unit_terms.size:
                effect, variance, _ = unit_moments(found.mean, found.covariance, found.unit_terms)
                excess = np.sum((effect**2 + variance) / shape.unit_variance - 1, axis=1) / 2
                self._family.log_variances(by_phi)[:, self._family.structure.largest] = excess
            return np.asarray(by_phi)

        factors = len(self._family.structure.factor_level)
        seen, first = (
            patterns.product(rows, shape, self._team, factors),
            self._first.sum(rows, shape, self._team, factors),
        )
        first_score = first.weights @ scores(first)
        if self._gamma is None:
            log_scale, scale_gradient = math.log(species) - first.value, -first_score
        else:
            central = self._centre.sum(centre, shape, self._team)
            log_scale, scale_gradient = math.log(self._gamma) - central.value, -scores(central)[0]
        expected = float(np.exp(log_scale + first.value))
        by_species = scores(seen) + scale_gradient
        return Evaluation(
            value=species * log_scale - expected + seen.value,
            gradient=seen.weights @ by_species - expected * (first_score + scale_gradient),
            information=(by_species.T * seen.weights) @ by_species,
            slope=seen.slope - expected * first.slope,
            curvature=np.maximum(seen.curvature + expected * first.curvature, 1e-6),
            intensity=replace(shape, log_scale=log_scale),
            scale_gradient=scale_gradient,
            seen=seen.moments,
            moved=float(max(seen.moments.moved.max(), first.moments.moved.max())),
        )
