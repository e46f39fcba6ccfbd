"""How many factors a field needs, and their first scores, from the residuals of a plain fit (eq. 12.10)."""

import numpy as np
from scipy.sparse import csr_array

from pytrace.engine.estimation.factor_scores import START_SD, leading_patterns
from pytrace.engine.estimation.field_scores import places_of
from pytrace.numerics.arrays import Floats
from pytrace.numerics.basis import Basis

MAX_CHOSEN = 10
"""Time grows with their square, and each further one is weaker than the last."""
MAX_PATTERNS = 30
"""The leading patterns of the residuals, among which smooth ones are sought."""
PLACES_PER_PATTERN = 4
"""With fewer, some mixture of the patterns is smooth by chance."""
NEIGHBOURS = (2, 8, 32)
"""Few for a short range, and many for a weak pattern with a long one."""
MIN_SIZE = 0.05
"""Of the largest pattern's variance. Smaller ones are mostly its echoes, since residuals are not linear in it."""
PERMUTATIONS = 99
LEVEL = 0.05
"""The chance of a factor where there is no smooth pattern."""


def _neighbour_weights(places: Floats, count: int) -> csr_array:
    """(place, place): symmetric, and zero on the diagonal."""
    from scipy.spatial import KDTree

    nearest = np.asarray(KDTree(places).query(places, count + 1)[1])[:, 1:]
    starts = np.arange(len(places) + 1) * count
    weights = csr_array(
        (np.full(nearest.size, 0.5 / count), nearest.ravel(), starts), shape=(len(places),) * 2
    )
    return csr_array(weights + weights.T)


def _smooth_count(patterns: Floats, weights: list[csr_array]) -> int:
    """The mixtures of these orthonormal patterns whose Moran's I is above the largest that shuffled places give."""
    rng = np.random.default_rng(0)  # a part of the method: the user's seed only draws from the posterior

    def morans(values: Floats) -> Floats:
        return np.array([np.linalg.eigvalsh(values.T @ (each @ values)) for each in weights])

    largest = np.array([morans(rng.permutation(patterns))[:, -1] for _ in range(PERMUTATIONS)])
    limits = np.quantile(largest, 1 - LEVEL / len(weights), axis=0, method="higher")
    return int(np.sum(morans(patterns) > limits[:, None] + 1e-9, axis=1).max())


def first_scores(basis: Basis, residuals: Floats, factors: int | None) -> Floats:
    """(place, factor), from the residuals (sample, species). Without a number of `factors`, the data choose it."""
    if factors == 0:
        return np.zeros((basis.width, 0))
    places = places_of(basis)
    sizes = np.sqrt(basis.known.sum(axis=0))[:, None]
    totals = basis.known.T @ (residuals - residuals.mean(axis=0)) / sizes
    wanted = max(min(MAX_PATTERNS, len(places) // PLACES_PER_PATTERN), factors or 1)
    patterns = leading_patterns(totals, wanted)[:wanted].T
    counts = [count for count in NEIGHBOURS if count <= len(places) // 2]
    weights = [_neighbour_weights(places, count) for count in counts]

    # The mixtures that neighbours share the most of.
    scaled = patterns * np.linalg.norm(patterns.T @ totals, axis=1)
    sizes_shared, axes = np.linalg.eigh(scaled.T @ (weights[len(weights) // 2] @ scaled))
    if factors is None:
        sizeable = int(np.sum(sizes_shared > MIN_SIZE * sizes_shared.max()))
        factors = min(_smooth_count(patterns, weights), sizeable, MAX_CHOSEN, residuals.shape[1] // 2)
    scores = (patterns @ axes[:, ::-1][:, :factors]) / sizes
    signs = np.sign(np.sum(scores**3, axis=0) + 1e-12)  # so that they do not depend on the library
    return np.asarray(START_SD * signs * scores / np.sqrt(np.mean(scores**2, axis=0)))
