"""Functions whose meaning is learned from the fitted samples: scale, poly and splines.

Each takes `memory`, which it fills on the fitted samples and only reads afterwards. So a new row's
values never depend on the other new rows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrace.formula.values import MisuseError, Value, constant

Memory = dict[str, Any]
Floats = NDArray[np.float64]
YES, NO = constant(True), constant(False)


def _whole(option: Value, name: str, least: int) -> int:
    value = option.scalar()
    if value not in range(least, 201):
        raise MisuseError(f"{name} must be a whole number from {least} to 200")
    return int(value)


def _complete(x: Value) -> Floats:
    if not x.per_sample:
        raise MisuseError("it needs a covariate")
    if not np.isfinite(x.numbers()).all():
        raise NotFiniteError(~np.isfinite(x.data))
    return x.data


class NotFiniteError(Exception):
    """These rows hold values that would spoil a basis for all the others."""

    def __init__(self, rows: NDArray[np.bool_]) -> None:
        self.rows = rows


def _columns(matrix: Floats) -> Value:
    count = matrix.shape[1]
    return (
        Value("number", matrix[:, 0])
        if count == 1
        else Value("number", matrix, suffixes=tuple(str(k + 1) for k in range(count)))
    )


def scale(memory: Memory, x: Value, center: Value = YES, scale: Value = YES) -> Value:
    values = _complete(x)
    if not memory:
        middle = center.scalar() * (values.mean() if center.kind == "logical" else 1.0)
        spread = scale.scalar()
        if scale.kind == "logical":
            spread = np.sqrt(((values - middle) ** 2).sum() / max(len(values) - 1, 1)) if spread else 1.0
        if not spread > 1e-14 * abs(middle):
            raise MisuseError("the covariate is constant, so it cannot be scaled")
        memory.update(middle=middle, spread=spread)
    return Value("number", (values - memory["middle"]) / memory["spread"])


def poly(memory: Memory, x: Value, degree: Value = constant(1), *, raw: Value = NO) -> Value:
    from formulaic.transforms.poly import poly as orthogonal  # slow to import, and seldom needed

    values, count = _complete(x), _whole(degree, "degree", 1)
    if raw.scalar():
        return _columns(values[:, None] ** np.arange(1, count + 1))
    if not memory:
        if count >= len(np.unique(values)):
            raise MisuseError(f"degree {count} needs at least {count + 1} different values of the covariate")
        # The basis is the same for any origin and unit; these keep it accurate for UTM coordinates.
        memory.update(middle=values.mean(), spread=values.std(), state={})
    standard = (values - memory["middle"]) / memory["spread"]
    return _columns(np.asarray(orthogonal(standard, degree=count, _state=memory["state"]), dtype=float))


def _knots(values: Floats, inner: int, knots: Value | None, boundary: Value | None, degree: int) -> Floats:
    ends = np.sort(boundary.numbers()) if boundary else np.array([values.min(), values.max()])
    if any(option is not None and option.per_sample for option in (knots, boundary)) or len(ends) != 2:
        raise MisuseError("knots must be fixed numbers, and Boundary.knots two of them")
    inside = values[(values >= ends[0]) & (values <= ends[1])]
    if not len(inside):
        raise MisuseError("no sample lies between the Boundary.knots")
    middle = np.sort(knots.numbers()) if knots else np.quantile(inside, np.linspace(0, 1, inner + 2)[1:-1])
    if not (
        np.isfinite(ends).all() and ends[0] < ends[1] and ((middle > ends[0]) & (middle < ends[1])).all()
    ):
        raise MisuseError("the knots must lie strictly inside the covariate's range: lower df, or give knots")
    return np.concatenate([[ends[0]] * (degree + 1), middle, [ends[1]] * (degree + 1)])


def _splines(knots: Floats, degree: int, at: Floats, derivative: int = 0) -> Floats:
    from scipy.interpolate import BSpline

    return np.asarray(BSpline(knots, np.eye(len(knots) - degree - 1), degree)(at, nu=derivative))


def bs(
    memory: Memory,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value = constant(3),
    intercept: Value = NO,
    boundary_knots: Value | None = None,
) -> Value:
    values, order, skip = _complete(x), _whole(degree, "degree", 1), 0 if intercept.scalar() else 1
    if not memory:
        least = order + 1 - skip
        memory["knots"] = _knots(
            values, _whole(df, "df", least) - least if df else 0, knots, boundary_knots, order
        )
    return _columns(_splines(memory["knots"], order, values)[:, skip:])


def ns(
    memory: Memory,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value = NO,
    boundary_knots: Value | None = None,
) -> Value:
    """Cubic B-splines, rotated onto those with no curvature at either end, and straight beyond the ends."""
    values, skip = _complete(x), 0 if intercept.scalar() else 1
    if not memory:
        least = 2 - skip
        memory["knots"] = _knots(
            values, _whole(df, "df", least) - least if df else 0, knots, boundary_knots, 3
        )
    grid = memory["knots"]
    nearest = np.clip(values, grid[0], grid[-1])
    basis = _splines(grid, 3, nearest) + (values - nearest)[:, None] * _splines(grid, 3, nearest, 1)
    rotation = np.linalg.qr(_splines(grid, 3, grid[[0, -1]], 2)[:, skip:].T, mode="complete").Q
    return _columns(basis[:, skip:] @ rotation[:, 2:])
