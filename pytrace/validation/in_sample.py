"""Judging a fit on its own samples: WAIC, residuals, and what explains each species."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import log_ndtr, ndtri

from pytrace.analysis.blockwise import assemble
from pytrace.engine.model.structure import unit_moments
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.engine.prediction.occurrence import Setting, moments, probabilities, species_spans
from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats, Signs
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.results.fit import Fit, record_of
from pytrace.support.arguments import seed_of
from pytrace.survey import occurrences_of

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


def _signs(record: Record, species: slice) -> Signs:
    present, missing = (
        cells[:, record.seen[species]].toarray()
        for cells in (occurrences_of(record.survey).present, occurrences_of(record.survey).missing)
    )
    return np.asarray((2 * present.astype(np.int8) - 1) * ~missing)


def waic(fit: Fit) -> xr.Dataset:
    """The widely applicable information criterion, with each cell of a seen species as one observation.

    `elpd` is the expected log predictive density (higher is better), `se` its standard error over samples,
    `parameters` the effective number of them, and `waic` is -2 elpd. It is conditional on the samples' effects
    and factor scores, so to compare models that differ in those, use `cross_validate`.

    >>> import pytrace as pt
    >>> fits = [pt.fit(pt.datasets.demo(), formula) for formula in ("~ 1", "~ site + week")]
    >>> bool(pt.waic(fits[1])["waic"] < pt.waic(fits[0])["waic"])
    True
    """
    record = record_of(fit)
    model, setting, weights = record.model, Setting.fitted(record.model), _WEIGHTS / _WEIGHTS.sum()

    def work(span: slice) -> Floats:
        (centre, spread), signs = moments(model, setting, span, model.spread(span)[0]), _signs(record, span)
        logs = log_ndtr(
            signs[..., None] * (centre[..., None] + np.sqrt(np.maximum(spread - 1, 0))[..., None] * _NODES)
        )
        penalty = (logs - (logs @ weights)[..., None]) ** 2 @ weights
        return np.array(
            [
                np.sum(part * (signs != 0), axis=1)
                for part in (log_ndtr(signs * centre / np.sqrt(spread)), penalty)
            ]
        )

    with workers() as team:
        density, penalty = np.sum(list(team.map(work, species_spans(model, 4 * len(setting)))), axis=0)
    each = density - penalty
    totals = {
        "waic": -2 * each.sum(),
        "elpd": each.sum(),
        "se": np.sqrt(len(each) * each.var()),
        "parameters": penalty.sum(),
    }
    return xr.Dataset(totals)


def residuals(fit: Fit, *, seed: int | None = None) -> xr.DataArray:
    """Dunn-Smyth residuals over (sample, species): standard normal if the model is right; NaN where not assessed.

    >>> import pytrace as pt
    >>> round(float(pt.residuals(pt.fit(pt.datasets.demo(), "~ site + week")).std()), 1)
    1.0
    """
    record = record_of(fit)
    setting, stream = Setting.fitted(record.model), fit.seed if seed is None else seed_of(seed)

    def make(span: slice) -> Floats:
        chance, signs = probabilities(record.model, setting, span), _signs(record, span)
        uniform = 1 - generator(stream, Stream.NOISE, span.start, 1).random(chance.shape)
        return np.where(
            signs == 0,
            np.nan,
            -signs * ndtri(np.maximum(uniform * np.where(signs > 0, chance, 1 - chance), 1e-300)),
        )

    values = assemble(make, species_spans(record.model, len(setting)), (len(setting), len(record.species)), 1)
    return xr.DataArray(
        values, {"sample": record.samples, "species": record.species}, ("sample", "species"), "residual"
    )


def _variances(record: Record) -> Iterator[tuple[str, Floats]]:
    """Each component's variance over the fitted samples, averaged over each species' posterior."""
    model, structure, levels = (
        record.model,
        record.model.structure,
        [level.name for level in record.design.levels],
    )
    owners = [column.term for column in record.design.columns]
    owners += [f"(1 | {levels[level]})" for level in structure.column_level if level >= 0]
    owners += ["factors" if level < 0 else f"factors of {levels[level]}" for level in structure.factor_level]
    spread = np.atleast_2d(np.cov(model.x.T, ddof=0))
    spread[model.factor_columns, model.factor_columns] += np.diag(model.hidden.score_variance.mean(axis=0))
    for owner in dict.fromkeys(owners[1:]):
        own = np.flatnonzero(np.array(owners) == owner)
        mean, within = model.mean[:, own], spread[np.ix_(own, own)]
        yield (
            owner,
            np.sum(mean @ within * mean, axis=1)
            + np.tensordot(model.covariance[:, own[:, None], own], within, 2),
        )
    if levels:
        effect, variance, _ = unit_moments(model.mean, model.covariance, model.hidden.unit_terms)
        shares = np.bincount(structure.units[:, structure.largest]) / len(model.x)
        yield (
            f"(1 | {levels[structure.largest]})",
            (effect**2 + variance * (1 - shares)) @ shares - (effect @ shares) ** 2,
        )
    if model.law.variance > 0:
        yield "sample effect", np.full(len(model.mean), model.effect.var() + model.effect_variance.mean())


def variance_partition(fit: Fit) -> xr.DataArray:
    """Over (species, component): the share of the explained variance that each term, level and factor accounts for.

    As in Hmsc, shares add up to 1, and leave out covariances between components and the probit's own noise.

    >>> import pytrace as pt
    >>> list(pt.variance_partition(pt.fit(pt.datasets.demo(), "~ site + week"))["component"].values)
    ['site', 'week', 'sample effect']
    """
    record = record_of(fit)
    with workers(1):
        parts = dict(_variances(record))
    if not parts:
        raise InputError(
            "This model has no covariates or sample effects, so it has no variance to share out."
        )
    values, coords = (
        np.column_stack(list(parts.values())),
        {"species": record.species, "component": np.array(list(parts), dtype=object)},
    )
    return xr.DataArray(values / values.sum(axis=1, keepdims=True), coords, tuple(coords), "share")
