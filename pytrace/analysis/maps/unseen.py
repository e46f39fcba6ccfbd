"""The rate of unseen species (eq. 8.1) in many cells at once.

An exact rate takes a pass over every fitted sample. It is a smooth function of the cell's row, so in a large tile
it is computed at some cells and interpolated to the others.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pytrace.engine.model.fitted import Model
from pytrace.engine.model.rows import Rows
from pytrace.engine.prediction.interpolation import interpolated
from pytrace.engine.prediction.many_rates import as_columns, from_columns, row_points
from pytrace.engine.prediction.unseen import History, Rates
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Workers

MAX_EXACT = 4096
"""Distinct rows. They take a few seconds on a survey of a thousand samples."""


def _max_knots(model: Model) -> float:
    """With more, interpolating a rate would take over half as long as computing it. From timings of five surveys."""
    return (len(model.predictor) + WIDTH) * (model.predictor.size**2 + 50) / 16


def cell_rates(model: Model, rows: Rows, team: Workers) -> Rates:
    """Each cell as if its sample were the next one taken."""
    history = History.of(model)
    unit = np.zeros(len(rows), np.intp)
    if rows.unit is not None:  # taken one at a time, all new units are alike
        unit = np.minimum(rows.unit, model.species.unit_count)
        rows = replace(rows, unit=unit)
    keys = np.column_stack([unit, rows.x, rows.offset, rows.noise])
    _, distinct, of_row = np.unique(keys, axis=0, return_index=True, return_inverse=True)

    def exact(cells: Ints, chosen: Ints | slice = slice(None)) -> Floats:
        return as_columns(history.rates_alone(rows[cells[chosen]], team))

    if len(distinct) <= MAX_EXACT:
        columns = exact(distinct)
    else:
        by_unit = np.split(distinct, np.flatnonzero(np.diff(unit[distinct])) + 1)
        columns = np.vstack(
            [
                interpolated(partial(exact, cells), row_points(model, rows[cells]), _max_knots(model), team)
                for cells in by_unit
            ]
        )
    return from_columns(model, columns[of_row.ravel()])
