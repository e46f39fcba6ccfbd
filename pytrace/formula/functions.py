"""The functions and operators that a formula may use. Any other name is refused."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pytrace.errors import listing
from pytrace.formula import bases
from pytrace.formula.bases import NO, YES, Memory
from pytrace.formula.values import Kind, MisuseError, Value, constant, is_number

Function = Callable[..., Value]
"""Takes a `Memory` of its own, then the arguments. R's `na.rm` is spelt `na_rm`."""


def _per_sample(*values: Value) -> bool:
    varying = any(value.per_sample for value in values)
    lengths = {len(value.data) for value in values if not value.per_sample} - {1}
    if len(lengths) > (not varying):
        raise MisuseError("its arguments differ in length")
    return varying


def _elementwise(
    operation: Callable[..., Any], kind: Kind = "number", arity: tuple[int, ...] = (1,)
) -> Function:
    def apply(memory: Memory, *values: Value) -> Value:
        if len(values) not in arity:
            raise MisuseError(f"it takes {' or '.join(map(str, arity))} argument(s)")
        varying = _per_sample(*values)
        result = np.asarray(operation(*(value.numbers() for value in values)), dtype=float)
        for value in values:
            result = np.where(value.missing, np.nan, result)
        return Value(kind, result, varying)

    return apply


def _comparison(operation: np.ufunc) -> Function:
    def apply(memory: Memory, left: Value, right: Value) -> Value:
        if "text" in (left.kind, right.kind):
            scale = next((value.levels for value in (left, right) if value.ordered), None)
            if scale is None and operation not in (np.equal, np.not_equal):
                raise MisuseError("text and unordered factors can only be compared with == and !=")
            scale = scale or tuple({*left.labels(), *right.labels()} - {None})
            left, right = (
                _as_numeric({}, replace(v, kind="text", data=v.labels(), levels=scale)) for v in (left, right)
            )
        return _elementwise(operation, "logical", (2,))(memory, left, right)

    return apply


def _logic(decisive: float) -> Function:
    """`&` and `|`, where one decisive side settles the matter even if the other is missing."""

    def apply(memory: Memory, left: Value, right: Value) -> Value:
        varying = _per_sample(left, right)
        a, b = np.abs(np.sign(left.numbers())), np.abs(np.sign(right.numbers()))
        return Value("logical", np.where((a == decisive) | (b == decisive), decisive, a * b), varying)

    return apply


def _summary(operation: Callable[..., Any]) -> Function:
    def apply(memory: Memory, x: Value, *, na_rm: Value = NO) -> Value:
        if not memory:
            values = x.numbers()[~x.missing] if na_rm.scalar() else x.numbers()
            if x.per_sample and not na_rm.scalar() and x.missing.any():
                raise bases.NotFiniteError(x.missing)
            memory["value"] = float(operation(values)) if len(values) else np.nan
        return constant(memory["value"])

    return apply


def _log(memory: Memory, x: Value, base: Value = constant(2.718281828459045)) -> Value:
    return _elementwise(lambda a, b: np.log(a) / np.log(b), arity=(2,))(memory, x, base)


def _round(memory: Memory, x: Value, digits: Value = constant(0)) -> Value:
    places = int(np.clip(digits.scalar(), -300, 300))
    return _elementwise(lambda values: [round(float(v), places) for v in values])(memory, x)


def _combine(memory: Memory, first: Value, *rest: Value) -> Value:
    values = (first, *rest)
    if any(value.per_sample for value in values):
        raise MisuseError("it joins fixed values only")
    if any(value.kind == "text" for value in values):
        return Value("text", np.concatenate([value.labels() for value in values]), per_sample=False)
    return Value(
        first.kind if all(v.kind == first.kind for v in rest) else "number",
        np.concatenate([value.data for value in values]),
        per_sample=False,
    )


def _sequence(memory: Memory, first: Value, last: Value) -> Value:
    start, span = first.scalar(), last.scalar() - first.scalar()
    if abs(span) > 10_000:
        raise MisuseError("the sequence is too long")
    return Value("number", start + np.sign(span) * np.arange(int(abs(span)) + 1), per_sample=False)


def _among(memory: Memory, x: Value, table: Value) -> Value:
    if table.per_sample:
        raise MisuseError("its right side must be fixed values, as in c(1, 2)")
    wanted = set(table.labels())
    found = [np.nan if label is None else float(label in wanted) for label in x.labels()]
    return Value("logical", np.array(found), x.per_sample)


def _ifelse(memory: Memory, test: Value, yes: Value, no: Value) -> Value:
    varying, chosen = _per_sample(test, yes, no), test.numbers() != 0
    if "text" in (yes.kind, no.kind):
        gap: Any = None
        return Value(
            "text", np.where(test.missing, gap, np.where(chosen, yes.labels(), no.labels())), varying
        )
    picked = np.where(test.missing, np.nan, np.where(chosen, yes.numbers(), no.numbers()))
    return Value(yes.kind if yes.kind == no.kind else "number", picked, varying)


def _as_numeric(memory: Memory, x: Value) -> Value:
    """As in R, a factor gives the positions of its levels, and text is read as numbers."""
    if x.kind != "text":
        return replace(x, kind="number")
    codes = (
        {level: k + 1.0 for k, level in enumerate(x.levels)}
        if x.levels is not None
        else {text: float(text) for text in x.data[~x.missing] if is_number(text)}
    )
    return Value("number", np.array([codes.get(label, np.nan) for label in x.data]), x.per_sample)


def _factor(
    memory: Memory,
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    ordered: Value | None = None,
) -> Value:
    if not memory:
        if any(option is not None and option.per_sample for option in (levels, labels)):
            raise MisuseError('levels and labels must be fixed values, as in c("a", "b")')
        given = tuple(levels.labels()) if levels else x.natural_levels()
        names = tuple(labels.labels()) if labels else given
        if len(set(given)) < len(given) or len(names) != len(given):
            raise MisuseError("levels must all differ, and labels must be as many as levels")
        memory["names"] = dict(zip(given, names, strict=True))
    known = memory["names"]
    if unknown := [label for label in dict.fromkeys(x.labels()) if label is not None and label not in known]:
        raise MisuseError(f"{listing(unknown)} is not among the levels {listing(known, 10)}")
    data = np.array([known.get(label) for label in x.labels()], dtype=object)
    is_ordered = bool(ordered.scalar()) if ordered else x.ordered
    return Value("text", data, x.per_sample, tuple(dict.fromkeys(known.values())), is_ordered)


def _as_factor(memory: Memory, x: Value) -> Value:
    return x if x.levels is not None else _factor(memory, x)


def _ordered(memory: Memory, x: Value, levels: Value | None = None, labels: Value | None = None) -> Value:
    return _factor(memory, x, levels, labels, YES)


def _relevel(memory: Memory, x: Value, ref: Value) -> Value:
    factor = _as_factor(memory, x)
    levels = factor.levels or ()
    if factor.ordered or ref.per_sample or len(ref.data) != 1:
        raise MisuseError("it takes an unordered factor and one level")
    first = ref.data[0]
    if ref.kind != "text" and first in range(1, len(levels) + 1):
        first = levels[int(first) - 1]
    if first not in levels:
        raise MisuseError(f"ref must be one of the levels {listing(levels, 10)}, in quotes")
    return replace(factor, levels=(first, *(level for level in levels if level != first)))


_MATHS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh", "floor", "trunc")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "asinh": np.arcsinh, "ceiling": np.ceil},
    **{"qlogis": special.logit, "plogis": special.expit, "qnorm": special.ndtri, "pnorm": special.ndtr},
}
_BINARY: dict[str, Callable[..., Any]] = {
    **{"*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod, "%/%": np.floor_divide},
    **{"pmin": np.minimum, "pmax": np.maximum},
}
_COMPARISONS = {"==": np.equal, "!=": np.not_equal, "<": np.less, ">": np.greater}
_COMPARISONS |= {"<=": np.less_equal, ">=": np.greater_equal}
_SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
}

FUNCTIONS: dict[str, Function] = {
    **{name: _elementwise(operation) for name, operation in _MATHS.items()},
    **{name: _elementwise(operation, arity=(2,)) for name, operation in _BINARY.items()},
    **{name: _comparison(operation) for name, operation in _COMPARISONS.items()},
    **{name: _summary(operation) for name, operation in _SUMMARIES.items()},
    "sd": _summary(lambda values: np.std(values, ddof=1) if len(values) > 1 else np.nan),
    "+": _elementwise(lambda a, b=0.0: a + b, arity=(1, 2)),
    "-": _elementwise(lambda a, b=None: -a if b is None else a - b, arity=(1, 2)),
    "!": _elementwise(np.logical_not, "logical"),
    "&": _logic(0.0),
    "|": _logic(1.0),
    ":": _sequence,
    "%in%": _among,
    **dict.fromkeys(["(", "I", "offset"], lambda memory, x: x),
    "c": _combine,
    "log": _log,
    "round": _round,
    "ifelse": _ifelse,
    "is.na": lambda memory, x: Value("logical", np.asarray(pd.isna(x.labels()), dtype=float), x.per_sample),
    "as.numeric": _as_numeric,
    "as.integer": lambda memory, x: _elementwise(np.trunc)(memory, _as_numeric(memory, x)),
    "as.character": lambda memory, x: Value("text", x.labels(), x.per_sample),
    "factor": _factor,
    "as.factor": _as_factor,
    "ordered": _ordered,
    "relevel": _relevel,
    "scale": bases.scale,
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
}
