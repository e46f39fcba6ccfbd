"""Tables for a paper: what each covariate does to richness, and where the rarest species are."""

from typing import Any

import numpy as np
import pandas as pd

from pytrace.analysis.forecasts.rates import next_sample_factor
from pytrace.analysis.gradient import along, landmarks, shown
from pytrace.analysis.newdata import NewData, setting_of
from pytrace.engine.prediction.draws import Draws, blocks
from pytrace.engine.prediction.occurrence import Setting, probabilities
from pytrace.engine.prediction.unseen import Search
from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.support.arguments import between, whole
from pytrace.survey import occurrences_of


def _richness_draws(record: Record, setting: Setting) -> Floats:
    """(sample, draw)."""
    draws = Draws.fresh(
        record.model, record.draws.seed, 1000 if len(record.species) * len(setting) < 2e5 else 200
    )
    with workers() as team:
        offsets, unseen = (
            draws.offsets(setting, setting.own_variance),
            Search.of(record.model).alone(setting.rows, team),
        )
        seen = sum(
            team.map(
                lambda block: draws.probabilities(setting, offsets, block).sum(axis=1), blocks(record.model)
            )
        )
        logs = unseen.loadings @ draws.scores.T + unseen.slope[:, None] * (
            offsets - setting.rows.offset[:, None]
        )
        rate = unseen.rate * next_sample_factor(record, setting.rows.x, unseen.log_rate, team)
    return np.asarray(seen + rate[:, None] * np.exp(logs) / np.exp(logs).mean(axis=1, keepdims=True))


def richness_effects(record: Record, level: float) -> pd.DataFrame:
    tail, rows = (1 - between("level", level, 0, 1)) / 2, []
    if not record.design.covariates:
        raise InputError("The formula has no covariates.")
    for covariate in record.design.covariates:
        values = landmarks(record, covariate, (0.1, 0.9))
        drawn, labels = (
            _richness_draws(record, setting_of(record, along(record, covariate, values))[0]),
            shown(values),
        )
        for label, ratios in zip(labels[1:], drawn[1:] / drawn[0], strict=True):
            rows.append(
                [
                    covariate,
                    labels[0],
                    label,
                    ratios.mean(),
                    *np.quantile(ratios, [tail, 1 - tail]),
                    np.mean(ratios > 1),
                ]
            )
    return pd.DataFrame(rows, columns=["covariate", "from", "to", "estimate", "lower", "upper", "support"])


def rarest(record: Record, count: int, newdata: NewData | None) -> pd.DataFrame:
    (setting, ids), presences = (
        setting_of(record, newdata),
        occurrences_of(record.survey).prevalence[record.seen],
    )
    expected = record.model.mean[:, 0]
    chosen = np.lexsort([expected, presences])[: whole("count", count, most=10_000)]
    with workers(1):
        chances = np.hstack(
            [
                probabilities(record.model, setting, part)
                for part in np.array_split(chosen, len(chosen) // 256 + 1)
            ]
        )
    found = occurrences_of(record.survey).present[:, record.seen[chosen]]
    table: dict[str, Any] = {"presences": presences[chosen], "found_in": record.samples[found.argmax(axis=0)]}
    if newdata is None:  # where to look next, not where it was found
        chances[found.toarray()] = -1
    table |= {"best_sample": ids[chances.argmax(axis=0)], "probability": chances.max(axis=0).clip(0)}
    return pd.DataFrame({name: np.asarray(values) for name, values in table.items()}, record.species[chosen])
