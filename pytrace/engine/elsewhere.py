"""Species that the survey has found, but a part of it has not: when further samples there will find them."""

import numpy as np
from scipy.special import ndtr

from pytrace.engine.arrays import Flags, Floats, Ints, Rows
from pytrace.engine.draws import Draws, Stream, blocks, generator
from pytrace.engine.workers import Workers


def arrivals(
    draws: Draws, wanted: Flags, future: Rows, effects: Floats, team: Workers
) -> tuple[Floats, Ints]:
    """The cumulative number of the wanted species found: its mean (step), and draws (step, draw)."""

    def work(block: slice) -> tuple[Floats, Ints]:
        coefficients = draws.coefficients(block)[wanted[block]]
        thresholds = generator(draws.seed, Stream.NOISE, block.start).random((len(coefficients), len(draws)))
        unfound, mean, counts = (
            np.ones(thresholds.shape),
            np.zeros(len(future)),
            np.zeros(effects.shape, np.intp),
        )
        for step, x in enumerate(future.x):
            unfound *= ndtr(-(x @ coefficients + future.offset[step] + effects[step]))
            mean[step], counts[step] = np.sum(1 - unfound) / len(draws), np.sum(unfound < thresholds, axis=0)
        return mean, counts

    mean, counts = np.zeros(len(future)), np.zeros(effects.shape, np.intp)
    for part in team.map(work, [block for block in blocks(draws.model) if wanted[block].any()]):
        mean, counts = mean + part[0], counts + part[1]
    return mean, counts
