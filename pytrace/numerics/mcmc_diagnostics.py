"""How well Markov chains have mixed: rank-normalised split R-hat and bulk effective size (Vehtari et al. 2021).

ArviZ has both, but would bring matplotlib with it for these few lines. The tests compare the two.
"""

import numpy as np
from scipy.special import ndtri

from pytrace.numerics.arrays import Floats


def _normalised_halves(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    halves = np.vstack([chains[:, :half], chains[:, -half:]])
    ordered = np.sort(halves, axis=None)
    ranks = (np.searchsorted(ordered, halves, "left") + np.searchsorted(ordered, halves, "right") + 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (halves.size + 1 / 4)))


def _variances(halves: Floats) -> tuple[float, float]:
    """Within chains, and in all."""
    within = max(float(halves.var(axis=1, ddof=1).mean()), 1e-12)
    return within, within * (1 - 1 / halves.shape[1]) + float(halves.mean(axis=1).var(ddof=1))


def r_hat(chains: Floats) -> float:
    """The larger of the values for location and for scale. `chains` is (chain, draw)."""
    both = (_variances(_normalised_halves(values)) for values in (chains, np.abs(chains - np.median(chains))))
    return max(float(np.sqrt(total / within)) for within, total in both)


def effective_size(chains: Floats) -> float:
    halves = _normalised_halves(chains)
    (within, total), length = _variances(halves), halves.shape[1]
    power = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - np.fft.irfft(power)[:, :length].mean(axis=0) / length) / total
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1  # Geyer's initial monotone sequence
    return float(halves.size / max(time, 1 / np.log10(halves.size)))
