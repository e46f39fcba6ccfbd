"""Choosing future samples for the most new species."""

from typing import Any

import numpy as np
import pandas as pd

from pytrace.analysis.forecasts.advantage import advantage
from pytrace.analysis.forecasts.discovery import advise_on_forecast
from pytrace.analysis.forecasts.rates import adjusted
from pytrace.analysis.newdata import NewData, samples_of, table_of
from pytrace.engine.model.rows import Rows
from pytrace.engine.prediction.unseen import History
from pytrace.errors import InputError, listing
from pytrace.formula.values import MAX_MAGNITUDE
from pytrace.numerics.arrays import Floats
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Tick, Workers, workers
from pytrace.record.record import Record
from pytrace.support.arguments import positive
from pytrace.support.progress import progress_bar

MAX_CHOSEN = 2000
"""A plan's time grows with the square of its length."""
LEADERS = 2 * WIDTH
"""Candidates whose gains are brought up to date at once."""
_OUT = -1.0
"""The merit of a candidate that is taken, or too dear."""


def _given_costs(table: pd.DataFrame, costs: Any) -> Any:
    if costs is None:
        return 1.0
    if isinstance(costs, str):
        return table[costs]
    return costs.loc[table.index] if isinstance(costs, pd.Series) else costs


def _costs(table: pd.DataFrame, costs: Any) -> Floats:
    if isinstance(costs, str) and costs not in table.columns:
        raise InputError(
            f"The candidates have no column {costs!r} of costs. Theirs are {listing(table.columns, 12)}."
        )
    try:
        values = np.broadcast_to(np.asarray(_given_costs(table, costs), float), len(table))
    except (KeyError, TypeError, ValueError):
        raise InputError("costs must be a column's name, or one number for each candidate.") from None
    is_valid = np.isfinite(values) & (values > 0)
    if not is_valid.all():
        raise InputError(f"Costs must be above zero, and that of {listing(table.index[~is_valid])} is not.")
    if values.max() / MAX_MAGNITUDE > values.min():
        raise InputError(
            f"The costs differ more than {MAX_MAGNITUDE:g} times, which is too much to compute with."
        )
    return values


def _lazy_greedy(
    record: Record, rows: Rows, costs: Floats, budget: float, team: Workers, tick: Tick
) -> list[int]:
    """Take the best gain for its cost, again and again. Gains only fall, so only the leaders need a new look."""
    history = History.of(record.model)
    alone = history.rates_alone(rows, team)
    if not np.isfinite(alone.rate).all():
        furthest = np.abs(rows.x).max(axis=1).argmax()
        raise InputError(
            f"The candidate in row {furthest + 1} lies too far beyond the fitted samples "
            "for a forecast. Check its covariates' units, and look for a code that stands for a missing value."
        )
    left = budget * (1 + 1e-12)  # costs that add up to the budget must not miss it by rounding
    gain_alone = np.where(costs <= left, alone.rate, _OUT)
    merit = np.where(costs <= left, alone.rate / costs, _OUT)
    is_current = np.ones(len(rows), bool)
    chosen = []
    total = 0.0
    while merit.max() >= 0:
        best = int(np.argmax(merit))
        if not is_current[best]:
            leaders = np.argsort(-merit, kind="stable")[: min(LEADERS, int(np.sum(merit >= 0)))]
            merit[leaders] = history.rates_alone(rows[leaders], team).rate / costs[leaders]
            is_current[leaders] = True
            continue
        chosen.append(best)
        total += merit[best] * costs[best]
        left -= costs[best]
        history = history.after(rows[best : best + 1])
        merit[best] = _OUT
        merit[costs > left] = _OUT
        is_current[:] = False
        tick(costs[best])
    # Cheap samples can use up a budget that one dear sample would have spent better.
    return [int(np.argmax(gain_alone))] if gain_alone.max() > total * (1 + 1e-9) else chosen


def plan(
    record: Record, candidates: NewData, budget: float, costs: Any, progress: bool | None
) -> pd.DataFrame:
    table = table_of(record.survey, candidates)
    budget = positive("budget", budget)
    samples, ids = samples_of(record, table)
    prices = _costs(table, costs)
    if prices.min() > budget:
        raise InputError(
            f"The budget of {budget:g} does not cover the cheapest candidate, which costs {prices.min():g}."
        )
    if np.sum(np.cumsum(np.sort(prices)) <= budget) > MAX_CHOSEN:
        raise InputError(
            f"This budget could buy more than {MAX_CHOSEN:,} samples, which is the limit of a plan."
        )
    with workers() as team, progress_bar(progress, "Planning", int(np.ceil(budget)), "spent") as tick:
        rows = adjusted(record, samples, team).samples.rows
        chosen = np.array(_lazy_greedy(record, rows, prices, budget, team, tick))
        against_random = advantage(record, samples, chosen, prices, team)
    gains = against_random.pop("gain")
    advise_on_forecast(record, len(chosen), samples.rows.x[chosen])
    result = pd.DataFrame({"gain": gains, "cumulative": np.cumsum(gains)}, index=ids[chosen])
    if costs is not None:
        result = result.assign(cost=prices[chosen], spent=np.cumsum(prices[chosen]))
    coordinates = [name for field in record.design.fields for name in field.columns if name in table]
    used = dict.fromkeys([*record.design.covariates, *coordinates])
    names = [name for name in used if name not in [*result, *against_random]]
    covariates = table.rename(columns=str).iloc[chosen][names].set_axis(result.index)
    return pd.concat([result, covariates, pd.DataFrame(against_random, result.index)], axis=1)
