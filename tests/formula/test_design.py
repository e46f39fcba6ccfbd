import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytrace import InputError, TraceWarning
from pytrace.formula import build_design
from pytrace.formula.syntax import Name, deparse, parse

SAMPLES = pd.DataFrame(
    {
        "tree": ["birch", "Oak", "alder", "Oak", "birch", "alder"],
        "week": [1, 2, 3, 5, 8, 13],
        "reads": [10.0, 0.0, 5.0, 7.0, 2.0, 1.0],
        "ph": [4.0, 5.0, np.nan, 6.0, 7.0, 5.5],
    },
    index=list("abcdef"),
)


def test_text_levels_sort_as_in_r():
    assert build_design("~ tree", SAMPLES).names == ["(Intercept)", "treebirch", "treeOak"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ ph", "'ph' is missing for 1 sample.*'c'"),
        ("~ scale(ph)", "'ph' is missing for 1 sample.*'c'"),
        ("~ I(ph - mean(ph))", "'ph' is missing for 1 sample.*'c'"),
        ("~ I(ph > 5)", "'ph' is missing"),
        ("~ log(reads)", r"log\(reads\) is infinite or undefined.*'b'.*reads = 0"),
        ("~ log(week - 2)", "undefined for 2 sample.*'a', 'b'"),
        ("~ poly(log(reads), 2)", "undefined for 1 sample.*'b'"),
        ("~ offset(log(reads))", "undefined.*'b'"),
        ("~ Week", "Did you mean 'week'"),
        ("~ week - weak", "'weak'"),
        ("~ log(tree)", "needs numbers.*'birch'"),
        ("~ relevel(tree, 'elm')", "one of the levels 'alder'"),
        ("~ factor(tree, levels = c('Oak', 'birch'))", "'alder' is not among"),
        ("~ poly(week, 6)", "at least 7 different"),
        ("~ poly(week, 2, bogus = 1)", "bogus"),
        ("~ week +", "ends too soon"),
        ("~ soil pH", "backticks"),
        ("y ~ week", "nothing goes before"),
        ("~ week * 2", r"inside I\(\)"),
        ("~ tree:offset(week)", "on its own"),
        ("~ I(week + c(1, 2))", "differ in length"),
        ("~ " + "(" * 60 + "week" + ")" * 60, "nested"),
        ("~ " + "week + " * 2000 + "1", "characters"),
        ("~ " + "week+" * 1500 + "1", "parts in a row"),
        ("~ (" + "+".join(f"I(week^{k})" for k in range(40)) + ")^40", "more than 2,000 terms"),
        ("~ poly(week, 150, raw = TRUE):tree", "more than 200 design columns"),
    ],
    ids=lambda text: text[:30],
)
def test_errors_name_the_cause(formula, message):
    with pytest.raises(InputError, match=message):
        build_design(formula, SAMPLES)


@pytest.mark.parametrize(
    "template", ["~ I(open('{}', 'w'))", "~ __import__('pathlib').Path('{}').touch()", "~ system('touch {}')"]
)
def test_a_formula_cannot_run_code(tmp_path, template):
    with pytest.raises(InputError):
        build_design(template.format(tmp_path / "made"), SAMPLES)
    assert not list(tmp_path.iterdir())


def test_gaps_can_be_filled_in_the_formula():
    matrix, _ = build_design("~ ifelse(is.na(ph), mean(ph, na.rm = TRUE), ph)", SAMPLES).rows(SAMPLES)
    assert matrix[:, 1].tolist() == [4, 5, 5.5, 6, 7, 5.5]


@pytest.mark.parametrize("formula", ["~ tree", "~ relevel(tree, 'Oak')", "~ factor(tree):week"])
def test_a_new_level_is_refused_by_name(formula):
    with pytest.raises(InputError, match="'elm'"):
        build_design(formula, SAMPLES).rows(pd.DataFrame({"tree": ["elm"], "week": [1]}))


def test_new_data_must_keep_a_covariate_numeric():
    with pytest.raises(InputError, match=r"'week' was not text.*'late'"):
        build_design("~ week", SAMPLES).rows(pd.DataFrame({"week": ["3", "late"]}))


def test_new_categories_are_matched_by_label_not_by_code():
    fitted = SAMPLES.assign(tree=pd.Categorical(SAMPLES.tree, ["Oak", "birch", "alder"]))
    new = pd.DataFrame({"tree": pd.Categorical(["alder", "Oak"], ["alder", "Oak"])})
    matrix, _ = build_design("~ tree", fitted).rows(new)
    assert matrix.tolist() == [[1, 0, 1], [1, 0, 0]]


@pytest.mark.parametrize(
    ("column", "message", "names"),
    [
        (["x"] * 6, "one level 'x'", []),
        (pd.Categorical(list("ababab"), list("abc")), "No sample has the level 'c'", ["vb", "vc"]),
        (["1", "2", "3", "4", "5", "?"], r"because of '\?'", ["v1", "v2", "v3", "v4", "v5"]),
    ],
)
def test_doubtful_factors_get_advice(column, message, names):
    with pytest.warns(TraceWarning, match=message):
        assert build_design("~ v", SAMPLES.assign(v=column)).names[1:] == names


def test_a_bare_power_gets_advice():
    with pytest.warns(TraceWarning, match=r"write I\(week\^2\)"):
        assert build_design("~ week + week^2", SAMPLES).names == ["(Intercept)", "week"]


def test_dates_count_days():
    dates = pd.DataFrame({"a": pd.to_datetime(["1970-01-03"]), "b": [datetime.date(1971, 1, 1)]})
    matrix, _ = build_design("~ a + b", dates).rows(dates)
    assert matrix.tolist() == [[1, 2, 365]]


@given(st.lists(st.floats(-50, 50), min_size=1, max_size=6))
def test_a_row_does_not_depend_on_the_other_new_rows(weeks):
    design = build_design("~ poly(week, 2) + ns(week, 2) + scale(week) + I(week / max(week))", SAMPLES)
    new = pd.DataFrame({"week": weeks})
    together, _ = design.rows(new)
    alone, _ = design.rows(new[:1])
    np.testing.assert_allclose(together[:1], alone, atol=1e-12)


@given(st.text(min_size=1, max_size=12))
def test_any_column_name_can_be_written(name):
    assert parse(deparse(Name(name))) == Name(name)


PIECES = ["week", "tree", "ph", "1", "2", "'Oak'", "TRUE", ".", *"+-*/:^(),=<!&|", ")", ")", "%in%"]
PIECES += ["I(", "log(", "poly(", "ns(", "bs(", "scale(", "factor(", "relevel(", "c(", "offset(", "mean("]


@pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")
@given(st.lists(st.sampled_from(PIECES), max_size=9))
def test_any_text_gives_a_finite_design_or_an_input_error(pieces):
    try:
        design = build_design("~ " + " ".join(pieces), SAMPLES)
    except InputError:
        return
    matrix, _ = design.rows(SAMPLES)
    assert matrix.shape == (6, len(design.names))
    assert np.isfinite(matrix).all()
