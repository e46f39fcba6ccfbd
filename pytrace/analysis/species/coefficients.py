"""Species' coefficients in the user's units: their summary, and their draws."""

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from pytrace.analysis.blockwise import assemble
from pytrace.engine.prediction.draws import blocks
from pytrace.engine.prediction.occurrence import Setting, species_spans
from pytrace.numerics.arrays import Floats
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.record.variables import POSTERIOR, labelled, summarised


def coefficient_summary(record: Record, level: float = 0.9) -> xr.Dataset:
    model, matrix = record.model, record.scaling.matrix

    def variance(span: slice) -> Floats:
        covariance = model.spread(span)[0] + model.law.common @ model.law.common.T
        covariance = covariance[:, : len(matrix), : len(matrix)]
        return np.asarray(np.sum((matrix @ covariance) * matrix, axis=2))

    with workers() as team:
        mean = record.scaling.coefficients(model.mean)
        sd = np.sqrt(np.concatenate(list(team.map(variance, species_spans(model, 1)))))
    reach, support = ndtri((1 + level) / 2) * sd, ndtr(mean / np.where(sd > 0, sd, 1))
    coords = {"species": record.species, "covariate": np.array(record.design.names, dtype=object)}
    arrays = {"estimate": mean, "sd": sd, "lower": mean - reach, "upper": mean + reach, "support": support}
    return summarised("coefficients on the probit scale", level, coords, **arrays)


def full_posterior(record: Record) -> xr.Dataset:
    """The hyperparameters' draws, joined by those of every species and sample."""
    if "alpha" in record.posterior:
        return record.posterior
    model, draws = record.model, record.draws
    leading = (record.posterior.sizes["chain"], record.posterior.sizes["draw"])
    with workers(1):
        shift = draws.common_shift[:, None, :]

    def make(block: slice) -> Floats:
        values = record.scaling.coefficients(draws.coefficients(block).transpose(2, 0, 1) + shift)
        return values.reshape(*leading, *values.shape[1:])

    values = assemble(make, blocks(model), (*leading, len(model.mean), model.design_size), 2)
    arrays = {"alpha": values[..., 0]} | ({"beta": values[..., 1:]} if model.design_size > 1 else {})
    coords = {"species": record.species}
    if model.law.variance > 0:
        with workers(1):
            effects = draws.offsets(Setting.fitted(model), model.effect_variance).T - shift[:, 0] @ model.x.T
        arrays["sample_effect"] = (effects - model.offset).reshape(*leading, -1)
        coords["sample"] = record.samples
    drawn = labelled(POSTERIOR, arrays, ("chain", "draw")).assign_coords(coords)
    return drawn.assign(record.posterior.data_vars).assign_attrs(record.posterior.attrs)
