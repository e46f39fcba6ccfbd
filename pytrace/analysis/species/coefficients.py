"""Species' coefficients in the user's units: their summary, and their draws (eq. 6.5)."""

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from pytrace.analysis.blockwise import assemble
from pytrace.analysis.newdata import predictor_of
from pytrace.analysis.whole_survey import over_whole_survey, samples_to_predict
from pytrace.engine.prediction.draws import blocks
from pytrace.engine.prediction.occurrence import species_spans
from pytrace.numerics.arrays import Floats
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.record.variables import POSTERIOR, labelled, summarised


def coefficient_summary(record: Record, level: float = 0.9) -> xr.Dataset:
    model = record.model
    to_user_units = record.scaling.matrix
    design = slice(model.predictor.design_size)
    shift_root = model.shared.law.shift_root

    def variance(span: slice) -> Floats:
        covariance = model.marginal_posteriors(span).covariance[:, design, design] + shift_root @ shift_root.T
        return np.asarray(np.sum((to_user_units @ covariance) * to_user_units, axis=2))

    with workers() as team:
        mean = record.scaling.coefficients(model.species.mean[:, design] + model.shared.law.shift_mean)
        sd = np.sqrt(np.concatenate(list(team.map(variance, species_spans(model, 1)))))
    half_width = ndtri((1 + level) / 2) * sd
    return summarised(
        "coefficients on the probit scale",
        level,
        {"species": record.species, "covariate": np.array(record.design.names, dtype=object)},
        estimate=mean,
        sd=sd,
        lower=mean - half_width,
        upper=mean + half_width,
        support=ndtr(mean / np.where(sd > 0, sd, 1)),
    )


def _sample_effects(record: Record, common_shift: Floats) -> Floats:
    """(draw, sample). What the common shift gives to the coefficients, it takes from the effects."""
    predictors = [record.model.predictor]
    if len(record.unassessed):
        predictors.append(predictor_of(record, record.unassessed))
    fixed_part = np.hstack([common_shift @ predictor.x.T + predictor.offset for predictor in predictors])
    samples, _ = samples_to_predict(record)
    return np.asarray(record.draws.offsets(samples, whole=True).T - fixed_part)


def full_posterior(record: Record) -> xr.Dataset:
    """The hyperparameters' draws, joined by those of every species and sample."""
    if "alpha" in record.posterior:
        return record.posterior
    model = record.model
    design_size = model.predictor.design_size
    leading = (record.posterior.sizes["chain"], record.posterior.sizes["draw"])
    with workers(1):
        common_shift = record.draws.common_shift

    def make(block: slice) -> Floats:
        by_draw = record.draws.coefficients(block)[:, :design_size].transpose(2, 0, 1)
        values = record.scaling.coefficients(by_draw + common_shift[:, None, :])
        return values.reshape(*leading, *values.shape[1:])

    coefficients = assemble(make, blocks(model), (*leading, len(model.species), design_size), 2)
    arrays = {"alpha": coefficients[..., 0]}
    coords = {"species": record.species}
    if design_size > 1:
        arrays["beta"] = coefficients[..., 1:]
    if model.has_sample_effects:
        with workers(1):
            arrays["sample_effect"] = _sample_effects(record, common_shift).reshape(*leading, -1)
        coords["sample"] = record.samples.append(record.unassessed.index)
    drawn = labelled(POSTERIOR, arrays, ("chain", "draw")).assign_coords(coords)
    drawn = over_whole_survey(record, drawn)
    return drawn.assign(record.posterior.data_vars).assign_attrs(record.posterior.attrs)
