"""Formulas and covariates that once gave an overflow, a traceback or a long wait."""

import numpy as np
import pandas as pd
import pytest

import pytrace as pt
from pytrace.formula import build_design
from pytrace.formula.scaling import report_aliases

ROW = np.arange(8.0)
SAMPLES = pd.DataFrame(
    {
        "x": ROW + 1,
        "wet": ROW % 2 == 0,
        "huge": (ROW - 4) * 4e307,
        "tiny": ROW * 1e-310,
        "spike": np.where(ROW == 0, -1e30, ROW),
    },
    index=list("abcdefgh"),
)
SURVEY = pt.Survey(pd.DataFrame(np.eye(8), SAMPLES.index).add_prefix("sp"), SAMPLES)
TEN_TERMS = " + ".join(f"I(x + {k})" for k in range(10))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ huge", r"huge has values beyond 1e\+100"),
        ("~ s(huge)", r"huge has values beyond 1e\+100"),
        ("~ temporal(huge)", r"huge has values beyond 1e\+100"),
        ("~ poly(x, 150, raw = TRUE)", r"raw = TRUE\) has values beyond"),
        ("~ I(x * 1e99):I(x * 1e98):I(x * 1e97):I(x * 1e96)", r"1e\+96\) has values beyond"),
        ("~ tiny", "tiny varies by less than 1e-100"),
        ("~ s(spike)", "at least 3 different values"),
        ("~ s(x, period = 1e-306)", "period must be one number above zero"),
        ("~ factor(wet, levels = c(TRUE, FALSE, 0/0 > 1))", "a level or a label is missing"),
        ("~ poly(x, degree = 2, degree = 3)", "degree is given twice"),
        ("~ bs(x, knots = 2 + 1:10000/1e4)", "at most 200 knots"),
        ("~ I(x %in% c(" + "1:10000, " * 1000 + "1))", "too long"),
        ("~ " + "(" * 40 + TEN_TERMS + ")^9" * 40, "more than 1,000,000 products"),
    ],
    ids=lambda text: text[:30],
)
def test_it_is_refused_with_its_cause(formula, message):
    with pytest.raises(pt.InputError, match=message):
        pt.fit(SURVEY, formula)


def test_a_covariate_with_one_far_value_gets_no_curve():
    assert [curve.name for curve in build_design("~ x + spike", SAMPLES).curves] == ["curve(x)"]


def test_collinearity_is_found_among_columns_whose_squares_underflow():
    design = np.column_stack([np.ones(8), ROW, ROW * 1e-300, ROW**2])
    with pytest.warns(pt.TraceWarning, match="columns 'a', 'b' are collinear"):
        report_aliases(design, ["(Intercept)", "a", "b", "c"])
