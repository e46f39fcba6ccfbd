"""What each covariate does to richness."""

import numpy as np
import pandas as pd

from pytrace.analysis.forecasts.rates import next_sample_factor
from pytrace.analysis.gradient import along, landmarks, shown
from pytrace.analysis.newdata import samples_of
from pytrace.engine.prediction.draws import Draws, blocks
from pytrace.engine.prediction.samples import Samples
from pytrace.engine.prediction.unseen import History
from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.support.arguments import between

MAX_CELLS_FOR_ALL_DRAWS = 2e5
"""Species times samples. Beyond it a fifth of the draws are made, to keep the time near a second."""


def _richness_draws(record: Record, samples: Samples) -> Floats:
    """(sample, draw)."""
    model = record.model
    count = 1000 if len(record.species) * len(samples) < MAX_CELLS_FOR_ALL_DRAWS else 200
    draws = Draws.fresh(model, record.draws.seed, count)
    with workers() as team:
        offsets = draws.offsets(samples)
        seen = sum(
            team.map(lambda block: draws.probabilities(samples, offsets, block).sum(axis=1), blocks(model))
        )
        unseen = History.of(model).rates_alone(samples.rows, team)
        offset_errors = offsets - samples.rows.offset[:, None]
        errors = np.exp(unseen.sensitivity @ draws.errors.T + unseen.slope[:, None] * offset_errors)
        rate = unseen.rate * next_sample_factor(record, samples.rows.x, unseen.log_rate, team)
    return np.asarray(seen + rate[:, None] * errors / errors.mean(axis=1, keepdims=True))


def richness_effects(record: Record, level: float) -> pd.DataFrame:
    tail = (1 - between("level", level, 0, 1)) / 2
    if not record.design.covariates:
        raise InputError("The formula has no covariates.")
    rows = []
    for covariate in record.design.covariates:
        values = landmarks(record, covariate, (0.1, 0.9))
        samples, _ = samples_of(record, along(record, covariate, values))
        drawn = _richness_draws(record, samples)
        first, *others = shown(values)
        for label, ratios in zip(others, drawn[1:] / drawn[0], strict=True):
            lower, upper = np.quantile(ratios, [tail, 1 - tail])
            rows.append([covariate, first, label, ratios.mean(), lower, upper, np.mean(ratios > 1)])
    return pd.DataFrame(rows, columns=["covariate", "from", "to", "estimate", "lower", "upper", "support"])
