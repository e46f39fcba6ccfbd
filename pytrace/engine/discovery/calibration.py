"""Corrections to the model's rates of discovery, learned from the survey's own rare species.

The likelihood is dominated by species that were found often, but the next new species will resemble those
found once or twice. `docs/forecasts.md` gives the reason for each correction, and what they gain.
"""

from dataclasses import dataclass

import numpy as np

from pytrace.engine.discovery.spectrum import Spectrum
from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.occurrence import Setting
from pytrace.engine.prediction.unseen import Rates, Search
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.workers import Workers

TILT_SD, TILT_LENGTH = 0.3, 1.5
"""The Gaussian process prior on the log of the intensity's error, as a function of log commonness."""
TRUST, TRUST_SD = 0.75, 0.1
"""The prior on the share of the covariates' effect on the log rate that carries over to new samples."""
NOVELTY, FARTHEST = 0.2, 1.5
"""The log rate's rise, and its uncertainty, for each standard deviation beyond the sampled range, up to a limit."""

_KNOTS = np.linspace(-6, 4, 21)


@dataclass(frozen=True)
class Tilt:
    """A smooth reweighting of the intensity by commonness, fitted to the observed frequency spectrum."""

    spectrum: Spectrum
    basis: Floats
    """(point, score)."""
    mode: Floats
    root: Floats
    """Of the scores' posterior covariance."""

    @classmethod
    def fitted(cls, spectrum: Spectrum, observed: Ints) -> "Tilt":
        sizes, shapes = np.linalg.eigh(
            TILT_SD**2 * np.exp(-(((_KNOTS[:, None] - _KNOTS) / TILT_LENGTH) ** 2) / 2)
        )
        places = np.log(np.maximum(spectrum.commonness, 1e-9))
        basis = np.column_stack(
            [np.interp(places, _KNOTS, shape) for shape in (shapes[:, -8:] * np.sqrt(sizes[-8:])).T]
        )
        mode, information = np.zeros(8), np.eye(8)
        for _ in range(50):  # Fisher scoring for Poisson counts
            parts = spectrum.chances[1:] * spectrum.mass * np.exp(basis @ mode)
            expected = parts.sum(axis=1) + 1e-9
            slopes = parts @ basis / expected[:, None]
            information = (slopes.T * expected) @ slopes + np.eye(8)
            step = np.linalg.solve(information, slopes.T @ (observed - expected) - mode)
            mode += step / max(1, np.abs(step).max())
            if np.abs(step).max() < 1e-7:
                break
        return cls(spectrum, basis, mode, np.linalg.inv(np.linalg.cholesky(information)).T)

    def __call__(self, elapsed: Floats) -> tuple[Floats, Floats]:
        """The log factor on the rate, and its loadings, after these multiples of the effort so far."""
        marks = np.linspace(0, 8, 81)
        weights = (
            self.spectrum.mass
            * self.spectrum.chances[1]
            * np.exp(-np.outer(np.expm1(marks), self.spectrum.commonness))
        )
        weights = (weights + 1e-300) / (weights + 1e-300).sum(axis=1, keepdims=True)
        tilted = weights * np.exp(self.basis @ self.mode)
        table = np.column_stack(
            [np.log(tilted.sum(axis=1)), tilted @ self.basis @ self.root / tilted.sum(axis=1)[:, None]]
        )
        curves = np.column_stack([np.interp(np.log1p(elapsed), marks, column) for column in table.T])
        # A large correction shows that the model is wrong, so it is itself taken as uncertain by half its size.
        return curves[:, 0], np.column_stack([curves[:, 1:], curves[:, 0] / 2])


def beyond_range(model: Model, x: Floats) -> Floats:
    """(sample, coefficient): how far outside the fitted samples' range each column is, in its own spreads."""
    fitted, x = model.x[:, : model.design_size], x[:, : model.design_size]
    low, high = fitted.min(axis=0), fitted.max(axis=0)
    # A dummy's unit is the step between its levels, and so is that of a level with no samples.
    is_step = np.isclose(fitted, low).sum(axis=0) + np.isclose(fitted, high).sum(axis=0) >= len(model.x)
    squares = (fitted - fitted.mean(axis=0)) ** 2
    spread = np.sqrt(np.sum(squares**2, axis=0) / np.maximum(3 * squares.sum(axis=0), 1e-300))
    unit = np.where(is_step, np.where(high - low > 1e-9, high - low, 1), spread)
    return np.asarray(np.abs(x - np.clip(x, low, high)) / unit)


def _trust(predicted: Floats, fitted: Floats, singletons: Ints) -> tuple[float, float]:
    """Regress each sample's singletons on the log rate that its covariates alone would have predicted."""
    centred = predicted - np.average(predicted, weights=np.exp(predicted - predicted.max()))
    terms, precision = np.column_stack([np.ones(len(centred)), centred]), np.diag([1e-3, TRUST_SD**-2])
    dispersion, prior = np.var(np.exp(np.minimum(fitted - predicted, 10))), np.array([0, TRUST - 1])
    found, information = prior.copy(), precision
    for _ in range(30):
        mean = np.exp(predicted + terms @ found)
        weights = 1 / (1 + dispersion * mean)
        information = (terms.T * mean * weights) @ terms + precision
        step = np.linalg.solve(
            information, terms.T @ ((singletons - mean) * weights) - precision @ (found - prior)
        )
        found += step / max(1, np.abs(step).max())
    return float(np.clip(1 + found[1], 0, 0.999)), float(np.sqrt(np.linalg.inv(information)[1, 1]))


@dataclass(frozen=True)
class Calibration:
    tilt: Tilt
    level: float
    """The log of the fitted samples' total rate with their own effects, over that with normal ones."""
    centre: float
    """The log rate that others are drawn towards, set so that the fitted samples' total is unchanged."""
    trust: float
    trust_sd: float

    @classmethod
    def learn(
        cls, model: Model, singles: Rates, spectrum: Spectrum, observed: Ints, singletons: Ints, team: Workers
    ) -> "Calibration":
        """`singles` is in the model's order. `observed` counts species by presences, and `singletons` by sample."""
        predicted = Search.of(model).left_out(model.order, team, Setting.again(model).rows).log_rate
        looked = np.log(np.maximum(model.searched[model.order], 1e-9))
        trust, trust_sd = _trust(predicted + looked, singles.log_rate + looked, singletons[model.order])
        total, tempered = (float(np.logaddexp.reduce(power * predicted)) for power in (1, trust))
        level = float(np.logaddexp.reduce(singles.log_rate)) - total
        return cls(Tilt.fitted(spectrum, observed), level, (total - tempered) / (1 - trust), trust, trust_sd)

    def for_samples(self, model: Model, x: Floats, log_rate: Floats) -> tuple[Floats, Floats, Floats]:
        """For new samples with these rates: the log factor, its loadings, and the trust in each one's covariates."""
        distance = np.linalg.norm(beyond_range(model, x), axis=1)
        trust, novelty = self.trust / (1 + distance), NOVELTY * np.minimum(distance, FARTHEST)
        # The cap keeps a sample in which next to nothing can be found, such as a blank, from being raised far.
        contrast = np.maximum(log_rate - self.centre, -4)
        loadings = np.column_stack([self.trust_sd * np.minimum(contrast, 4), novelty])
        return self.level + (trust - 1) * contrast + novelty, loadings, trust
