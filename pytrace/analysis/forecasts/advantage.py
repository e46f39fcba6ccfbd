"""What a plan gains over spending as much on candidates picked at random (eq. 8.10)."""

import numpy as np
from scipy.special import ndtri

from pytrace.analysis.forecasts.rates import adjusted, rate_curve
from pytrace.engine.discovery.rates import RateCurve
from pytrace.engine.prediction.samples import Samples
from pytrace.engine.prediction.unseen import History, Rates
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.sampling import spread_order
from pytrace.numerics.workers import Workers
from pytrace.record.record import Record

LEVEL = 0.9


def _random_yield(record: Record, samples: Samples, rates: Rates, counts: Floats, team: Workers) -> Floats:
    """From so many candidates on average. One spread-out run gives the yield of any total of their rates."""
    order = spread_order(rates.log_rate)
    efforts = np.append(0, np.cumsum(rates.rate[order]))
    wanted = counts * rates.rate.mean()
    taken = order[: max(int(np.searchsorted(efforts, wanted.max())), 1)]
    found = np.append(0, np.cumsum(rate_curve(record, samples[taken], team).rate))
    return np.asarray(np.interp(wanted, efforts[: len(found)], found))


def _log_ratio_variance(candidates: Samples, rates: Rates, chosen: Ints, plan: RateCurve) -> Floats:
    """From the estimates' errors, from the candidates' own unknown effects, and from the plan's Poisson noise."""
    totals = np.cumsum(plan.rate)
    shares = rates.rate / rates.rate.sum()
    roots = np.hstack([rates.slope[:, None] * candidates.offset_root, rates.sensitivity])
    differences = np.cumsum(plan.rate[:, None] * roots[chosen], axis=0) / totals[:, None] - shares @ roots

    own = np.expm1(rates.slope**2 * candidates.effect_variance) + plan.dispersion + 1 / rates.rate
    of_plan = np.cumsum(plan.rate**2 * own[chosen]) / totals**2
    in_common = np.cumsum(plan.rate * (shares * own)[chosen]) / totals
    noise = np.maximum(of_plan + shares**2 @ own - 2 * in_common, 0)
    return np.asarray(np.sum(differences**2, axis=1) + np.log1p(noise))


def advantage(
    record: Record, samples: Samples, chosen: Ints, costs: Floats, team: Workers
) -> dict[str, Floats]:
    """The plan's columns, after each step."""
    plan = rate_curve(record, samples[chosen], team)
    candidates = adjusted(record, samples, team).samples
    rates = History.of(record.model).rates_alone(candidates.rows, team)
    at_random = _random_yield(record, samples, rates, np.cumsum(costs[chosen]) / costs.mean(), team)
    log_ratio = np.log(np.cumsum(plan.rate) / at_random)
    half_width = ndtri((1 + LEVEL) / 2) * np.sqrt(_log_ratio_variance(candidates, rates, chosen, plan))
    return {
        "gain": plan.rate,
        "random": at_random,
        "advantage": np.expm1(log_ratio),
        "advantage_lower": np.expm1(log_ratio - half_width),
        "advantage_upper": np.expm1(log_ratio + half_width),
    }
