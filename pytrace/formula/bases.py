"""Functions whose meaning is learned from the fitted samples: scale, poly and splines.

Each takes `memory`, which it fills on the fitted samples and only reads afterwards. So a new row's
values never depend on the other new rows.
"""

import numpy as np

from pytrace.formula.values import (
    FALSE,
    TRUE,
    Memory,
    MisuseError,
    NotFiniteError,
    Value,
    any_per_sample,
    constant,
)
from pytrace.numerics.arrays import Floats

MAX_BASIS_SIZE = 200
"""For degree, df and knots. A design matrix may not have more columns than this either."""
MIN_RELATIVE_SPREAD = 1e-14
"""A spread below this share of the centre is some tens of rounding errors, so the covariate counts as constant."""
CUBIC = 3


def _whole_number(option: Value, name: str, minimum: int) -> int:
    value = option.scalar()
    if value not in range(minimum, MAX_BASIS_SIZE + 1):
        raise MisuseError(f"{name} must be a whole number from {minimum} to {MAX_BASIS_SIZE}")
    return int(value)


def _finite_covariate(x: Value) -> Floats:
    if not x.per_sample:
        raise MisuseError("it needs a covariate")
    is_finite = np.isfinite(x.numbers())
    if not is_finite.all():
        raise NotFiniteError(~is_finite)
    return x.data


def _numbered_columns(basis: Floats) -> Value:
    """As in R, the columns' names end in 1, 2 and so on, unless there is only one."""
    n_columns = basis.shape[1]
    if n_columns == 1:
        return Value("number", basis[:, 0])
    suffixes = tuple(str(number) for number in range(1, n_columns + 1))
    return Value("number", basis, suffixes=suffixes)


def _centre(values: Floats, option: Value) -> float:
    """The mean for TRUE, zero for FALSE, or the number given."""
    centre = option.scalar()
    if option.kind == "logical":
        centre *= values.mean()
    return centre


def _spread(values: Floats, centre: float, option: Value) -> float:
    """The root mean square about the centre for TRUE, one for FALSE, or the number given."""
    given = option.scalar()
    if option.kind != "logical":
        return given
    if not given:
        return 1.0
    sum_of_squares = ((values - centre) ** 2).sum()
    degrees_of_freedom = max(len(values) - 1, 1)
    return float(np.sqrt(sum_of_squares / degrees_of_freedom))


def _standardised(values: Floats, memory: Memory) -> Floats:
    centre: float = memory["centre"]
    spread: float = memory["spread"]
    return (values - centre) / spread


def scale(memory: Memory, x: Value, center: Value = TRUE, scale: Value = TRUE) -> Value:
    """R's scale()."""
    values = _finite_covariate(x)
    if not memory:
        centre = _centre(values, center)
        spread = _spread(values, centre, scale)
        if not spread > MIN_RELATIVE_SPREAD * abs(centre):
            raise MisuseError("the covariate is constant, so it cannot be scaled")
        memory.update(centre=centre, spread=spread)
    return Value("number", _standardised(values, memory))


def poly(memory: Memory, x: Value, degree: Value = constant(1), *, raw: Value = FALSE) -> Value:
    """R's poly(): orthogonal polynomials, or plain powers if `raw`."""
    from formulaic.transforms.poly import poly as orthogonal_polynomials  # slow to import, and seldom needed

    values = _finite_covariate(x)
    highest = _whole_number(degree, "degree", minimum=1)
    if raw.scalar():
        powers = np.arange(1, highest + 1)
        return _numbered_columns(values[:, None] ** powers)
    if not memory:
        if highest >= len(np.unique(values)):
            raise MisuseError(
                f"degree {highest} needs at least {highest + 1} different values of the covariate"
            )
        # The basis is the same for any origin and unit; these keep it accurate for UTM coordinates.
        memory.update(centre=values.mean(), spread=values.std(), state={})
    basis = orthogonal_polynomials(_standardised(values, memory), degree=highest, _state=memory["state"])
    return _numbered_columns(np.asarray(basis, dtype=float))


def _first_column(intercept: Value) -> int:
    """B-splines sum to one, so R drops the first of them unless it is asked for an intercept."""
    return 0 if intercept.scalar() else 1


def _n_interior_knots(df: Value | None, min_df: int) -> int:
    """A spline with no interior knot has `min_df` columns, and each knot adds one."""
    if df is None:
        return 0
    return _whole_number(df, "df", minimum=min_df) - min_df


def _knot_sequence(
    values: Floats, degree: int, n_interior: int, knots: Value | None, boundary_knots: Value | None
) -> Floats:
    """The interior knots, at quantiles unless they are given, between degree + 1 copies of each boundary knot."""
    data_range = np.array([values.min(), values.max()])
    boundary = data_range if boundary_knots is None else np.sort(boundary_knots.numbers())
    if any_per_sample(knots, boundary_knots) or len(boundary) != 2:
        raise MisuseError("knots must be fixed numbers, and Boundary.knots two of them")
    if knots is not None and len(knots.data) > MAX_BASIS_SIZE:
        raise MisuseError(f"it takes at most {MAX_BASIS_SIZE} knots")
    lower, upper = boundary

    inside = values[(values >= lower) & (values <= upper)]
    if not len(inside):
        raise MisuseError("no sample lies between the Boundary.knots")
    if knots is None:
        probabilities = np.linspace(0, 1, n_interior + 2)[1:-1]
        interior = np.quantile(inside, probabilities)
    else:
        interior = np.sort(knots.numbers())

    is_interval = np.isfinite(boundary).all() and lower < upper
    is_inside = (interior > lower) & (interior < upper)
    if not (is_interval and is_inside.all()):
        raise MisuseError("the knots must lie strictly inside the covariate's range: lower df, or give knots")
    return np.concatenate([np.full(degree + 1, lower), interior, np.full(degree + 1, upper)])


def _b_splines(knots: Floats, degree: int, points: Floats, derivative: int = 0) -> Floats:
    """(point, spline)."""
    from scipy.interpolate import BSpline

    n_splines = len(knots) - degree - 1
    splines = BSpline(knots, np.eye(n_splines), degree)
    return np.asarray(splines(points, nu=derivative))


def bs(
    memory: Memory,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value = constant(CUBIC),
    intercept: Value = FALSE,
    boundary_knots: Value | None = None,
) -> Value:
    """R's splines::bs(): B-splines."""
    values = _finite_covariate(x)
    spline_degree = _whole_number(degree, "degree", minimum=1)
    first = _first_column(intercept)
    if not memory:
        n_interior = _n_interior_knots(df, min_df=spline_degree + 1 - first)
        memory["knots"] = _knot_sequence(values, spline_degree, n_interior, knots, boundary_knots)
    basis = _b_splines(memory["knots"], spline_degree, values)
    return _numbered_columns(basis[:, first:])


def ns(
    memory: Memory,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value = FALSE,
    boundary_knots: Value | None = None,
) -> Value:
    """R's splines::ns(): natural cubic splines, which have no curvature at either boundary knot."""
    values = _finite_covariate(x)
    first = _first_column(intercept)
    if not memory:
        n_interior = _n_interior_knots(df, min_df=2 - first)  # with no interior knot it is a straight line
        memory["knots"] = _knot_sequence(values, CUBIC, n_interior, knots, boundary_knots)
    sequence = memory["knots"]
    boundary = sequence[[0, -1]]

    # Beyond a boundary knot, each spline follows its tangent there.
    nearest = np.clip(values, *boundary)
    heights = _b_splines(sequence, CUBIC, nearest)
    slopes = _b_splines(sequence, CUBIC, nearest, derivative=1)
    basis = heights + (values - nearest)[:, None] * slopes

    # The first two columns of Q span the two constraints, so the others span the splines that meet them.
    curvatures = _b_splines(sequence, CUBIC, boundary, derivative=2)
    rotation = np.linalg.qr(curvatures[:, first:].T, mode="complete").Q
    return _numbered_columns(basis[:, first:] @ rotation[:, 2:])
