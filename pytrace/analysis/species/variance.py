"""What explains each species: the variance of each part of its linear predictor over the fitted samples."""

import numpy as np
import xarray as xr

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.terms import SAMPLES, Kind
from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.workers import workers
from pytrace.record.record import Record


def _component_of_column(record: Record) -> list[str]:
    predictor = record.model.predictor
    components = [column.term for column in record.design.columns]
    components += [record.design.random_terms[term].label for term in predictor.own_term_of_column]
    for term in predictor.of_kind(Kind.FACTOR):
        components.append("factors" if term.name == SAMPLES else f"factors of {term.name}")
    return components


def _of_columns(model: Model, covariance: Floats, columns: Ints) -> Floats:
    """(species): the posterior mean of b' covariance b, over these columns."""
    mean = model.species.mean[:, columns]
    within = covariance[np.ix_(columns, columns)]
    from_uncertainty = np.tensordot(model.species.covariance[:, columns[:, None], columns], within, 2)
    return np.asarray(np.sum(mean @ within * mean, axis=1) + from_uncertainty)


def _of_units(model: Model, unit: Ints) -> Floats:
    effects = model.species.unit_moments()
    shares = np.bincount(unit) / len(unit)
    return (effects.mean**2 + effects.variance * (1 - shares)) @ shares - (effects.mean @ shares) ** 2


def _variances(record: Record) -> dict[str, Floats]:
    """By component, averaged over each species' posterior."""
    model = record.model
    predictor = model.predictor
    covariance = np.atleast_2d(np.cov(model.rows.x.T, ddof=0))
    covariance[predictor.factor_columns, predictor.factor_columns] += np.diag(
        model.scores.variance.mean(axis=0)
    )
    components = _component_of_column(record)
    variances = {
        component: _of_columns(model, covariance, np.flatnonzero(np.array(components) == component))
        for component in dict.fromkeys(components[1:])  # the intercept does not vary
    }
    if predictor.grouped is not None and predictor.unit is not None:
        variances[record.design.random_terms[predictor.grouped].label] = _of_units(model, predictor.unit)
    if model.has_shared_effect:
        of_effect = model.shared.mean.var() + model.shared.variance.mean()
        variances["sample effect"] = np.full(len(model.species), of_effect)
    return variances


def variance_partition(record: Record) -> xr.DataArray:
    with workers(1):
        variances = _variances(record)
    if not variances:
        raise InputError(
            "This model has no covariates or sample effects, so it has no variance to share out."
        )
    values = np.column_stack(list(variances.values()))
    coords = {"species": record.species, "component": np.array(list(variances), dtype=object)}
    return xr.DataArray(values / values.sum(axis=1, keepdims=True), coords, tuple(coords), "share")
