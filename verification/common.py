"""What the rows share: how one is declared, and how a simulated table becomes a survey."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import pytrace as pt


class Target(NamedTuple):
    """The range in which a figure's mean over runs should lie."""

    low: float
    high: float
    is_share: bool = True


COVERS = Target(0.85, 1)
"""A 90% interval. One that is too wide shows as 100%."""
RARELY = Target(0, 0.15)
"""A false alarm at 90%."""
USUALLY = Target(0.8, 1)
UNBIASED = Target(0.9, 1.1, is_share=False)
"""An estimate over the truth."""


class Row(NamedTuple):
    run: Callable
    """Takes a generator and one of the settings. Returns each figure's value and target, by its name."""
    settings: tuple[dict, ...]


ROWS: dict[str, Row] = {}


def row(*settings):
    def register(run):
        ROWS[run.__name__] = Row(run, settings)
        return run

    return register


def fitted(present, samples=None, formula="~ 1", traits=None, **options):
    """Species are named by their column, and those never found are left out."""
    seen = np.flatnonzero(present.any(axis=0))
    table = pd.DataFrame(present[:, seen].astype(int), columns=seen.astype(str))
    samples = None if samples is None else pd.DataFrame(samples).reset_index(drop=True)
    traits = None if traits is None else pd.DataFrame(traits).iloc[seen].set_axis(table.columns)
    return pt.fit(pt.Survey(table, samples, traits=traits), formula, seed=1, threads=1, **options)


def drawn(rng, chance):
    return rng.random(chance.shape) < chance


def labels(units):
    return [f"u{unit}" for unit in units]


def holds(summary, truth):
    """The share of a summary's intervals that hold the truth."""
    return np.mean((np.asarray(summary["lower"]) <= truth) & (truth <= np.asarray(summary["upper"])))


def draws_hold(draws, truth):
    lower, upper = np.quantile(draws, [0.05, 0.95])
    return lower <= truth <= upper


def advice_of(fit):
    return " ".join(fit.diagnostics["advice"])
