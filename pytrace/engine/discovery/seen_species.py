"""Species that the survey has found, but a part of it has not: when further samples there will find them."""

from typing import NamedTuple

import numpy as np

from pytrace.engine.prediction.draws import Draws, Stream, blocks, generator
from pytrace.engine.prediction.samples import Samples
from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.numerics.workers import Workers


class Forecast(NamedTuple):
    """Of a cumulative number of species."""

    mean: Floats
    """(step)."""
    draws: Ints
    """(step, draw)."""


def first_arrivals(draws: Draws, wanted: Flags, future: Samples, effects: Floats, team: Workers) -> Forecast:
    """Of the wanted species. `effects` (step, draw) are the future samples' own."""
    offsets = future.rows.offset[:, None] + effects

    def work(block: slice) -> Forecast:
        chances = draws.probabilities(future, offsets, block, whole=True)[:, wanted[block]]
        still_absent = np.cumprod(1 - chances, axis=0)
        uniforms = generator(draws.seed, Stream.NOISE, block.start).random(still_absent.shape[1:])
        mean = np.sum(1 - still_absent, axis=(1, 2)) / len(draws)
        return Forecast(mean, np.sum(still_absent < uniforms, axis=1))

    mean = np.zeros(len(future))
    counts = np.zeros(effects.shape, np.intp)
    for part in team.map(work, [block for block in blocks(draws.model) if wanted[block].any()]):
        mean += part.mean
        counts += part.draws
    return Forecast(mean, counts)
