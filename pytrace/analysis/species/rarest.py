"""The rarest species, and where to look for them."""

import numpy as np
import pandas as pd

from pytrace.analysis.newdata import NewData, samples_of
from pytrace.engine.prediction.occurrence import probabilities
from pytrace.numerics.arrays import spans
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.support.arguments import whole

MAX_COUNT = 10_000
"""Their probabilities in every sample are held at once."""


def rarest(record: Record, count: int, newdata: NewData | None) -> pd.DataFrame:
    samples, ids = samples_of(record, newdata)
    presences = record.occurrences.prevalence
    intercepts = record.model.species.mean[:, 0]
    chosen = np.lexsort([intercepts, presences])[: whole("count", count, most=MAX_COUNT)]
    with workers(1):
        chances = np.hstack(
            [probabilities(record.model, samples, chosen[span]) for span in spans(len(chosen), 256)]
        )
    found = record.occurrences.present[:, chosen]
    if newdata is None:  # where to look next, not where it was found
        chances[found.toarray()] = -1
    table = {
        "presences": presences[chosen],
        "found_in": np.asarray(record.samples[found.argmax(axis=0)]),
        "best_sample": np.asarray(ids[chances.argmax(axis=0)]),
        "probability": chances.max(axis=0).clip(0),
    }
    return pd.DataFrame(table, record.species[chosen])
