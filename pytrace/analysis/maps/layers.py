"""A map's layers, at a table of cells: each estimate with its limits, and the flag of extrapolation."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pytrace.analysis.forecasts.rates import novelty, unlisted_per_unseen
from pytrace.analysis.maps.extrapolation import is_extrapolation
from pytrace.analysis.maps.unseen import cell_rates
from pytrace.analysis.newdata import predictor_of
from pytrace.engine.discovery.novelty import Adjusted
from pytrace.engine.model.fitted import Model
from pytrace.engine.paper.forecast import first_sightings
from pytrace.engine.prediction.many_rates import all_alone
from pytrace.engine.prediction.occurrence import probabilities, probability_quantiles
from pytrace.engine.prediction.richness import richness_given
from pytrace.engine.prediction.samples import Samples, new_samples
from pytrace.engine.prediction.unseen import Rates
from pytrace.numerics.arrays import BLOCK_CELLS, TINY, Floats, Ints, spans
from pytrace.numerics.sampling import robust_sd
from pytrace.numerics.workers import Workers
from pytrace.record.record import Record

LIMITS = ("", "_lower", "_upper")
"""The endings of the names of an estimate's three layers."""
ESTIMATES = {
    "richness": "expected species in one sample",
    "new_species": "expected species in one sample that no fitted sample had",
}
COMMUNITY_LAYERS = (*(name + ending for name in ESTIMATES for ending in LIMITS), "extrapolation")
"""The first layers. Then come the species' probabilities, all their lower limits, and all their upper ones."""


class _LogNormal(NamedTuple):
    mean: Floats
    log_variance: Floats

    def with_limits(self, z: Floats) -> Floats:
        logs = z[:, None] * np.sqrt(self.log_variance) - self.log_variance / 2
        return _with_limits(self.mean, self.mean * np.exp(logs))


def _with_limits(estimate: Floats, quantiles: Floats) -> Floats:
    """The mean of a very skewed law lies beyond its quantiles, and the limits are then widened to hold it."""
    return np.stack([estimate, np.minimum(quantiles[0], estimate), np.maximum(quantiles[1], estimate)])


def _richness(record: Record, samples: Samples, unseen: Rates, team: Workers) -> _LogNormal:
    found = richness_given(record.model, samples, unseen, team, unlisted_per_unseen(record, team))
    return _LogNormal(found.mean, np.log1p(found.variance / np.maximum(found.mean**2, TINY)))


def _truncated_scale(model: Model, team: Workers) -> float:
    """The truncated model's forecast counts its spare columns (eq. 10.2). The fitted samples give that in rates."""
    forecast = model.spare * first_sightings(model, 1).chance[0]
    return float(forecast / all_alone(model, model.rows, team).rate.mean())


def _new_species(record: Record, samples: Samples, unseen: Rates, team: Workers) -> _LogNormal:
    """The mean of eq. 8.6 for one sample, and its errors apart from what that sample has yet to draw."""
    model = record.model
    if model.is_truncated:
        scale = record.once("truncated scale", lambda: _truncated_scale(model, team))
        return _LogNormal(unseen.rate * scale, np.sum(unseen.sensitivity**2, axis=1))
    known = novelty(record, team)
    future = Adjusted.unchanged(samples) if known is None else known.adjusted_from(model, samples, unseen)
    rates = unseen if known is None else cell_rates(model, future.samples.rows, team)

    sensitivity = future.shrunk(rates.sensitivity)
    if model.intensity.shape.is_learned:  # its draws already hold the uncertainty of the scale and the tail
        sensitivity = sensitivity[:, ~model.sensitivity.moves_only_commonness]
    log_variance = np.sum(sensitivity**2, axis=1) + np.sum(future.sensitivity**2, axis=1)
    log_variance += robust_sd(np.log(rates.by_shape + TINY)) ** 2
    log_variance += 0 if known is None else known.total_sd**2
    log_variance += rates.slope**2 * (future.samples.law_variance + samples.estimation_variance)

    # The fields' scores at the cell, to second order as for richness.
    score_variance = samples.field_score_variance
    from_scores = np.sum(rates.score_slope**2 * score_variance, axis=1)
    from_scores += (rates.slope**2 - rates.curvature) ** 2 * np.sum(score_variance**2, axis=1) / 2
    return _LogNormal(rates.rate, log_variance + np.log1p(from_scores))


def _probabilities(model: Model, samples: Samples, species: Ints, z: Floats) -> Floats:
    """(limit and species, cell)."""
    layers = np.empty((len(LIMITS), len(species), len(samples)))
    for block in spans(len(samples), BLOCK_CELLS // max(len(species), model.predictor.size**2)):
        some = samples[block]
        quantiles = probability_quantiles(model, some, species, z)
        layers[:, :, block] = _with_limits(probabilities(model, some, species), quantiles).swapaxes(1, 2)
    return layers.reshape(-1, len(samples))


def layers_at(record: Record, cells: pd.DataFrame, species: Ints, level: float, team: Workers) -> Floats:
    """(layer, cell), for cells that have all their covariates."""
    z = ndtri(np.array([1 - level, 1 + level]) / 2)
    samples = new_samples(record.model, predictor_of(record, cells))
    unseen = cell_rates(record.model, samples.rows, team)
    layers = [
        _richness(record, samples, unseen, team).with_limits(z),
        _new_species(record, samples, unseen, team).with_limits(z),
        is_extrapolation(record, cells)[None].astype(float),
    ]
    if len(species):
        layers.append(_probabilities(record.model, samples, species, z))
    return np.vstack(layers)
