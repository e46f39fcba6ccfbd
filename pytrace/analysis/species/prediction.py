"""Occurrence and richness in fitted or new samples."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from pytrace.analysis.blockwise import assemble
from pytrace.analysis.forecasts.rates import next_sample_factor
from pytrace.analysis.newdata import NewData, seen_positions, setting_of
from pytrace.engine.prediction import occurrence
from pytrace.engine.prediction.conditioning import conditioned
from pytrace.engine.prediction.draws import Draws, blocks
from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Ints, Signs, spans
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, one_of, seed_of, whole
from pytrace.support.progress import progress_bar
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.labels import checked_ids, index_of
from pytrace.survey.matrices import cells_of
from pytrace.survey.survey import positions

MOST_DRAWS = 100_000


def _known_cells(record: Record, given: Any, ids: "pd.Index[Any] | None") -> Signs:
    """(sample, species) signs, matched by id. A table with no sample ids is taken in newdata's order."""
    if ids is None:
        raise InputError("given is for new samples: pass their covariates as newdata.")
    cells, names = cells_of(given.presence if isinstance(given, Survey) else given), index_of(ids, "sample")
    if cells.species is None or (cells.samples is None and cells.values.shape[0] != len(ids)):
        raise InputError("given must have species as its column names, and a row for each sample of newdata.")
    samples = names if cells.samples is None else checked_ids(cells.samples, "sample", "given")
    species = checked_ids(cells.species, "species", "given")
    rows = (
        np.arange(len(ids))
        if cells.samples is None
        else positions(checked_ids(ids, "sample", "newdata"), samples)
    )
    if not (listed := species.isin(occurrences_of(record.survey).species)).all():
        advise(
            f"{(~listed).sum():,} species in given are not in the survey, and say nothing: {listing(species[~listed])}."
        )
    (present, missing), columns = cells.split(samples, species), record.species.get_indexer(species)
    signs = np.zeros((len(ids), len(record.species)), np.int8)
    signs[np.ix_(rows, columns[columns >= 0])] = (
        (2 * present.toarray().astype(np.int8) - 1) * ~missing.toarray()
    )[:, columns >= 0]
    return signs


def _with_known(make: Callable[[slice], Any], signs: Signs, block: slice) -> Any:
    values = make(block)
    values[signs[:, block] > 0], values[signs[:, block] < 0] = 1, 0
    return values


def _some_species(make: Callable[[slice], Any], parts: list[slice], chosen: Ints, _: slice) -> Any:
    """From whole blocks, so that a species has the same draws whichever others are asked for."""
    ordered = np.sort(chosen)
    inside = ((part, ordered[(part.start <= ordered) & (ordered < part.stop)] - part.start) for part in parts)
    values = np.concatenate([make(part)[:, own] for part, own in inside if len(own)], axis=1)
    return values[:, np.searchsorted(ordered, chosen)]


def predict(
    record: Record,
    newdata: NewData | None,
    draws: int | None,
    kind: str,
    seed: int | None,
    progress: bool | None,
    given: Any = None,
    species: Iterable[Any] | None = None,
) -> xr.DataArray:
    one_of("kind", kind, ("probability", "presence"))
    model, (setting, ids) = record.model, setting_of(record, newdata)
    signs = None if given is None else _known_cells(record, given, None if newdata is None else ids)
    if signs is not None:
        with workers(1):
            setting = conditioned(model, setting, signs)
    coords: dict[str, Any] = {"sample": ids, "species": record.species}
    if draws is None and kind == "probability":
        make: Any = partial(occurrence.probabilities, model, setting)
        parts = occurrence.species_spans(model, len(setting))
    else:
        coords["draw"] = np.arange(1 if draws is None else whole("draws", draws, most=MOST_DRAWS))
        drawn = Draws.fresh(model, record.draws.seed if seed is None else seed_of(seed), len(coords["draw"]))
        variance = setting.own_variance if kind == "probability" else setting.effect_variance
        with workers(1):
            offsets = drawn.offsets(setting, variance)
        make = partial(drawn.probabilities if kind == "probability" else drawn.presences, setting, offsets)
        parts = blocks(model)
    if signs is not None:
        make = partial(_with_known, make, signs)
    if species is not None:
        chosen = seen_positions(record, species)
        coords["species"] = record.species[chosen]
        make, parts = partial(_some_species, make, parts, chosen), [slice(0, len(chosen))]
    with progress_bar(progress, "Predicting", len(coords["species"]), "species") as tick:
        shape = tuple(len(labels) for labels in coords.values())
        values = assemble(make, parts, shape, 1, float if kind == "probability" else np.int8, tick)
    result = xr.DataArray(values, coords=coords, dims=tuple(coords), name=kind)
    return result.isel(draw=0, drop=True) if draws is None and kind == "presence" else result


def richness(record: Record, newdata: NewData | None, level: float, progress: bool | None) -> xr.Dataset:
    reach = ndtri((1 + between("level", level, 0, 1)) / 2)
    if advice := record.diagnostics.get("richness_advice"):
        advise(advice)
    (setting, ids), parts = setting_of(record, newdata), []
    with workers() as team, progress_bar(progress, "Richness", len(setting), "samples") as tick:
        for span in spans(len(setting), 512):
            parts.append(occurrence.richness(record.model, setting[span], team))
            tick(span.stop - span.start)
    mean, variance, unseen = (np.concatenate(column) for column in zip(*parts, strict=True))
    with workers() as team:
        x = None if newdata is None else setting.rows.x
        gained = unseen * (next_sample_factor(record, x, np.log(np.maximum(unseen, 1e-300)), team) - 1)
    mean, unseen = mean + gained, unseen + gained
    # The interval is that of a log-normal distribution with this mean and variance.
    spread = np.sqrt(np.log1p((np.sqrt(variance) / np.maximum(mean, 1e-300)) ** 2))
    lower, upper = (mean * np.exp(sign * reach * spread - spread**2 / 2) for sign in (-1, 1))
    arrays = {"estimate": mean, "sd": np.sqrt(variance), "lower": lower, "upper": upper, "unseen": unseen}
    return summarised("expected species per sample", level, {"sample": ids}, **arrays)
