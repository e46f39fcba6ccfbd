"""Formulas: from text to the scaled design and the random terms' bases, at the fitted samples and at new ones."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from fuzzing.mutation import ODD_TEXT, mostly, mutated, rarely
from fuzzing.search import Target
from pytrace.formula import build_design
from pytrace.formula.functions import FUNCTIONS
from pytrace.formula.scaling import report_aliases, standardise

_ROW = np.arange(12)
SAMPLES = pd.DataFrame(
    {
        "x": np.sqrt(_ROW + 1),
        "y": 41 + np.cos(_ROW) * 40,
        "week": 1 + _ROW % 5,
        "soil pH": 4 + _ROW / 3,
        "site": np.resize(["a", "b", "c"], 12),
        "plot": np.repeat(["p", "q", "r", "s"], 3),
        "grade": pd.Categorical(np.resize(["lo", "hi"], 12), ["lo", "mid", "hi"], ordered=True),
        "wet": _ROW % 2 == 0,
        "day": pd.date_range("2020-01-01", periods=12, freq="17D"),
        "iso": [f"2021-03-{day + 1:02}" for day in _ROW],
        "gap": np.where(_ROW == 3, np.nan, _ROW),
        "one": 1.0,
        "huge": (_ROW - 6) * 2.5e307,
        "tiny": _ROW * 1e-310,
        "spike": np.where(_ROW == 0, -1e30, _ROW),
        "id": [f"s{row}" for row in _ROW],
        "a`b": _ROW**2,
    }
)
NEW = SAMPLES.iloc[:3].assign(x=[0.5, 2, 1e6], y=[0.1, 3, 85], plot=["p", "new", None])

_NUMERIC = ("x", "y", "week", "`soil pH`", "x", "y", "day")
_FACTORS = ("site", "plot", "grade", "wet")
_ODD_NAMES = (
    "gap",
    "one",
    "huge",
    "tiny",
    "spike",
    "id",
    "iso",
    "`a\\`b`",
    ".",
    "T",
    "pi",
    "total_count",
    "absent",
    "` `",
)
_ODD_NUMBERS = (
    "0",
    "-1",
    "0.5",
    "99",
    "200",
    "201",
    "1e4",
    "1e9",
    "1e30",
    "1e99",
    "1e155",
    "1e308",
    "1e999",
    "1e-320",
)
_ODD_CONSTANTS = (
    *_ODD_NUMBERS,
    "Inf",
    "TRUE",
    "FALSE",
    "3L",
    '"a"',
    '""',
    "c(1, 2)",
    "1:3",
    "1:10000",
    "0/0",
    "c(1, 0/0)",
)
_FUNCTIONS = [name for name in FUNCTIONS if name[0].isalpha()]
_OPERATORS = [name for name in FUNCTIONS if not name[0].isalpha() and name not in "(!"]
_KEYWORDS = (
    "x",
    "k",
    "degree",
    "df",
    "knots",
    "raw",
    "levels",
    "labels",
    "ref",
    "memory",
    "period",
    "factors",
)

# V stands for an expression, F for a factor, N for a constant, and G for a grouping.
_EXPRESSIONS = (
    *("log(V)", "log(V, N)", "exp(V)", "I(V^N)", "I(V * N)", "I(V / V)", "round(V, N)", "I(V - mean(V))"),
    *("scale(V)", "scale(V, N, N)", "I(V / sd(V, na.rm = N))", "ifelse(V > N, V, N)", "as.numeric(F)"),
)
_TERMS = (
    *("V", "F", "offset(V)", "poly(V, N)", "poly(V, degree = N, raw = TRUE)", "bs(V, df = N)", "ns(V, N)"),
    *("bs(V, degree = N)", "bs(V, knots = c(N, N))", "ns(V, knots = N, Boundary.knots = c(1, N))"),
    *(
        "factor(V)",
        "ordered(V)",
        "relevel(F, N)",
        "factor(wet, labels = c(1, N))",
        "factor(week, c(1, N, 4:5, N))",
    ),
    *("I(F == N)", 'I(grade < "hi")', "I(V %in% N)", "ifelse(F == N, F, N)", "is.na(V)", "I(V > N & V < N)"),
    *("s(V)", "s(V, period = N)", "(1 | G)", "spatial(V, V)", "spatial(V, V, lonlat = TRUE)"),
    *("spatial(V, V, V, factors = N)", "temporal(V)", "temporal(V, factors = N)"),
)
_GROUPINGS = ("F", "F/F", "F:F", "factor(V)", "F/(F:F)")
_NESTINGS = (
    ("(", ")"),
    ("I(", ")"),
    ("-", ""),
    ("scale(", ")"),
    ("x:", ""),
    ("x + ", ""),
    ("(. - id + ", ")^9"),
)
_PIECES = (*ODD_TEXT, *_OPERATORS, *"()`~,=!.", "::", "s(", "1 |", "stats::")


def _call(draw: st.DrawFn, depth: int) -> str:
    """Any function or operator, with any arguments."""
    arguments = [_filled(draw, draw(st.sampled_from("VVFN")), depth) for _ in range(draw(st.integers(0, 3)))]
    if len(arguments) == 2 and draw(st.booleans()):
        return f"I({arguments[0]} {draw(st.sampled_from(_OPERATORS))} {arguments[1]})"
    if arguments and draw(rarely(4)):
        arguments[-1] = f"{draw(st.sampled_from(_KEYWORDS))} = {arguments[-1]}"
    function = draw(st.sampled_from([*_FUNCTIONS, "s", "spatial", "temporal", "!"]))
    return f"{function}({', '.join(arguments)})"


def _symbol(draw: st.DrawFn, symbol: str, depth: int) -> str:
    if symbol == "G":
        return _filled(draw, draw(st.sampled_from(_GROUPINGS)), depth)
    if depth > 0 and draw(rarely(20)):
        return _call(draw, depth - 1)
    if symbol == "N":
        return draw(mostly(("3", "2"), _ODD_CONSTANTS, 5))
    if symbol == "F":
        return draw(mostly(_FACTORS, _NUMERIC + _ODD_NAMES, 10))
    if depth > 0 and draw(rarely(5)):
        return _filled(draw, draw(mostly(_EXPRESSIONS, _TERMS)), depth - 1)
    return draw(mostly(_NUMERIC, _FACTORS + _ODD_NAMES, 10))


def _filled(draw: st.DrawFn, template: str, depth: int) -> str:
    return "".join(_symbol(draw, letter, depth) if letter in "VFNG" else letter for letter in template)


@st.composite
def formulas(draw: st.DrawFn) -> str:
    text = _filled(draw, draw(st.sampled_from(_TERMS)), depth=2)
    for _ in range(draw(st.integers(0, 2))):
        operator = draw(mostly(["+"], ["*", ":", "/", "-", "%in%"], 3))
        text = f"{text} {operator} {_filled(draw, draw(mostly(_TERMS, ['N', '.'], 12)), depth=1)}"
    if draw(rarely(10)):
        text = f"({text})^{_symbol(draw, 'N', 0)}"
    if draw(rarely(20)):
        before, after = draw(st.sampled_from(_NESTINGS))
        depth = draw(st.sampled_from([2, 9, 24, 49, 240, 3000]))
        text = before * depth + text + after * depth
    text = f"~ {text}"
    return mutated(draw, text, _PIECES) if draw(rarely(12)) else text


def attempt(formula: str) -> None:
    """The steps that `fit` and `predict` take."""
    design = build_design(formula, SAMPLES)
    design.require_intercept()
    matrix, offset = design.rows(SAMPLES)
    scaling = standardise(matrix, offset, design.columns)
    report_aliases(matrix, design.names)
    for table in (SAMPLES, NEW):
        x, offset = scaling.apply(*design.rows(table))
        bases = [basis.known.toarray() for basis in design.bases(SAMPLES, table).values()]
        assert x.shape == (len(table), len(design.names))
        assert all(np.isfinite(numbers).all() for numbers in (x, offset, *bases))


TARGET = Target(formulas(), attempt, prepare=lambda: attempt("~ poly(x, 2) + bs(y) + grade"))
