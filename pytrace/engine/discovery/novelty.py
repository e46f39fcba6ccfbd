"""How samples differ in the new species that they bring, as the fitted samples show it (eq. 8.4 and 8.5).

Each fitted sample's singletons are the new species that it would have brought, had it been taken last.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.many_rates import all_left_out
from pytrace.engine.prediction.samples import Samples, new_samples, repeated_samples
from pytrace.engine.prediction.unseen import History, Rates
from pytrace.numerics.arrays import TINY, Flags, Floats, Ints, normalised_exp
from pytrace.numerics.workers import Workers

HALF_NORMAL_MEAN = np.sqrt(2 / np.pi)
HALF_NORMAL_VARIANCE = 1 - 2 / np.pi
MIN_VARIANCE = 1e-4
"""Of the log rates. Without covariates they have neither variance nor noise."""


def beyond_range(model: Model, x: Floats) -> Floats:
    """(sample, design column): how far outside the fitted samples' range each column is, in its own spreads."""
    fitted = model.predictor.x
    x = x[:, : fitted.shape[1]]
    low, high = fitted.min(axis=0), fitted.max(axis=0)
    # A dummy's unit is the step between its levels, and so is that of a level with no samples.
    is_dummy = np.isclose(fitted, low).sum(axis=0) + np.isclose(fitted, high).sum(axis=0) >= len(fitted)
    step = np.where(high - low > 1e-9, high - low, 1)
    squares = (fitted - fitted.mean(axis=0)) ** 2
    spread = np.sqrt(np.sum(squares**2, axis=0) / np.maximum(3 * squares.sum(axis=0), TINY))
    return np.asarray(np.abs(x - np.clip(x, low, high)) / np.where(is_dummy, step, spread))


def _roots(samples: Samples, rates: Rates) -> Floats:
    """(sample, error): of the log rates."""
    return np.hstack([rates.slope[:, None] * samples.offset_root, rates.sensitivity])


@dataclass(frozen=True)
class Population:
    """The log rates that the model predicts for the fitted samples, from their covariates."""

    centre: float
    variance: float
    centre_root: Floats

    @classmethod
    def of(cls, samples: Samples, rates: Rates) -> "Population":
        weights = normalised_exp(rates.log_rate)
        centre = float(np.logaddexp.reduce(rates.log_rate) - np.log(len(weights)))
        return cls(centre, float(rates.log_rate.var()), weights @ _roots(samples, rates))

    def reliability(self, samples: Samples, rates: Rates) -> Floats:
        """Of each log rate's difference from the centre. Eq. 8.4."""
        noise = np.sum((_roots(samples, rates) - self.centre_root) ** 2, axis=1)
        return np.asarray(1 - noise / (noise + self.variance + MIN_VARIANCE))


class Adjusted(NamedTuple):
    samples: Samples
    sensitivity: Floats
    """(sample, error): of the log rates, beyond the model's own errors."""
    reliability: Floats
    centre_sensitivity: Floats
    """(error): of the log rate that they were shrunk towards."""

    @classmethod
    def unchanged(cls, samples: Samples) -> "Adjusted":
        return cls(samples, np.zeros((len(samples), 0)), np.ones(len(samples)), np.zeros(1))

    def shrunk(self, sensitivity: Floats) -> Floats:
        """A difference that is shrunk by its reliability keeps that share of its error's variance."""
        centre = self.centre_sensitivity
        return np.asarray(centre + (sensitivity - centre) * np.sqrt(self.reliability)[:, None])


class Scatter(NamedTuple):
    """Of the fitted samples' singletons about their rates (eq. 8.5)."""

    dispersion: float
    """A negative binomial's squared coefficient of variation."""
    shares: Floats
    """(sample): of the expected singletons."""

    @classmethod
    def of(cls, model: Model, own: Rates, singletons: Ints | None) -> "Scatter":
        """`own` has the rates when left out, and `singletons` the real numbers, both in the model's order."""
        expected = own.rate * model.searched[model.order] + TINY
        dispersion = 0.0
        if singletons is not None:  # by the method of moments
            expected *= max(singletons.sum(), 1) / expected.sum()
            excess = np.sum((singletons - expected) ** 2 - singletons)
            dispersion = max(float(excess / (expected @ expected)), 0.0)
        return cls(dispersion, expected / expected.sum())

    @property
    def total_sd(self) -> float:
        """What the dispersion adds to the uncertainty of the log of the mean rate."""
        return float(np.sqrt(self.dispersion * self.shares @ self.shares))


@dataclass(frozen=True)
class Novelty:
    in_known_units: Population
    in_new_units: Population
    level: float
    """The log of the fitted samples' total rate with their own effects, over that from their covariates."""
    dispersion: float
    total_sd: float
    """Both as in `Scatter`."""
    unexplored_sd: float
    """Of the change in the log rate that wholly unexplored conditions bring."""

    @classmethod
    def learn(cls, model: Model, own: Rates, scatter: Scatter, team: Workers) -> "Novelty":
        """`own` has the rates when left out, in the model's order."""
        repeats = repeated_samples(model)
        predicted = all_left_out(model, team, repeats.rows)
        in_known_units = in_new_units = Population.of(repeats[model.order], predicted)
        if model.predictor.unit is not None:
            fresh = new_samples(model, model.predictor.in_new_units())
            in_new_units = Population.of(fresh[model.order], all_left_out(model, team, fresh.rows))
        reliability = in_known_units.reliability(repeats[model.order], predicted)
        moves = (1 - reliability) * (in_known_units.centre - predicted.log_rate)
        level = np.logaddexp.reduce(own.log_rate) - np.logaddexp.reduce(predicted.log_rate + moves)
        of_effects = scatter.shares @ own.slope**2 * model.shared.law.sample_variance
        return cls(
            in_known_units=in_known_units,
            in_new_units=in_new_units,
            level=float(level),
            dispersion=scatter.dispersion,
            total_sd=scatter.total_sd,
            unexplored_sd=float(np.sqrt(of_effects + HALF_NORMAL_VARIANCE * np.log1p(scatter.dispersion))),
        )

    def adjusted(self, model: Model, samples: Samples, team: Workers) -> Adjusted:
        """With their offsets moved to give the adjusted rates, so that later samples find less accordingly."""
        return self.adjusted_from(model, samples, History.of(model).rates_alone(samples.rows, team))

    def adjusted_from(self, model: Model, samples: Samples, rates: Rates) -> Adjusted:
        """The same, given each sample's rate as the next one taken."""
        unit = samples.rows.unit
        is_new: Flags = np.zeros(len(samples), bool) if unit is None else unit >= model.species.unit_count
        known, new = self.in_known_units, self.in_new_units
        reliability = np.where(is_new, new.reliability(samples, rates), known.reliability(samples, rates))
        centre = np.where(is_new, new.centre, known.centre)

        # Eq. 8.5. Conditions that no fitted sample had can only add species, so their gain is half-normal.
        distance = np.linalg.norm(beyond_range(model, samples.rows.x), axis=1)
        unexplored = np.sqrt(-np.expm1(-(distance**2)))
        gain = unexplored * HALF_NORMAL_MEAN * np.sqrt(np.log1p(self.dispersion))
        change = self.level + (1 - reliability) * (centre - rates.log_rate) + gain

        # The root of slope * step - curvature * step^2 / 2 = change.
        slope = np.maximum(rates.slope, 1e-3)
        step = 2 * change / (slope + np.sqrt(np.maximum(slope**2 - 2 * rates.curvature * change, 0)))
        of_offset, of_rate = np.split(known.centre_root, [samples.offset_root.shape[1]])
        common = of_offset / slope[:, None]
        moved = replace(
            samples,
            rows=replace(samples.rows, offset=samples.rows.offset + step),
            offset_root=common + (samples.offset_root - common) * np.sqrt(reliability)[:, None],
        )
        return Adjusted(moved, self.unexplored_sd * unexplored[:, None], reliability, of_rate)
