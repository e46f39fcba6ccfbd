"""The functions and operators that a formula may use. Any other name is refused."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pytrace.formula import bases, factor_functions
from pytrace.formula.values import (
    FALSE,
    Kind,
    Memory,
    MisuseError,
    NotFiniteError,
    Value,
    any_per_sample,
    constant,
)

Function = Callable[..., Value]
"""Takes a `Memory` of its own, then the arguments.

A formula may give arguments by name, so the parameters have R's names. R's `na.rm` is spelt `na_rm`.
"""

MAX_SEQUENCE_SPAN = 10_000
"""For a:b and c(). Ample for levels or knots, while a slip such as 1:1e9 cannot fill the memory."""
MAX_ROUNDING_DIGITS = 300
"""On either side of the point. Floats end near 1e308, so more could overflow."""


def _check_lengths(*values: Value) -> None:
    """Only a single value is recycled, where R would repeat any shorter vector."""
    fixed_lengths = {len(value.data) for value in values if not value.per_sample}
    vector_lengths = fixed_lengths - {1}
    allowed = 0 if any_per_sample(*values) else 1
    if len(vector_lengths) > allowed:
        raise MisuseError("its arguments differ in length")


def _apply_elementwise(operation: Callable[..., Any], *values: Value, kind: Kind = "number") -> Value:
    """The result is missing wherever an argument is."""
    _check_lengths(*values)
    operands = [value.numbers() for value in values]
    result = np.asarray(operation(*operands), dtype=float)
    for value in values:
        result = np.where(value.missing, np.nan, result)
    return Value(kind, result, any_per_sample(*values))


def _elementwise(
    operation: Callable[..., Any], kind: Kind = "number", arity: tuple[int, ...] = (1,)
) -> Function:
    """A formula's function from one on arrays. `arity` lists the numbers of arguments that it accepts."""

    def apply(memory: Memory, *values: Value) -> Value:
        if len(values) not in arity:
            counts = " or ".join(map(str, arity))
            raise MisuseError(f"it takes {counts} argument(s)")
        return _apply_elementwise(operation, *values, kind=kind)

    return apply


def _binary(operation: Callable[..., Any]) -> Function:
    return _elementwise(operation, arity=(2,))


def _plus(left: Any, right: Any = 0.0) -> Any:
    return left + right


def _minus(left: Any, right: Any = None) -> Any:
    return -left if right is None else left - right


def _common_levels(left: Value, right: Value, needs_order: bool) -> tuple[str, ...]:
    """The levels by whose positions two texts are compared."""
    levels = None
    if left.ordered:
        levels = left.levels
    elif right.ordered:
        levels = right.levels
    if levels is None and needs_order:
        raise MisuseError("text and unordered factors can only be compared with == and !=")
    if levels:
        return levels
    labels = {*left.labels(), *right.labels()}
    return tuple(labels - {None})


def _positions(value: Value, levels: tuple[str, ...]) -> Value:
    as_factor = replace(value, kind="text", data=value.labels(), levels=levels)
    return factor_functions.as_numeric({}, as_factor)


def _comparison(operation: np.ufunc) -> Function:
    needs_order = operation not in (np.equal, np.not_equal)

    def apply(memory: Memory, left: Value, right: Value) -> Value:
        if "text" in (left.kind, right.kind):
            levels = _common_levels(left, right, needs_order)
            left = _positions(left, levels)
            right = _positions(right, levels)
        return _apply_elementwise(operation, left, right, kind="logical")

    return apply


def _truth(value: Value) -> Any:
    """0 for zero, 1 for any other number, and NaN where it is missing."""
    return np.abs(np.sign(value.numbers()))


def _logic(decisive: float) -> Function:
    """`&` and `|`, where one decisive side settles the matter even if the other is missing."""

    def apply(memory: Memory, left: Value, right: Value) -> Value:
        _check_lengths(left, right)
        left_truth = _truth(left)
        right_truth = _truth(right)
        is_settled = (left_truth == decisive) | (right_truth == decisive)
        # Elsewhere the sides agree or one is missing, and their product is right in both cases.
        result = np.where(is_settled, decisive, left_truth * right_truth)
        return Value("logical", result, any_per_sample(left, right))

    return apply


def _summary(operation: Callable[..., Any]) -> Function:
    """A function such as mean(), which keeps for new data the value that it had in the fitted samples."""

    def apply(memory: Memory, x: Value, *, na_rm: Value = FALSE) -> Value:
        if not memory:
            drops_missing = na_rm.scalar()
            values = x.numbers()
            if drops_missing:
                values = values[~x.missing]
            elif x.per_sample and x.missing.any():
                raise NotFiniteError(x.missing)
            memory["value"] = float(operation(values)) if len(values) else np.nan
        return constant(memory["value"])

    return apply


def _standard_deviation(values: Any) -> Any:
    return np.std(values, ddof=1) if len(values) > 1 else np.nan


def _identity(memory: Memory, x: Value) -> Value:
    return x


def _log(memory: Memory, x: Value, base: Value = constant(math.e)) -> Value:
    return _apply_elementwise(lambda values, radix: np.log(values) / np.log(radix), x, base)


def _round(memory: Memory, x: Value, digits: Value = constant(0)) -> Value:
    places = int(np.clip(digits.scalar(), -MAX_ROUNDING_DIGITS, MAX_ROUNDING_DIGITS))
    return _apply_elementwise(lambda values: [round(float(value), places) for value in values], x)


def _common_kind(*values: Value) -> Kind:
    """Of values that are not text: one number among logicals makes numbers of them all."""
    return "logical" if all(value.kind == "logical" for value in values) else "number"


def _combine(memory: Memory, first: Value, *rest: Value) -> Value:
    """R's c()."""
    values = (first, *rest)
    if any_per_sample(*values):
        raise MisuseError("it joins fixed values only")
    if sum(len(value.data) for value in values) > MAX_SEQUENCE_SPAN + 1:
        raise MisuseError("the sequence is too long")
    if any(value.kind == "text" for value in values):
        labels = np.concatenate([value.labels() for value in values])
        return Value("text", labels, per_sample=False)
    numbers = np.concatenate([value.data for value in values])
    return Value(_common_kind(*values), numbers, per_sample=False)


def _sequence(memory: Memory, first: Value, last: Value) -> Value:
    """R's first:last, which may count down."""
    start = first.scalar()
    span = last.scalar() - start
    if abs(span) > MAX_SEQUENCE_SPAN:
        raise MisuseError("the sequence is too long")
    steps = np.arange(int(abs(span)) + 1)
    return Value("number", start + np.sign(span) * steps, per_sample=False)


def _is_in(memory: Memory, x: Value, table: Value) -> Value:
    """R's %in%, except that a missing value stays missing."""
    if table.per_sample:
        raise MisuseError("its right side must be fixed values, as in c(1, 2)")
    wanted = set(table.labels())
    found = [np.nan if label is None else float(label in wanted) for label in x.labels()]
    return Value("logical", np.array(found), x.per_sample)


def _ifelse(memory: Memory, test: Value, yes: Value, no: Value) -> Value:
    _check_lengths(test, yes, no)
    per_sample = any_per_sample(test, yes, no)
    is_true = test.numbers() != 0
    if "text" in (yes.kind, no.kind):
        labels = np.where(is_true, yes.labels(), no.labels())
        missing_label: Any = None
        return Value("text", np.where(test.missing, missing_label, labels), per_sample)
    numbers = np.where(is_true, yes.numbers(), no.numbers())
    return Value(_common_kind(yes, no), np.where(test.missing, np.nan, numbers), per_sample)


def _is_na(memory: Memory, x: Value) -> Value:
    is_missing = pd.isna(x.labels())
    return Value("logical", np.asarray(is_missing, dtype=float), x.per_sample)


def _as_integer(memory: Memory, x: Value) -> Value:
    return _apply_elementwise(np.trunc, factor_functions.as_numeric(memory, x))


def _as_character(memory: Memory, x: Value) -> Value:
    return Value("text", x.labels(), x.per_sample)


FUNCTIONS: dict[str, Function] = {
    # Arithmetic
    "+": _elementwise(_plus, arity=(1, 2)),
    "-": _elementwise(_minus, arity=(1, 2)),
    "*": _binary(np.multiply),
    "/": _binary(np.divide),
    "^": _binary(np.power),
    "%%": _binary(np.mod),
    "%/%": _binary(np.floor_divide),
    "pmin": _binary(np.minimum),
    "pmax": _binary(np.maximum),
    # Transformations
    "abs": _elementwise(np.abs),
    "sign": _elementwise(np.sign),
    "sqrt": _elementwise(np.sqrt),
    "exp": _elementwise(np.exp),
    "expm1": _elementwise(np.expm1),
    "log": _log,
    "log2": _elementwise(np.log2),
    "log10": _elementwise(np.log10),
    "log1p": _elementwise(np.log1p),
    "sin": _elementwise(np.sin),
    "cos": _elementwise(np.cos),
    "tan": _elementwise(np.tan),
    "tanh": _elementwise(np.tanh),
    "asin": _elementwise(np.arcsin),
    "acos": _elementwise(np.arccos),
    "atan": _elementwise(np.arctan),
    "asinh": _elementwise(np.arcsinh),
    "qlogis": _elementwise(special.logit),
    "plogis": _elementwise(special.expit),
    "qnorm": _elementwise(special.ndtri),
    "pnorm": _elementwise(special.ndtr),
    # Rounding
    "round": _round,
    "floor": _elementwise(np.floor),
    "ceiling": _elementwise(np.ceil),
    "trunc": _elementwise(np.trunc),
    # Comparisons and logic
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "<": _comparison(np.less),
    ">": _comparison(np.greater),
    "<=": _comparison(np.less_equal),
    ">=": _comparison(np.greater_equal),
    "!": _elementwise(np.logical_not, kind="logical"),
    "&": _logic(decisive=0.0),
    "|": _logic(decisive=1.0),
    "%in%": _is_in,
    "ifelse": _ifelse,
    "is.na": _is_na,
    # Summaries of the fitted samples
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "min": _summary(np.min),
    "max": _summary(np.max),
    "sd": _summary(_standard_deviation),
    # Fixed values
    "c": _combine,
    ":": _sequence,
    # These shape the formula's terms, and leave values alone
    "(": _identity,
    "I": _identity,
    "offset": _identity,
    # Conversions and factors
    "as.numeric": factor_functions.as_numeric,
    "as.integer": _as_integer,
    "as.character": _as_character,
    "as.factor": factor_functions.as_factor,
    "factor": factor_functions.factor,
    "ordered": factor_functions.ordered,
    "relevel": factor_functions.relevel,
    # Bases
    "scale": bases.scale,
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
}
