"""Forecasts and completeness, in communities with the classic laws of abundance."""

import numpy as np
import pandas as pd
from scipy.special import expit

import pytrace as pt
from verification.common import COVERS, Target, drawn, fitted, holds, labels, row

LAWS = {
    "log-normal": lambda rng: -np.expm1(-rng.lognormal(-4, 1.8, 800)),
    "log series": lambda rng: -np.expm1(-rng.gamma(0.02, 0.4, 10_000)),
    "Zipf": lambda rng: -np.expm1(-4.0 / np.arange(1, 5000)),
    "equal rarity": lambda rng: np.full(400, 0.04),
    "strays": lambda rng: np.append(rng.beta(2, 3, 120), np.full(380, 0.0015)),
}
NEAR = Target(0.8, 1.25, is_share=False)


def new_species(past, future):
    return np.sum(future.any(axis=0) & ~past.any(axis=0))


@row(*({"law": law, "n": n} for law in LAWS for n in (25, 100)))
def laws(rng, law, n):
    """As many samples again."""
    chance = LAWS[law](rng)
    past, future = np.split(drawn(rng, np.tile(chance, (4 * n, 1))), [n])
    fit = fitted(past)
    unseen = chance[~past.any(axis=0)]
    forecast = fit.discover(n).isel(effort=-1)
    expected = np.sum(1 - (1 - unseen) ** n)
    goal = max(round(expected / 2), 1)
    found = np.maximum.accumulate(future[:, ~past.any(axis=0)]).sum(axis=1)
    return {
        "new species": (holds(forecast, new_species(past, future[:n])), COVERS),
        "ratio": (forecast["estimate"] / expected, NEAR),
        "coverage": (holds(fit.coverage(), 1 - unseen.sum() / chance.sum()), COVERS),
        "effort": (holds(fit.effort_needed(new_species=goal), np.searchsorted(found, goal) + 1), COVERS),
        "pool": (holds(fit.pool(), len(chance)), COVERS),
        "frequencies": (holds(frequencies := fit.frequencies(), frequencies["observed"].values), COVERS),
    }


@row(*({"law": law, "min_prevalence": least} for law in list(LAWS)[:4] for least in (2, 3)))
def filtered(rng, law, min_prevalence, n=60):
    """The filter is left for pytrace to detect. A species is new if the unfiltered table lacked it too."""
    chance = LAWS[law](rng)
    past, future = np.split(drawn(rng, np.tile(chance, (2 * n, 1))), 2)
    fit = fitted(past & (past.sum(axis=0) >= min_prevalence))
    forecast = fit.discover(n).isel(effort=-1)
    return {
        "new species": (holds(forecast, new_species(past, future)), COVERS),
        "within a factor of 2": (0.5 < forecast["estimate"] / new_species(past, future) < 2, Target(0.5, 1)),
        "pool": (holds(fit.pool(), len(chance)), COVERS),
    }


@row({"traps": 5, "visits": 10}, {"traps": 15, "visits": 4})
def old_and_new_traps(rng, traps, visits, species=600):
    trap = np.repeat(np.arange(2 * traps), visits)
    logit = (
        rng.normal(-5, 1.8, species)
        + rng.normal(0, 1.2, (2 * traps, species))
        + rng.normal(0, 0.4, (2 * traps, 1))
    )
    first, again = (drawn(rng, expit(logit[trap])) for _ in range(2))
    samples = pd.DataFrame({"trap": labels(trap)})
    old = trap < traps
    fit = fitted(first[old], samples[old], "~ (1 | trap)")
    return {
        "same traps": (
            holds(fit.discover(samples[old]).isel(effort=-1), new_species(first[old], again[old])),
            COVERS,
        ),
        "new traps": (
            holds(fit.discover(samples[~old]).isel(effort=-1), new_species(first[old], first[~old])),
            COVERS,
        ),
    }


@row({"times_as_deep": 1}, {"times_as_deep": 4})
def deeper(rng, times_as_deep, n=40, species=1500):
    reads = (500 * rng.lognormal(0, 0.6, 2 * n)).astype(int)
    reads[n:] *= times_as_deep
    weights = np.exp(rng.normal(0, 2.5, species) + rng.normal(0, 1, (2 * n, species)))
    past, future = np.split(rng.multinomial(reads, weights / weights.sum(axis=1, keepdims=True)), 2)
    forecast = pt.fit(pt.Survey(past), "~ log(total_count)", seed=1, threads=1).discover(
        {"total_count": reads[n:]}
    )
    last = forecast.isel(effort=-1)
    truth = new_species(past, future)
    return {"new species": (holds(last, truth), COVERS), "ratio": (last["estimate"] / truth, NEAR)}


@row({"slope": 0}, {"slope": 0.5})
def plans(rng, slope, n=40, candidates=100, budget=15, species=1500):
    x = rng.normal(size=n + candidates)
    logit = rng.normal(-5.5, 1.8, species) + slope * np.outer(x, rng.normal(1, 1, species))
    past, future = np.split(drawn(rng, expit(logit + rng.normal(0, 0.3, (len(x), 1)))), [n])
    plan = fitted(past, {"x": x[:n]}, "~ x").plan(pd.DataFrame({"x": x[n:]}), budget)
    at_random = np.mean([new_species(past, future[rng.permutation(candidates)[:budget]]) for _ in range(100)])
    advantage = new_species(past, future[plan.index]) / at_random - 1
    return {
        "advantage": (
            plan["advantage_lower"].iloc[-1] <= advantage <= plan["advantage_upper"].iloc[-1],
            COVERS,
        )
    }
