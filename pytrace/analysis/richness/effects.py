"""What each covariate does to richness."""

from collections.abc import Iterable
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pytrace.analysis.forecasts.rates import unlisted_per_unseen
from pytrace.analysis.gradient import along, is_continuous, landmarks, shown, with_typical_others
from pytrace.analysis.interactions import Cell, factors_and_numbers, grid, interactions, is_extrapolated
from pytrace.analysis.newdata import samples_of
from pytrace.engine.prediction.draws import Draws, blocks
from pytrace.engine.prediction.samples import Samples
from pytrace.engine.prediction.unseen import History
from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import TINY, Floats
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.support.arguments import between

MAX_CELLS_FOR_ALL_DRAWS = 2e5
"""Species times samples. Beyond it a fifth of the draws are made, to keep the time near a second."""
SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
"""Of the samples: where a number's effect is looked at."""
CLEAR_SUPPORT = 0.99
"""For a row that is picked because it is the most extreme of several."""
MAX_SETTINGS = 64
"""Of a covariate's partners in interactions. With more they stay typical, to keep the time near a second."""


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
        rates = unseen.drawn(draws.errors, offsets - samples.rows.offset[:, None])
        return np.asarray(seen + rates * unlisted_per_unseen(record, team))


def _log_richness(record: Record, table: pd.DataFrame) -> Floats:
    """(row, draw)."""
    samples, _ = samples_of(record, table)
    return np.asarray(np.log(np.maximum(_richness_draws(record, samples), TINY)))


class _Effect(NamedTuple):
    covariate: str
    start: str
    end: str
    log_ratios: Floats
    """(draw)."""
    kind: str


def _is_clear_rise(log_ratios: Floats) -> bool:
    return bool(np.mean(log_ratios > 0) > CLEAR_SUPPORT)


def _of_number(covariate: str, labels: list[str], logs: Floats) -> list[_Effect]:
    """From end to end, and to and from a peak or a trough that the ends would hide."""
    effects = [_Effect(covariate, labels[0], labels[-1], logs[-1] - logs[0], "main")]
    for sign, name in ((1, f"{covariate} (peak)"), (-1, f"{covariate} (trough)")):
        k = int(np.argmax(sign * logs.mean(axis=1)))
        if all(_is_clear_rise(sign * (logs[k] - end)) for end in (logs[0], logs[-1])):
            effects.append(_Effect(name, labels[0], labels[k], logs[k] - logs[0], "bend"))
            effects.append(_Effect(name, labels[k], labels[-1], logs[-1] - logs[k], "bend"))
    return effects


def _of_factor(covariate: str, labels: list[str], logs: Floats) -> list[_Effect]:
    """From the first level to each other, and from the poorest to the richest if only that difference is clear."""
    effects = [
        _Effect(covariate, labels[0], labels[k], logs[k] - logs[0], "main") for k in range(1, len(labels))
    ]
    poorest = int(np.argmin(logs.mean(axis=1)))
    richest = int(np.argmax(logs.mean(axis=1)))
    is_shown = _is_clear_rise(logs[richest] - logs[0]) or _is_clear_rise(logs[0] - logs[poorest])
    if not is_shown and _is_clear_rise(logs[richest] - logs[poorest]):
        effects.append(
            _Effect(
                f"{covariate} (range)",
                labels[poorest],
                labels[richest],
                logs[richest] - logs[poorest],
                "range",
            )
        )
    return effects


def _partners(record: Record, covariate: str) -> list[str]:
    """The covariates that this one interacts with."""
    crossed = {name for names in interactions(record).values() if covariate in names for name in names}
    return [name for name in record.design.covariates if name in crossed - {covariate}]


def _complete_settings(record: Record, covariate: str, partners: list[str]) -> pd.DataFrame | None:
    """The settings of its partners that were sampled with all of this covariate's landmarks, if there are any."""
    if (
        not partners
        or np.prod([len(landmarks(record, name, (0.1, 0.9))) for name in partners]) > MAX_SETTINGS
    ):
        return None
    cells = grid(record, [covariate, *partners])
    settings = [cell[1:] for cell in cells.cells]
    is_complete = [settings.count(setting) == len(cells.labels[0]) for setting in settings]
    return cells.table.loc[is_complete, partners].drop_duplicates() if any(is_complete) else None


def _main_effects(record: Record, covariate: str) -> list[_Effect]:
    """Averaged over the complete settings of its partners. Without one, they stay typical."""
    is_number = is_continuous(record, covariate)
    values = landmarks(record, covariate, SHARES)
    table = along(record, covariate, values)
    partners = _partners(record, covariate)
    settings = _complete_settings(record, covariate, partners)
    if settings is not None:
        table = settings.merge(table.drop(columns=settings.columns), how="cross")
    elif partners and (is_far := is_extrapolated(record, table)).any():
        advise(
            f"The main effect of {covariate!r} leaves out {listing(shown(values[is_far]))}: it was not sampled "
            f"there with the typical {listing(partners)}, which it interacts with."
        )
        values = values[~is_far]
        table = table[~is_far]
    if len(values) < 2:
        return []
    logs = _log_richness(record, table)
    averaged = logs.reshape(-1, len(values), logs.shape[1]).mean(axis=0)
    describe = _of_number if is_number else _of_factor
    return describe(covariate, shown(values), averaged)


def _at_first(cell: Cell, places: Iterable[int]) -> Cell:
    """The cell with these covariates moved to their first landmarks."""
    moved = set(places)
    return tuple(0 if place in moved else k for place, k in enumerate(cell))


def _interaction_effects(record: Record, term: str, covariates: list[str]) -> list[_Effect]:
    """Each covariate's effect at each setting of the others, and then the ratios of those ratios."""
    cells = grid(record, covariates)
    if not cells.cells:
        return []
    logs = dict(zip(cells.cells, _log_richness(record, cells.table), strict=True))
    places = range(len(covariates))
    effects = []
    for place, cell in product(places, cells.cells):
        start = _at_first(cell, [place])
        if start != cell and start in logs:
            effects.append(
                _Effect(
                    term, cells.described(start), cells.described(cell), logs[cell] - logs[start], "simple"
                )
            )
    subsets = [subset for size in range(len(places) + 1) for subset in combinations(places, size)]
    for cell in cells.cells:
        corners = {_at_first(cell, subset): (-1) ** len(subset) for subset in subsets}
        if len(corners) == len(subsets) and corners.keys() <= logs.keys():
            contrast = np.sum([sign * logs[corner] for corner, sign in corners.items()], axis=0)
            start = _at_first(cell, places)
            effects.append(
                _Effect(term, cells.described(start), cells.described(cell), contrast, "interaction")
            )
    return effects


def _own_range_effects(record: Record, term: str, covariates: list[str]) -> list[_Effect]:
    """For levels that do not span a number's 10% to 90% points: its effect between their own."""
    factors, numbers = factors_and_numbers(record, covariates)
    if not factors or not numbers:
        return []
    effects = []
    for _, group in record.covariates[covariates].groupby(factors, observed=True):
        for number in numbers:
            own = group.sort_values(number).take([int(share * len(group)) for share in (0.1, 0.9)])
            own = own.assign(**{name: group[name].median() for name in numbers if name != number})
            pooled = landmarks(record, number, (0.1, 0.9)).iloc[[0, -1]]
            if (
                own[number].nunique() == 2
                and is_extrapolated(record, own.assign(**{number: pooled.array})).any()
            ):
                logs = _log_richness(record, with_typical_others(record, own.reset_index(drop=True)))
                start, end = (
                    ", ".join(f"{name} = {shown(own[name])[k]}" for name in covariates) for k in (0, 1)
                )
                effects.append(_Effect(term, start, end, logs[1] - logs[0], "simple"))
    return effects


def richness_effects(record: Record, level: float) -> pd.DataFrame:
    tail = (1 - between("level", level, 0, 1)) / 2
    if not record.design.covariates:
        raise InputError("The formula has no covariates.")
    effects = [
        effect for covariate in record.design.covariates for effect in _main_effects(record, covariate)
    ]
    effects.sort(key=lambda effect: effect.kind != "main")
    for term, covariates in interactions(record).items():
        effects += _interaction_effects(record, term, covariates)
        effects += _own_range_effects(record, term, covariates)
    rows = []
    for covariate, start, end, log_ratios, kind in effects:
        lower, upper = np.exp(np.quantile(log_ratios, [tail, 1 - tail]))
        estimate = np.exp(log_ratios.mean())  # so that the way back is its reciprocal
        rows.append([covariate, start, end, estimate, lower, upper, np.mean(log_ratios > 0), kind])
    return pd.DataFrame(
        rows, columns=["covariate", "from", "to", "estimate", "lower", "upper", "support", "kind"]
    )
