"""How well Markov chains have mixed: rank-normalised split R-hat and bulk effective size (Vehtari et al. 2021).

ArviZ has both, but would bring matplotlib with it for these few lines. The tests compare the two.
Every array of chains is (chain, draw).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pytrace.numerics.arrays import Floats


class _Variances(NamedTuple):
    within: float
    total: float


def _normalised_halves(chains: Floats) -> Floats:
    """Each chain cut in two, with every draw replaced by the normal score of its rank (Blom's formula)."""
    half = chains.shape[1] // 2
    halves = np.vstack([chains[:, :half], chains[:, -half:]])
    ordered = np.sort(halves, axis=None)
    ranks = (np.searchsorted(ordered, halves, "left") + np.searchsorted(ordered, halves, "right") + 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (halves.size + 1 / 4)))


def _variances(chains: Floats) -> _Variances:
    within = max(float(chains.var(axis=1, ddof=1).mean()), 1e-12)  # a chain may never have moved
    between = float(chains.mean(axis=1).var(ddof=1))
    return _Variances(within, within * (1 - 1 / chains.shape[1]) + between)


def _split_r_hat(chains: Floats) -> float:
    variances = _variances(_normalised_halves(chains))
    return float(np.sqrt(variances.total / variances.within))


def r_hat(chains: Floats) -> float:
    """The larger of the values for location and for scale."""
    folded = np.abs(chains - np.median(chains))
    return max(_split_r_hat(chains), _split_r_hat(folded))


def effective_size(chains: Floats) -> float:
    halves = _normalised_halves(chains)
    variances = _variances(halves)
    length = halves.shape[1]
    power = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    autocovariance = np.fft.irfft(power)[:, :length].mean(axis=0) / length
    autocorrelation = 1 - (variances.within - autocovariance) / variances.total
    autocorrelation[0] = 1
    pairs = autocorrelation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1  # Geyer's initial monotone sequence
    return float(halves.size / max(time, 1 / np.log10(halves.size)))
