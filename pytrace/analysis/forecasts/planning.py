"""Choosing future samples for the most new species."""

from typing import Any

import numpy as np
import pandas as pd

from pytrace.analysis.forecasts import rates as outlooks
from pytrace.analysis.forecasts.discovery import advise_on_forecast
from pytrace.analysis.newdata import NewData, setting_of, table_of
from pytrace.engine.prediction.unseen import Search
from pytrace.errors import InputError, listing
from pytrace.numerics.arrays import Floats, Rows
from pytrace.numerics.simd import LANES
from pytrace.numerics.workers import Tick, Workers, workers
from pytrace.record.record import Record
from pytrace.support.arguments import positive
from pytrace.support.progress import progress_bar

MOST_CHOSEN = 2000


def _costs(table: pd.DataFrame, costs: Any) -> Floats:
    if isinstance(costs, str) and costs not in table.columns:
        raise InputError(
            f"The candidates have no column {costs!r} of costs. Theirs are {listing(table.columns, 12)}."
        )
    try:
        given = (
            table[costs]
            if isinstance(costs, str)
            else costs.loc[table.index]
            if isinstance(costs, pd.Series)
            else costs
        )
        values = np.broadcast_to(np.asarray(1.0 if given is None else given, float), len(table))
    except (KeyError, TypeError, ValueError):
        raise InputError("costs must be a column's name, or one number for each candidate.") from None
    if (bad := ~(np.isfinite(values) & (values > 0))).any():
        raise InputError(f"Costs must be above zero, and that of {listing(table.index[bad])} is not.")
    return values


def _greedy(record: Record, rows: Rows, costs: Floats, budget: float, team: Workers, tick: Tick) -> list[int]:
    """Take the best gain for its cost, again and again. Gains only fall, so only the leaders need a new look."""
    search, chosen = Search.of(record.model), list[int]()
    alone = search.alone(rows, team)
    factors = outlooks.next_sample_factor(record, rows.x, alone.log_rate, team)
    merit, is_fresh, left = alone.rate * factors / costs, np.ones(len(rows), bool), budget * (1 + 1e-12)
    affordable = np.where(costs <= left, alone.rate * factors, -1)
    total = 0.0
    while (merit := np.where(costs <= left, merit, -1)).max() >= 0:
        if not is_fresh[best := int(np.argmax(merit))]:
            leaders = np.argsort(-merit, kind="stable")[: min(2 * LANES, int(np.sum(merit >= 0)))]
            merit[leaders], is_fresh[leaders] = (
                search.alone(rows[leaders], team).rate * (factors / costs)[leaders],
                True,
            )
            continue
        chosen.append(best)
        total, left, search = (
            total + merit[best] * costs[best],
            left - costs[best],
            search.after(rows[best : best + 1]),
        )
        merit[best], is_fresh[:] = -1, False
        tick(costs[best])
    # Cheap samples can use up a budget that one dear sample would have spent better.
    return [int(np.argmax(affordable))] if affordable.max() > total * (1 + 1e-9) else chosen


def plan(
    record: Record, candidates: NewData, budget: float, costs: Any, progress: bool | None
) -> pd.DataFrame:
    table, budget = table_of(record.survey, candidates), positive("budget", budget)
    (setting, ids), prices = setting_of(record, table), _costs(table, costs)
    if prices.min() > budget:
        raise InputError(
            f"The budget of {budget:g} does not cover the cheapest candidate, which costs {prices.min():g}."
        )
    if np.sum(np.cumsum(np.sort(prices)) <= budget) > MOST_CHOSEN:
        raise InputError(
            f"This budget could buy more than {MOST_CHOSEN:,} samples, which is the limit of a plan."
        )
    with workers() as team, progress_bar(progress, "Planning", int(np.ceil(budget)), "spent") as tick:
        chosen = np.array(_greedy(record, setting.rows, prices, budget, team, tick))
        gains = outlooks.outlook(record, setting.rows[chosen], team).rate
    advise_on_forecast(record, len(chosen), setting.rows.x[chosen])
    result = pd.DataFrame({"gain": gains, "cumulative": np.cumsum(gains)}, index=ids[chosen])
    if costs is not None:
        result = result.assign(cost=prices[chosen], spent=np.cumsum(prices[chosen]))
    shown = [name for name in record.design.covariates if name not in result]
    return pd.concat([result, table.rename(columns=str).iloc[chosen][shown].set_axis(result.index)], axis=1)
