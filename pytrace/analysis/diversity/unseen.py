"""Unseen species in pairs of new samples: how many each will hold, and how many of those the other holds too."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pytrace.engine.ep.integration import integrate
from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.samples import Samples
from pytrace.engine.prediction.unseen import TOLERANCE, History, Rates
from pytrace.numerics.arrays import Floats, span_length, spans
from pytrace.numerics.sampling import robust_sd
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Workers


class _Latent(NamedTuple):
    """(sample, other): the latent value in the other sample, of an unseen species that is in the first."""

    mean: Floats
    variance: Floats
    fall: Floats
    """How far the mean falls for each unit of the first sample's effect, which lets rarer species in."""


def _latent_elsewhere(history: History, samples: Samples, noise_covariance: Floats, span: slice) -> _Latent:
    """Without the other sample's shared effect. Eq. 15.3."""
    rows = samples.rows
    count = span_length(span)
    found = integrate(
        *history.next_sightings(rows[span]),
        history.model.intensity,
        tolerance=TOLERANCE,
        min_units=0 if rows.unit is None else int(rows.unit.max()) + 1,
    )
    slope, curvature, precision = (
        np.diagonal(part[-count:])[:, None] for part in (found.slope, found.curvature, found.sites.precision)
    )
    posteriors = found.posteriors
    mean, variance = (part.T for part in posteriors.predictor_moments(rows))

    covariance = np.empty_like(mean)  # of the two samples' linear predictors
    for pattern, sample in enumerate(range(span.start, span.stop)):
        x = rows.x if rows.unit is None else rows.x - posteriors.unit_slope[pattern, rows.unit]  # eq. 4.7
        covariance[pattern] = x @ (posteriors.covariance[pattern] @ x[sample])
        if rows.unit is not None:
            unit = rows.unit[sample]
            covariance[pattern, rows.unit == unit] += posteriors.unit_variance[pattern, unit]

    shared = noise_covariance[span]
    mean = mean + rows.offset + shared * slope
    variance = variance + rows.noise - samples.shared_noise
    variance -= shared**2 * curvature + 2 * shared * precision * covariance

    # So far the first sample's effect was averaged over. Now it is given.
    effect_variance = samples.shared_noise[span, None]
    share_left = 1 - effect_variance * curvature
    fall = (precision * covariance + shared * curvature) / share_left
    mean += fall * effect_variance * slope
    variance -= fall**2 * effect_variance * share_left
    return _Latent(mean, np.maximum(variance, 1), fall)


@dataclass(frozen=True)
class Unseen:
    samples: Samples
    rates: Rates
    """Of each sample as the next one taken, with the species that a filter removed."""
    latent: _Latent

    @classmethod
    def of(
        cls, model: Model, samples: Samples, noise_covariance: Floats, unlisted: float, team: Workers
    ) -> "Unseen":
        history = History.of(model)
        rates = history.rates_alone(samples.rows, team)
        blocks = team.map(
            lambda span: _latent_elsewhere(history, samples, noise_covariance, span),
            spans(len(samples), WIDTH),
        )
        latent = _Latent(*(np.concatenate(parts, dtype=np.float32) for parts in zip(*blocks, strict=True)))
        return cls(samples, rates._replace(log_rate=rates.log_rate + np.log(unlisted)), latent)

    def drawn_rate(self, errors: Floats, shape_error: float) -> Floats:
        """(sample): under one draw of the hyperparameters' errors, and of the law of commonness."""
        root = np.column_stack(
            [self.rates.sensitivity, np.sqrt(np.log1p(robust_sd(self.rates.by_shape) ** 2))]
        )
        change = root @ np.append(errors, shape_error) - np.sum(root**2, axis=1) / 2
        return np.asarray(np.exp(self.rates.log_rate + change))

    def multiplier(self, effects: Floats, scores: Floats) -> Floats:
        """(sample): of the rate, with the effects and scores (sample, factor) this far from their means. Eq. 15.4."""
        slope, curvature = self.rates.slope, self.rates.curvature
        variance = self.samples.shared_noise
        share_left = 1 - variance * curvature
        by_effect = (slope * effects - curvature * effects**2 / 2 - slope**2 * variance / 2) / share_left
        score_slope = self.rates.score_slope
        by_scores = np.sum(score_slope * scores - score_slope**2 * self.samples.score_variance / 2, axis=1)
        return np.asarray(np.exp(by_effect + by_scores) / np.sqrt(share_left))

    def share(self, effects: Floats) -> Floats:
        """(sample, other): of the first sample's unseen species, those that are in the other too. Eq. 15.3."""
        effects = effects.astype(np.float32)
        mean = self.latent.mean + effects - self.latent.fall * effects[:, None]
        return np.asarray(ndtr(mean / np.sqrt(self.latent.variance)))
