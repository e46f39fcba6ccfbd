"""Each species' occurrence in fitted or new samples."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.blockwise import assemble
from pytrace.analysis.newdata import NewData
from pytrace.analysis.relatives.never_seen import advise_on_seen, names_asked, never_seen, trait_table
from pytrace.analysis.whole_survey import over_whole_survey, samples_to_predict
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.prediction.conditioning import conditioned
from pytrace.engine.prediction.draws import BLOCK, MAX_DRAWS, Draws, blocks
from pytrace.engine.prediction.occurrence import probabilities, species_spans
from pytrace.engine.prediction.samples import Samples
from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Ints, Signs, spans
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.support.arguments import one_of, whole
from pytrace.support.progress import progress_bar
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.labels import checked_ids, index_of
from pytrace.survey.matrices import cells_of
from pytrace.survey.occurrences import Occurrences
from pytrace.survey.row_numbers import advise_on_series
from pytrace.survey.survey import positions


class _Blockwise(NamedTuple):
    """A result that is made one block of species at a time."""

    make: Callable[[slice], Any]
    blocks: list[slice]


def _known_cells(record: Record, given: Any, ids: "pd.Index[Any]") -> Signs:
    """(sample, species) signs, matched by id. A table with no sample ids is taken in newdata's order."""
    cells = cells_of(given.presence if isinstance(given, Survey) else given)
    if cells.species is None or (cells.samples is None and cells.values.shape[0] != len(ids)):
        raise InputError("given must have species as its column names, and a row for each sample of newdata.")
    species = checked_ids(cells.species, "species", "given")
    if cells.samples is None:
        samples = index_of(ids, "sample")
        if isinstance(given, pd.DataFrame):
            advise_on_series(given.index, samples, "given", by_number=False)
        rows = np.arange(len(ids))
    else:
        samples = checked_ids(cells.samples, "sample", "given")
        planned = checked_ids(ids, "sample", "newdata")
        rows = positions(planned, samples)
        advise_on_series(cells.samples, planned, "given", by_number=True)
    strangers = species[~species.isin(occurrences_of(record.survey).species)]
    if len(strangers):
        advise(
            f"{len(strangers):,} species in given are not in the survey, and say nothing: {listing(strangers)}."
        )
    present, missing = cells.split(samples, species)
    columns = record.species.get_indexer(species)
    is_seen = columns >= 0
    signs = np.zeros((len(ids), len(record.species)), np.int8)
    signs[np.ix_(rows, columns[is_seen])] = Occurrences(present, missing, samples, species).signs()[
        :, is_seen
    ]
    return signs


def _with_further(record: Record, names: "pd.Index[Any]", traits: pd.DataFrame | None) -> tuple[Model, Ints]:
    """The model, with any of these species that were never seen after its own; and where they all are in it."""
    model = record.model
    advise_on_seen(record, names, traits)
    further = names[~names.isin(record.species)]
    if len(further):
        with workers(1):
            model = replace(
                model, species=Posteriors.concatenate([model.species, never_seen(record, further, traits)])
            )
    return model, record.species.append(further).get_indexer(names)


def _and_further(seen: list[slice], model: Model) -> list[slice]:
    """Further species have blocks of their own, so that they leave the seen ones' draws as they are."""
    start = seen[-1].stop
    return seen + [
        slice(start + span.start, start + span.stop) for span in spans(len(model.species) - start, BLOCK)
    ]


def _expected(model: Model, samples: Samples) -> _Blockwise:
    return _Blockwise(lambda block: probabilities(model, samples, block), species_spans(model, len(samples)))


def _drawn(draws: Draws, samples: Samples, kind: str, seen: list[slice]) -> _Blockwise:
    """A new sample's probabilities are averaged over its effect, and its presences share a drawn one."""
    with workers(1):
        offsets = draws.offsets(samples, whole=kind == "presence")
    make = draws.probabilities if kind == "probability" else draws.presences
    return _Blockwise(lambda block: make(samples, offsets, block), _and_further(seen, draws.model))


def _with_known(result: _Blockwise, signs: Signs) -> _Blockwise:
    def make(block: slice) -> Any:
        values = result.make(block)
        values[signs[:, block] > 0] = 1
        values[signs[:, block] < 0] = 0
        return values

    return _Blockwise(make, result.blocks)


def _of_species(result: _Blockwise, chosen: Ints) -> _Blockwise:
    """From whole blocks, so that a species has the same draws whichever others are asked for."""
    ordered = np.sort(chosen)

    def make(_: slice) -> Any:
        parts = []
        for block in result.blocks:
            inside = ordered[(block.start <= ordered) & (ordered < block.stop)]
            if len(inside):
                parts.append(result.make(block)[:, inside - block.start])
        return np.concatenate(parts, axis=1)[:, np.searchsorted(ordered, chosen)]

    return _Blockwise(make, [slice(0, len(chosen))])


def predict(
    record: Record,
    newdata: NewData | None,
    draws: int | None,
    kind: str,
    seed: int | None,
    progress: bool | None,
    given: Any = None,
    species: Iterable[Any] | None = None,
    traits: Any = None,
) -> xr.DataArray:
    one_of("kind", kind, ("probability", "presence"))
    samples, ids = samples_to_predict(record, newdata)
    coords: dict[str, Any] = {"sample": ids, "species": record.species}
    table = trait_table(record, traits)
    names = names_asked(record, species, table)
    model, chosen = (record.model, None) if names is None else _with_further(record, names, table)
    signs = None
    if given is not None:
        if newdata is None:
            raise InputError("given is for new samples: pass their covariates as newdata.")
        signs = _known_cells(record, given, ids)
        with workers(1):
            samples = conditioned(record.model, samples, signs)

    if draws is None and kind == "probability":
        result = _expected(model, samples)
    else:
        count = 1 if draws is None else whole("draws", draws, most=MAX_DRAWS)
        coords["draw"] = np.arange(count)
        result = _drawn(Draws.fresh(model, record.seed_or(seed), count), samples, kind, blocks(record.model))
    if signs is not None:
        result = _with_known(result, np.pad(signs, ((0, 0), (0, len(model.species) - len(record.species)))))
    if chosen is not None:
        coords["species"] = names
        result = _of_species(result, chosen)

    shape = tuple(len(labels) for labels in coords.values())
    dtype = float if kind == "probability" else np.int8
    with progress_bar(progress, "Predicting", len(coords["species"]), "species") as tick:
        values = assemble(result.make, result.blocks, shape, 1, dtype, tick)
    array = xr.DataArray(values, coords=coords, dims=tuple(coords), name=kind)
    if newdata is None:
        array = over_whole_survey(record, array)
    return array.isel(draw=0, drop=True) if draws is None and kind == "presence" else array
