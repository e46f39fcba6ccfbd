"""Tables that were sorted, filtered or reset are matched rightly, or the user is told."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pytrace as pt

# Row k holds species k alone, and has the value k, so any wrong match shows.
Y = pd.DataFrame(np.eye(5, dtype=int))
TABLE = pd.DataFrame({"value": np.arange(5.0)})
ORDER = [3, 0, 4, 1, 2]


def matched(counts, table, what="samples"):
    """Whether the match is right, and the advice."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        survey = pt.Survey(counts if what == "samples" else counts.T, **{what: table})
    presence = survey.presence.values if what == "samples" else survey.presence.values.T
    is_right = list(presence.argmax(axis=1)) == list(getattr(survey, what)["value"])
    return is_right, " ".join(str(warning.message) for warning in caught)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.permutations(range(5)),
    st.integers(3, 5),
    st.sampled_from(["samples", "taxonomy", "traits"]),
    st.sampled_from(["untouched", "moved", "reset"]),
    st.sampled_from(["untouched", "moved", "reset"]),
)
def test_a_wrong_match_is_never_silent(order, n_kept, what, y_was, table_was):
    rows = order[:n_kept]

    def after(frame, step):
        return {
            "untouched": frame,
            "moved": frame.loc[rows],
            "reset": frame.loc[rows].reset_index(drop=True),
        }[step]

    try:
        is_right, advice = matched(after(Y, y_was), after(TABLE, table_was), what)
    except pt.InputError:
        assert y_was != table_was
        return
    if y_was == table_was:
        assert (is_right, advice) == (True, "")
    elif {y_was, table_was} != {"untouched", "reset"}:  # of which nothing is left to see
        assert is_right or "order" in advice


@pytest.mark.parametrize(
    ("counts", "table", "is_right", "words"),
    [
        (Y.loc[ORDER], TABLE, True, "matched by number"),
        (Y.loc[ORDER], TABLE.loc[ORDER].reset_index(drop=True), False, "set_axis(Y.index)"),
        (Y.loc[ORDER].reset_index(drop=True), TABLE.loc[ORDER], True, "matched by position"),
        (Y.to_numpy(), TABLE.loc[ORDER], False, "sort_index()"),
        (Y[1:], TABLE.assign(plot=range(1, 6)).set_index("plot"), False, "only its row numbers"),
    ],
)
def test_the_advice_says_what_was_done_and_what_to_type(counts, table, is_right, words):
    result, advice = matched(counts, table)
    assert result == is_right
    assert words in advice


@pytest.mark.parametrize(
    ("counts", "table"),
    [
        (Y.loc[ORDER], TABLE.loc[ORDER].reset_index(drop=True).set_axis(ORDER)),
        (Y.loc[ORDER], TABLE.rename_axis("sample")),
        (Y.loc[ORDER], TABLE.loc[ORDER].reset_index()),
        (Y.to_numpy()[[0, 2, 3]], TABLE.loc[[0, 2, 3]]),
        (Y.set_axis(range(11, 16)), TABLE.set_axis(range(11, 16))[::-1]),
        (Y.rename_axis("plot"), TABLE.loc[ORDER].reset_index(names="plot").loc[ORDER]),
    ],
)
def test_no_needless_advice(counts, table):
    assert matched(counts, table) == (True, "")


def test_a_series_is_a_table():
    assert "position" in matched(Y.loc[ORDER], TABLE["value"])[1]


def test_masks():
    shuffled = pt.Survey(Y.loc[ORDER], TABLE.loc[ORDER])
    for mask in (shuffled.samples["value"] > 2, TABLE.loc[ORDER]["value"] > 2):
        assert list(shuffled.select(samples=mask).samples["value"]) == [3, 4]
    with pytest.warns(pt.TraceWarning, match="matched by position"):
        shuffled.select(samples=TABLE["value"] > 2)
    with pytest.warns(pt.TraceWarning, match="matched by number"):
        chosen = pt.Survey(Y, TABLE).select(samples=TABLE.loc[ORDER]["value"] > 2)
    assert list(chosen.samples["value"]) == [3, 4]
