"""Messages as R's users get them."""

import pytest

from pytrace._bridge.spelling import in_r


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("as in annotations=['a', 'b]'] (--annotations), or", 'as in annotations = c("a", "b]"), or'),
        ("annotations='' or annotations=[...]", 'annotations = "" or annotations = c(...)'),
        ("""annotations=["it's", '5"', 'a\\\\']""", """annotations = c("it's", "5\\"", "a\\\\")"""),
        (
            "columns={'sample': ['a', 'b'], 'count': None}",
            'columns = list(sample = c("a", "b"), count = NULL)',
        ),
        (
            'the species\' cells: missing="absent" (--missing absent).',
            'the species\' cells: missing = "absent".',
        ),
        ("drop_incomplete=True (--drop-incomplete; in R, na.action = na.omit).", "drop_incomplete = TRUE."),
        ("is pt.fit(survey, '~s(x)', factors=2), or in R trace_fit(model).", "is trace_fit(model)."),
        ("The column 'missing=True (--x)' is odd.", "The column 'missing=True (--x)' is odd."),
        ("columns={not python}", "columns={not python}"),
    ],
)
def test_options_are_spelt_in_r_and_the_users_text_is_not(python, r):
    assert in_r(python) == r
