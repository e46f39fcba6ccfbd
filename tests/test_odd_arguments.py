"""Arguments that R can send, and that once gave a traceback where an InputError was due."""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import pytrace as pt
from fuzzing.r_objects import COUNTS
from fuzzing.r_writer import NULL, named, serialised, texts, vector
from pytrace import _bridge
from pytrace._bridge.row_names import side_table_from_r
from pytrace.errors import without_advice
from pytrace.survey.r_objects.r_values import parse
from pytrace.survey.taxonomy import tidy_taxonomy

SAVED = Path(__file__).parent / "release" / "format_2" / "relatives.nc"
NEW = pd.DataFrame({"depth": [0.0, 1.0], "soil": "clay"})


@cache
def fit():
    return pt.open_fit(SAVED)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pt.fit(fit().survey, ranks=1), "ranks must be names"),
        (lambda: pt.fit(fit().survey, trait_formula=1), "trait_formula must be text"),
        (lambda: pt.fit(fit().survey, ["~ depth"], drop_incomplete=True), "must be text"),
        (lambda: fit().gradient(NEW), "covariate must be one name"),
        (lambda: fit().gradient("depth", others={"soil": NEW}), "one value for 'soil'"),
        (lambda: fit().predict(NEW, traits=pd.DataFrame({"size": []}, pd.Index([], dtype=str))), "no rows"),
        (lambda: fit().predict(NEW, traits=pd.DataFrame({"size": [1e30]}, ["sp90"])), "'sp90' lie too far"),
        (lambda: fit().plan(NEW.assign(depth=[0, 1e30]), 2), "row 2 lies too far"),
        (lambda: fit().plan(NEW, 2, costs=[1, 1e308]), "costs differ"),
        (lambda: fit().discover(2, relative_to=pd.Timestamp("2020-01-01")), "no sample '2020-01-01"),
        (lambda: tidy_taxonomy(pd.DataFrame({"taxonomy": [["k__Fungi", "p__"]]})), "holds lists"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")
def test_in_python(call, message):
    with pytest.raises(pt.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("operation", "arguments", "message"),
    [
        ("draws", {"variables": NULL}, "'variables' is needed"),
        ("draws", {"variables": vector("double", 1)}, "no draws of '1'"),
        (
            "gradient",
            {"covariate": texts("depth"), "others": named({"soil": vector("integer", None)})},
            "one value for 'soil'",
        ),
        ("fit", {"formula": texts("~ 1"), "priors": vector("double", 1)}, "priors must be named"),
    ],
)
def test_from_r(operation, arguments, message):
    first = (
        {"survey": named({"counts": COUNTS[0]})}
        if operation == "fit"
        else {"self" if operation == "gradient" else "fit": ("raw", SAVED.read_bytes(), {})}
    )
    request = named({"operation": texts(operation), "arguments": named(first | arguments)})
    reply = dict(parse(bytes(_bridge.call(bytearray(serialised(request)))), "The reply")[""].items())
    assert reply["kind"].data == ["trace_input_error"]
    assert message in reply["error"].data[0]


def test_a_row_that_holds_only_a_byte_order_mark(tmp_path):
    (tmp_path / "counts.csv").write_text("sample,otu1,otu2\ns1,1,0\ns2,0,2\n")
    (tmp_path / "plots.csv").write_text("sample,ph\ns1,4.5\n\ufeff\ns2,6\n", "utf-8")
    with pytest.raises(pt.InputError, match="row 3"):
        pt.read_survey(tmp_path / "counts.csv", tmp_path / "plots.csv")


def test_a_table_of_nothing_but_comments(tmp_path):
    (tmp_path / "counts.tsv").write_text("# Constructed from biom file\n#")
    with pytest.raises(pt.InputError, match="no rows of data"):
        pt.read_survey(tmp_path / "counts.tsv")


@pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")
def test_a_code_for_no_data_in_a_new_sample():
    fit = pt.open_fit(SAVED)
    new = fit.survey.samples.iloc[:2].assign(depth=[0, 2**31 - 1])
    assert fit.contrast({"soil": "clay"}, new)["estimate"].notnull().all()
    with pytest.raises(pt.InputError, match="too far beyond"):
        fit.discover(new)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"\\\x80,a,b\ns1,1,0\ns2,0,2\n", {"encoding": "unicode_escape"}, "no text encoding"),
        (b"code,a,b\n" + b"9" * 400 + b",1,0\n" + b"8" * 400 + b",0,2\n", {"samples": NEW[:1]}, "1 rows"),
    ],
    ids=["a codec for literals", "ids beyond the floats"],
)
def test_odd_files(content, options, message, tmp_path):
    (tmp_path / "counts.csv").write_bytes(content)
    with pytest.raises(pt.InputError, match=message), without_advice():
        pt.read_survey(tmp_path / "counts.csv", **options)


def test_a_missing_row_number():
    table = (
        "list",
        [vector("double", 1, 2, 3)],
        {"names": texts("ph"), "row.names": vector("integer", 1, None, 3)},
    )
    with pytest.raises(pt.InputError, match="row numbers is missing"):
        side_table_from_r(parse(serialised(table), "XData")[""], "XData")
