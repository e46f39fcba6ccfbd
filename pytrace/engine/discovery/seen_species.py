"""Species that the survey has found, but a part of it has not: when further samples there will find them."""

import numpy as np

from pytrace.engine.prediction.draws import Draws, Stream, blocks, generator
from pytrace.engine.prediction.occurrence import Setting
from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.numerics.workers import Workers


def arrivals(
    draws: Draws, wanted: Flags, future: Setting, effects: Floats, team: Workers
) -> tuple[Floats, Ints]:
    """The cumulative number of the wanted species found: its mean (step), and draws (step, draw)."""

    def work(block: slice) -> tuple[Floats, Ints]:
        chances = draws.probabilities(future, future.rows.offset[:, None] + effects, block, whole=True)[
            :, wanted[block]
        ]
        unfound = np.cumprod(1 - chances, axis=0)
        thresholds = generator(draws.seed, Stream.NOISE, block.start).random(unfound.shape[1:])
        return np.sum(1 - unfound, axis=(1, 2)) / len(draws), np.sum(unfound < thresholds, axis=1)

    mean, counts = np.zeros(len(future)), np.zeros(effects.shape, np.intp)
    for part in team.map(work, [block for block in blocks(draws.model) if wanted[block].any()]):
        mean, counts = mean + part[0], counts + part[1]
    return mean, counts
