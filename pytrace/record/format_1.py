"""Format 1, as the current one. Its numbers are rearranged, and only the law of commonness is estimated anew."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pytrace.engine.discovery.commonness import Evidences, shape_of
from pytrace.engine.model.terms import SAMPLES, Kind
from pytrace.numerics.workers import workers
from pytrace.record.record import Diagnostics, Record
from pytrace.record.variables import MODEL, labelled

_RENAMED = {
    "loadings_log_scale": "sensitivity_log_scale",
    "loadings_shift": "sensitivity_shift",
    "loadings_precision": "sensitivity_precision",
    "mean": "species_mean",
    "covariance": "species_covariance",
    "hidden_level_variance": "own_variances",
    "hidden_factor_variance": "factors_prior_variance",
    "effect": "shared_mean",
    "effect_variance": "shared_variance",
    "law_variance": "shared_law_sample_variance",
    "law_variance_spread": "shared_law_log_variance_sd",
    "draws_scores": "draws_errors",
    "draws_shared": "draws_law_errors",
}


def _law(old: dict[str, Any], design_size: int) -> dict[str, Any]:
    """Format 1 had a common shift with mean zero and an error for each coefficient, and then a trend with its own."""
    mean = np.append(np.zeros(design_size), old["law_trend"])
    root = np.pad(old["law_common"][:design_size], ((0, 1), (0, 1)))
    root[-1, -1] = old["law_trend_sd"]
    shape = old["law_shape"][:design_size, :design_size]
    return {
        "shared_law_shape": shape,
        "shared_law_mean": mean,
        "shared_law_root": root,
        "shared_law_new_unit_shift": 0.0,
        "shared_law_independent_variance": np.zeros(len(mean)),
    }


def _unit_effects(terms: Any) -> dict[str, Any]:
    return {
        "species_unit_slope": terms[..., :-2],
        "species_unit_intercept": terms[..., -2],
        "species_unit_variance": terms[..., -1],
    }


def _factor_weights(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1 kept the scores sample by sample, as the last columns of x. A level of -1 stood for the samples."""
    levels = old["structure_factor_level"]
    scores = old["x"][:, -len(levels) :]
    means = []
    variances = []
    for factor, level in enumerate(levels):
        units = np.arange(len(scores)) if level < 0 else old["structure_units"][:, level]
        _, one_of_each = np.unique(units, return_index=True)
        means.append(scores[one_of_each, factor])
        variances.append(old["hidden_score_variance"][one_of_each, factor])
    return {
        "factors_weight_mean": np.concatenate(means),
        "factors_weight_variance": np.concatenate(variances),
    }


def _terms(old: dict[str, Any], levels: list[str]) -> dict[str, Any]:
    terms = [(name, Kind.OWN) for name in levels]
    terms += [(SAMPLES if k < 0 else levels[k], Kind.FACTOR) for k in old.get("structure_factor_level", ())]
    if old["law_variance"] > 0:
        terms.append((SAMPLES, Kind.SHARED))
    return {
        "term_name": np.array([name for name, _ in terms], dtype=object),
        "term_kind": np.array([kind.value for _, kind in terms], dtype=object),
    }


def upgrade(group: xr.Dataset, levels: list[str]) -> xr.Dataset:
    """`levels` are the names of the formula's random levels."""
    old = {str(name): variable.values for name, variable in group.items()}
    design_size = group.sizes["column"]
    new = {_RENAMED.get(name, name): values for name, values in old.items()}
    new["x"] = old["x"][:, :design_size]
    new["min_prevalence"] = np.array(1)
    new |= _terms(old, levels) | _law(old, design_size)
    if "hidden_unit_terms" in old:
        new |= _unit_effects(old["hidden_unit_terms"])
    if "structure_factor_level" in old:
        new |= _factor_weights(old)
    return labelled(MODEL, new)


def with_flexible_law(record: Record) -> Record:
    """For the unseen species. The seen ones keep their posteriors, and so their coefficients and predictions."""
    if record.call.get("tail") != "flexible" or record.priors.gamma is not None:
        return record
    model = record.model
    with workers() as team:
        evidences = Evidences.of(model, record.occurrences.present, record.occurrences.missing, team)
        shape = shape_of(model, evidences, team)
    advice = (
        "This fit was saved by an earlier pytrace. Its law of commonness has been estimated anew from the survey that "
        "it stores, so forecasts differ from those that it gave. Its coefficients and predictions are unchanged."
    )
    return replace(
        record,
        draws=replace(record.draws, model=replace(model, intensity=replace(model.intensity, shape=shape))),
        diagnostics=Diagnostics({**record.diagnostics, "law_advice": advice}),
    )
