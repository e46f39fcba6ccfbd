"""What the tested columns might as well have been, if they did not matter (eq. 13.7 and 13.8)."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import isotonic_regression

from pytrace.analysis.testing.hypotheses import Hypothesis
from pytrace.analysis.testing.strata import Stratum, field_covariance
from pytrace.numerics.arrays import BLOCK_CELLS, TINY, Floats, span_length, spans
from pytrace.numerics.least_squares import residuals

MeanSquares = Callable[[Floats], Floats]
"""Gives the residuals' mean square along each of some patterns (row, pattern)."""
MAX_SAMPLES_FOR_MANY = 300
"""A randomisation costs the square of the samples. Up to here 9,999 of them take under a second."""


def randomisations(samples: int) -> int:
    return 9_999 if samples <= MAX_SAMPLES_FOR_MANY else 1_999


def _permuted(stratum: Stratum, tested: Floats, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """The rows change places within blocks, and lose their regression on the nuisance again. Eq. 13.7."""
    scales = stratum.row_scales[:, None]
    by_block = np.argsort(stratum.blocks, kind="stable")
    yield tested[:, None]
    for batch in spans(count, BLOCK_CELLS // tested.size):
        sources = np.empty((span_length(batch), len(stratum)), np.intp)
        sources[:, by_block] = np.argsort(stratum.blocks + rng.random(sources.shape), axis=1)
        permuted = scales[:, None] * (tested / scales)[sources.T]
        yield residuals(permuted.reshape(len(stratum), -1), stratum.nuisance).reshape(permuted.shape)


def _spectrum(mean_squares: Floats) -> Floats:
    """The residuals' variance along each pattern, broadest first. The finer half have one, and it never rises."""
    broad, fine = np.split(mean_squares, [len(mean_squares) // 2])
    spectrum = isotonic_regression(np.append(broad, np.full_like(fine, fine.mean())), increasing=False).x
    return np.asarray(np.maximum(spectrum / max(spectrum[-1], TINY), 1))


def _flipped(
    stratum: Stratum,
    tested: Floats,
    field: Floats,
    mean_squares: MeanSquares,
    count: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Each of the field's principal patterns changes sign, which keeps the columns as smooth as they are. Eq. 13.8."""
    _, patterns = np.linalg.eigh(field - np.trace(field) * stratum.nuisance @ stratum.nuisance.T)
    patterns = np.ascontiguousarray(patterns[:, ::-1][:, : stratum.degrees_of_freedom])
    spectrum = _spectrum(mean_squares(patterns))
    amplitudes = patterns.T @ tested / spectrum[:, None]
    yield (patterns @ amplitudes)[:, None]
    for batch in spans(count, BLOCK_CELLS // tested.size):
        signs = rng.choice([-1.0, 1.0], (span_length(batch), len(amplitudes)))
        yield np.tensordot(patterns, signs.T[:, :, None] * amplitudes[:, None], 1)


def randomised(
    stratum: Stratum, hypothesis: Hypothesis, mean_squares: MeanSquares, count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """(row, version, column), in batches: the real columns first, and then `count` others."""
    tested = stratum.of_covariates(hypothesis.tested)
    field = field_covariance(stratum, hypothesis)
    if field is None:
        return _permuted(stratum, tested, count, rng)
    return _flipped(stratum, tested, field, mean_squares, count, rng)
