"""What explains each species: the variance of each part of its linear predictor over the fitted samples."""

from collections import defaultdict

import numpy as np
import xarray as xr

from pytrace.engine.model.field import smooth_name
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.shared_effect import weight_spans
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
        of_level = "factors" if term.name == SAMPLES else f"factors of {term.name}"
        components.append(term.name if term.is_of_places else of_level)
    return components


def shared_parts(record: Record) -> dict[str, Floats]:
    """By component: what it adds to all species in each fitted sample, apart from the common shift."""
    law = record.model.shared.law
    predictor = record.model.predictor
    design = record.design
    parts: dict[str, Floats] = defaultdict(lambda: np.zeros(len(predictor)))
    term_of_column = np.array([column.term for column in design.columns])
    trend = law.mean[predictor.design_size] * law.shape
    for term in dict.fromkeys(term_of_column[1:]):
        x = predictor.x * (term_of_column == term)
        parts[term] += np.sum(x @ trend * (x + 2 * np.eye(1, predictor.design_size)), axis=1)
    components = {term.name: term.label for term in design.random_terms}
    for field in design.fields:
        components |= dict.fromkeys([field.name, smooth_name(field.name)], field.label)
    for curve in design.curves:
        columns = [column for column in design.columns if column.covariates >= set(curve.columns)]
        components[curve.name] = columns[0].term
    for term, span in zip(predictor.shared_terms, weight_spans(predictor).values(), strict=True):
        parts[components[term.name]] += term.basis.known @ law.mean[span]
    return dict(parts)


def _of_columns(model: Model, covariance: Floats, columns: Ints, shared: Floats) -> Floats:
    """(species): the posterior mean of the variance of x'b + shared, over these columns of x."""
    shift = np.pad(model.shared.law.shift_mean, (0, model.predictor.size - model.predictor.design_size))
    mean = (model.species.mean + shift)[:, columns]
    within = covariance[np.ix_(columns, columns)]
    from_uncertainty = np.tensordot(model.species.covariance[:, columns[:, None], columns], within, 2)
    with_shared = (shared - shared.mean()) @ model.rows.x[:, columns] / len(shared)
    own = np.sum(mean @ within * mean, axis=1) + from_uncertainty
    return np.asarray(own + 2 * mean @ with_shared + shared.var())


def _of_units(model: Model, unit: Ints, shared: Floats) -> Floats:
    effects = model.species.unit_moments()
    sizes = np.bincount(unit)
    shares = sizes / len(unit)
    mean = effects.mean + np.bincount(unit, shared) / sizes
    return np.asarray((mean**2 + effects.variance * (1 - shares)) @ shares - (mean @ shares) ** 2)


def _variances(record: Record) -> dict[str, Floats]:
    """By component, averaged over each species' posterior."""
    model = record.model
    predictor = model.predictor
    covariance = np.atleast_2d(np.cov(model.rows.x.T, ddof=0))
    factors = predictor.factor_columns
    covariance[factors, factors] += np.diag(model.scores.variance.mean(axis=0))
    shared = shared_parts(record)
    components = np.array(_component_of_column(record))
    variances = {}
    fields = [field.label for field in record.design.fields]  # they may have no factors
    for component in dict.fromkeys(components[1:].tolist() + fields):  # the intercept does not vary
        part = shared.get(component, np.zeros(len(predictor)))
        variances[component] = _of_columns(model, covariance, np.flatnonzero(components == component), part)
    if predictor.grouped is not None and predictor.unit is not None:
        label = record.design.random_terms[predictor.grouped].label
        variances[label] = _of_units(model, predictor.unit, shared.get(label, np.zeros(len(predictor))))
    if model.has_sample_effects:
        residuals = model.shared.mean - model.shared.law.expected(predictor)
        of_effect = residuals.var() + model.shared.variance.mean()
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
