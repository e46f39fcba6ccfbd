"""Which cells of a map lie beyond what the survey covered."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pytrace.analysis.interactions import is_extrapolated
from pytrace.formula.fields import Field
from pytrace.formula.values import as_text, from_column
from pytrace.numerics.arrays import Flags, Floats
from pytrace.numerics.geometry import distinct_places, extent
from pytrace.record.record import Record

ROUNDING = 2.0**-23
"""Of a number's size. Rasters are often single precision, which may round a fitted extreme outwards."""
# Judgement calls. A long range must not vouch for land far outside the survey, nor a short one flag every gap.
MAX_REACH = 0.1
"""Of the survey's extent."""
SPACING_QUANTILE = 0.99
"""Of the distances from each sampled place to its nearest neighbour: the least reach."""


def _is_outside(fitted: pd.Series, column: pd.Series) -> Flags:
    """A number beyond the fitted ones, or a level that no fitted sample has."""
    known = from_column(fitted)
    if known.kind == "text":
        return np.asarray(~pd.Index(as_text(column).data).isin(set(known.data)))
    values = from_column(column).data
    margin = ROUNDING * np.abs(known.data).max()
    return np.asarray((values < known.data.min() - margin) | (values > known.data.max() + margin))


def _reach(places: Floats, range_: float) -> float:
    """How far from a sampled place the survey still speaks."""
    to_neighbour = np.ravel(KDTree(places).query(places, [2])[0])
    return max(min(range_, MAX_REACH * extent(places)), float(np.quantile(to_neighbour, SPACING_QUANTILE)))


def _is_far(record: Record, field: Field, cells: pd.DataFrame) -> Flags:
    """A cell that may be at any of the survey's places, or times, is never far."""
    places = distinct_places(field.points(record.covariates))
    points = field.points(cells)
    is_located = ~np.isnan(points).any(axis=1)
    distances = np.zeros(len(cells))
    distances[is_located] = KDTree(places).query(points[is_located])[0]
    return distances > _reach(places, float(record.posterior[f"{field.family}_range"].median()))


def is_extrapolation(record: Record, cells: pd.DataFrame) -> Flags:
    reasons = [is_extrapolated(record, cells)]
    reasons += [_is_outside(record.covariates[name], cells[name]) for name in record.design.covariates]
    reasons += [_is_far(record, field, cells) for field in record.design.fields]
    return np.asarray(np.any(reasons, axis=0))
