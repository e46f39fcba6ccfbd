"""Results by sample have a row for each of the survey's samples, although the model holds only the assessed ones."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.newdata import NewData, predictor_of, samples_of
from pytrace.engine.prediction.samples import Samples, fitted_samples, joined, new_samples
from pytrace.errors import InputError
from pytrace.numerics.arrays import Ints
from pytrace.record.record import Record
from pytrace.survey.survey import occurrences_of, positions

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def samples_to_predict(record: Record, newdata: NewData | None = None) -> tuple[Samples, "pd.Index[Any]"]:
    """As `samples_of`. By default the fitted samples, and after them the unassessed ones, which are like new ones."""
    if newdata is not None or record.unassessed.index.empty:
        return samples_of(record, newdata)
    unassessed = new_samples(record.model, predictor_of(record, record.unassessed))
    return joined(fitted_samples(record.model), unassessed), record.samples.append(record.unassessed.index)


def over_whole_survey(record: Record, result: Labelled) -> Labelled:
    """In the survey's order, and missing for the samples that the result lacks."""
    if record.with_unassessed is None:
        return result
    ids = record.with_unassessed.samples.index
    return result.reindex({dim: ids.rename(dim) for dim in ("sample", "other") if dim in result.dims})


def assessed_positions(record: Record, chosen: Any) -> Ints:
    """Where the assessed ones among some ids, or a mask over the whole survey, are among the model's samples."""
    ids = record.whole_survey.samples.index
    rows = positions(ids, chosen)
    rows = rows[occurrences_of(record.whole_survey).is_sample_assessed[rows]]
    if len(rows) == 0:
        raise InputError("Nothing was assessed in any of the chosen samples.")
    return np.asarray(record.samples.get_indexer(ids[rows]))
