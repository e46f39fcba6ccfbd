"""Corrections to the model's rates of discovery, learned from the survey's own rare species (eq. 8.4 and 8.5).

The likelihood is dominated by species that were found often, but the next new species will resemble those
found once or twice. `docs/forecasts.md` gives the reason for each correction, and what they gain. The constants
in this file were chosen on the seven surveys of that page.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.discovery.spectrum import Spectrum
from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.samples import repeated_samples
from pytrace.engine.prediction.unseen import History, Rates
from pytrace.numerics.arrays import TINY, Floats, Ints
from pytrace.numerics.workers import Workers

# The Gaussian process prior on the log of the intensity's error, as a function of log commonness.
WEIGHT_SD = 0.3
WEIGHT_LENGTH = 1.5
WEIGHT_RANK = 8
_KNOTS = np.linspace(-6, 4, 21)

# The prior on the share of the covariates' effect on the log rate that carries over to new samples.
SLOPE_MEAN = 0.75
SLOPE_SD = 0.1
MAX_CONTRAST = 4.0
"""Keeps a sample in which next to nothing can be found, such as a blank, from being raised far."""

NOVELTY = 0.2
"""The log rate's rise, and its uncertainty, for each standard deviation beyond the sampled range."""
MAX_DISTANCE = 1.5


class Correction(NamedTuple):
    log_factor: Floats
    sensitivity: Floats
    """(sample, error)."""


@dataclass(frozen=True)
class Reweighting:
    """A smooth reweighting of the intensity by commonness, fitted to the observed frequency spectrum. Eq. 8.4."""

    spectrum: Spectrum
    basis: Floats
    """(point, weight)."""
    mode: Floats
    root: Floats
    """Of the weights' posterior covariance."""

    @classmethod
    def fitted(cls, spectrum: Spectrum, observed: Ints) -> "Reweighting":
        covariance = WEIGHT_SD**2 * np.exp(-(((_KNOTS[:, None] - _KNOTS) / WEIGHT_LENGTH) ** 2) / 2)
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        at_knots = eigenvectors[:, -WEIGHT_RANK:] * np.sqrt(eigenvalues[-WEIGHT_RANK:])
        log_commonness = np.log(np.maximum(spectrum.commonness, 1e-9))
        basis = np.column_stack([np.interp(log_commonness, _KNOTS, column) for column in at_knots.T])
        mode = np.zeros(WEIGHT_RANK)
        for _ in range(50):  # Fisher scoring for Poisson counts
            parts = spectrum.chances[1:] * spectrum.mass * np.exp(basis @ mode)
            expected = parts.sum(axis=1) + 1e-9
            slopes = parts @ basis / expected[:, None]
            information = (slopes.T * expected) @ slopes + np.eye(WEIGHT_RANK)
            step = np.linalg.solve(information, slopes.T @ (observed - expected) - mode)
            mode += step / max(1, np.abs(step).max())
            if np.abs(step).max() < 1e-7:
                break
        return cls(spectrum, basis, mode, np.linalg.inv(np.linalg.cholesky(information)).T)

    def after(self, elapsed: Floats) -> Correction:
        """To the rate, after these multiples of the effort so far."""
        spectrum = self.spectrum
        log_efforts = np.linspace(0, 8, 81)
        still_unseen = np.exp(-np.outer(np.expm1(log_efforts), spectrum.commonness))
        shares = spectrum.mass * spectrum.chances[1] * still_unseen + TINY  # of the next new species
        shares /= shares.sum(axis=1, keepdims=True)
        reweighted = shares * np.exp(self.basis @ self.mode)
        factor = reweighted.sum(axis=1)
        by_weights = reweighted @ self.basis @ self.root / factor[:, None]
        log_factor = np.interp(np.log1p(elapsed), log_efforts, np.log(factor))
        sensitivity = [np.interp(np.log1p(elapsed), log_efforts, column) for column in by_weights.T]
        # A large correction shows that the model is wrong, so it is itself taken as uncertain by half its size.
        return Correction(log_factor, np.column_stack([*sensitivity, log_factor / 2]))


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


def _calibration_slope(predicted: Floats, fitted: Floats, singletons: Ints) -> tuple[float, float]:
    """Regress each sample's singletons on the log rate that its covariates alone predict. The slope, and its sd."""
    centred = predicted - np.average(predicted, weights=np.exp(predicted - predicted.max()))
    x = np.column_stack([np.ones(len(centred)), centred])
    prior_mean = np.array([0, SLOPE_MEAN - 1])
    prior_precision = np.diag([1e-3, SLOPE_SD**-2])
    dispersion = np.var(np.exp(np.minimum(fitted - predicted, 10)))
    coefficients = prior_mean.copy()
    for _ in range(30):  # Fisher scoring for negative binomial counts
        mean = np.exp(predicted + x @ coefficients)
        weights = 1 / (1 + dispersion * mean)
        information = (x.T * mean * weights) @ x + prior_precision
        gradient = x.T @ ((singletons - mean) * weights) - prior_precision @ (coefficients - prior_mean)
        step = np.linalg.solve(information, gradient)
        coefficients += step / max(1, np.abs(step).max())
    return float(np.clip(1 + coefficients[1], 0, 0.999)), float(np.sqrt(np.linalg.inv(information)[1, 1]))


@dataclass(frozen=True)
class Calibration:
    reweighting: Reweighting
    level: float
    """The log of the fitted samples' total rate with their own effects, over that with normal ones."""
    centre: float
    """The log rate that others are drawn towards, set so that the fitted samples' total is unchanged."""
    slope: float
    slope_sd: float

    @classmethod
    def learn(
        cls,
        model: Model,
        expected: Rates,
        spectrum: Spectrum,
        observed: Ints,
        singletons: Ints,
        team: Workers,
    ) -> "Calibration":
        """`expected` singletons are in the model's order, and real ones by sample. `observed` is the real spectrum."""
        predicted = History.of(model).rates_left_out(model.order, team, repeated_samples(model).rows).log_rate
        log_searched = np.log(np.maximum(model.searched[model.order], 1e-9))
        slope, slope_sd = _calibration_slope(
            predicted + log_searched, expected.log_rate + log_searched, singletons[model.order]
        )
        log_total = float(np.logaddexp.reduce(predicted))
        log_shrunk_total = float(np.logaddexp.reduce(slope * predicted))
        level = float(np.logaddexp.reduce(expected.log_rate)) - log_total
        centre = (log_total - log_shrunk_total) / (1 - slope)
        return cls(Reweighting.fitted(spectrum, observed), level, centre, slope, slope_sd)

    def slopes(self, model: Model, x: Floats) -> Floats:
        """The share of each new sample's covariate effect that carries over."""
        return np.asarray(self.slope / (1 + np.linalg.norm(beyond_range(model, x), axis=1)))

    def for_samples(self, model: Model, x: Floats, log_rate: Floats) -> Correction:
        """For new samples with these rates. Eq. 8.5."""
        distance = np.linalg.norm(beyond_range(model, x), axis=1)
        novelty = NOVELTY * np.minimum(distance, MAX_DISTANCE)
        contrast = np.maximum(log_rate - self.centre, -MAX_CONTRAST)
        log_factor = self.level + (self.slopes(model, x) - 1) * contrast + novelty
        return Correction(
            log_factor, np.column_stack([self.slope_sd * np.minimum(contrast, MAX_CONTRAST), novelty])
        )
