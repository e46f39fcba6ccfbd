"""Each species' change in occurrence from one set of samples to another, and the community's."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pytrace.analysis.contrasts.sides import Sides, sides_of
from pytrace.analysis.contrasts.unseen import Unseen, unseen_species
from pytrace.analysis.newdata import NewData
from pytrace.analysis.testing import hypotheses
from pytrace.analysis.testing.each_species import discoveries
from pytrace.engine.prediction.averages import Averages
from pytrace.engine.prediction.draws import Draws, blocks
from pytrace.engine.prediction.samples import new_samples
from pytrace.errors import advise
from pytrace.numerics.arrays import TINY, Floats
from pytrace.numerics.workers import Workers, workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between

DRAWS = 1000
"""The end of a 90% interval then has a Monte Carlo error of 0.07 standard deviations."""


class _Seen(NamedTuple):
    """Of some seen species."""

    by_species: dict[str, Floats]
    richness: Floats
    """(side, draw)."""
    changed: Floats
    """(draw): those gained and lost, added."""


def _of_block(averages: Averages, block: slice, tails: list[float]) -> _Seen:
    mean, draws = averages.of_species(block)
    change = draws[1] - draws[0]
    lower, upper = np.quantile(change, tails, axis=1)
    by_species = {
        "estimate": mean[1] - mean[0],
        "sd": change.std(axis=1),
        "lower": lower,
        "upper": upper,
        "support": np.mean(change > 0, axis=1) + np.mean(change == 0, axis=1) / 2,
        "probability_a": mean[0],
        "probability_b": mean[1],
    }
    monte_carlo_error = draws.sum(axis=1).mean(axis=1) - mean.sum(axis=1)
    return _Seen(by_species, draws.sum(axis=1) - monte_carlo_error[:, None], np.abs(change).sum(axis=0))


def _seen_species(averages: Averages, tails: list[float], team: Workers) -> _Seen:
    parts = list(team.map(lambda block: _of_block(averages, block, tails), blocks(averages.draws.model)))
    return _Seen(
        {name: np.concatenate([part.by_species[name] for part in parts]) for name in parts[0].by_species},
        np.sum([part.richness for part in parts], axis=0),
        np.sum([part.changed for part in parts], axis=0),
    )


def _community(seen: _Seen, unseen: Unseen, tails: list[float]) -> dict[str, tuple[str, list[float]]]:
    """Each figure's meaning, and its estimate, lower and upper. Eq. 14.6."""
    in_a, in_b = np.maximum(seen.richness + unseen.richness, TINY)
    unseen_a, unseen_b = unseen.richness
    changed = seen.changed + np.maximum(unseen.turnover * (unseen_a + unseen_b), np.abs(unseen_b - unseen_a))
    changed = np.maximum(changed, np.abs(in_b - in_a))
    gained = (changed + (in_b - in_a)) / 2
    lost = (changed - (in_b - in_a)) / 2
    return {
        "richness_ratio": (
            "species per sample, b over a",
            [in_b.mean() / in_a.mean(), *np.quantile(in_b / in_a, tails)],
        ),
        "gained": ("species gained per sample", [gained.mean(), *np.quantile(gained, tails)]),
        "lost": ("species lost per sample", [lost.mean(), *np.quantile(lost, tails)]),
    }


def _q_values(record: Record, sides: Sides, change: Floats, seed: int, team: Workers) -> Floats:
    if np.allclose(sides.weights[0], sides.weights[1]):
        advise("The two sides are the same in every column that the formula uses, so nothing changes.")
        return np.ones(len(change))
    hypothesis = hypotheses.of_contrast(record, sides.predictor, sides.weights[1] - sides.weights[0])
    found = discoveries(record, hypothesis, seed, team)
    if found is None:
        advise(
            "The q-values are left empty, because the survey does not replicate this difference. The sides have "
            "the same mean covariates, or differ in a way that the other terms determine. The estimates rest on "
            "the model alone."
        )
        return np.full(len(change), np.nan)
    return np.where(found.direction == np.sign(change), found.q_value, 1)


def contrast(record: Record, a: NewData, b: NewData, level: float, seed: int | None) -> xr.Dataset:
    tail = (1 - between("level", level, 0, 1)) / 2
    tails = [tail, 1 - tail]
    stream = record.seed_or(seed)
    with workers() as team:
        sides = sides_of(record, a, b)
        draws = Draws.fresh(record.model, stream, DRAWS)
        averages = Averages(draws, new_samples(record.model, sides.predictor), sides.weights, sides.places)
        unseen = unseen_species(record, averages, team)
        seen = _seen_species(averages, tails, team)
        q_values = _q_values(record, sides, seen.by_species["estimate"], stream, team)
    title = "change in mean occurrence probability, from a to b"
    result = summarised(title, level, {"species": record.species}, **seen.by_species, q_value=q_values)
    for name, (meaning, values) in _community(seen, unseen, tails).items():
        result[name] = ("statistic", values, {"long_name": meaning})
    return result.assign_coords(statistic=["estimate", "lower", "upper"]).assign_attrs(sides.attrs)
