"""Text tables as people save them."""

import bz2
import csv
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pytrace as pt
from tests.survey.examples import EXPECTED, WIDE
from tests.surveys import advice_from


def assert_holds(survey, expected):
    found = survey.presence.to_pandas()
    assert (set(found.index), set(found.columns)) == (set(expected.index), set(expected.columns))
    np.testing.assert_array_equal(found.loc[expected.index, expected.columns], expected)


IDS = st.one_of(
    st.sampled_from(["007", "7", "1e5", "1.50", "TRUE", "=a"]),
    st.from_regex(r"[A-Zé][a-z0-9,;\"'é漢]{1,5}( z)?_", fullmatch=True),
)


@given(
    st.lists(IDS, min_size=2, max_size=7, unique=True),
    st.lists(IDS, min_size=2, max_size=7, unique=True),
    st.integers(0, 10**6),
    st.sampled_from(["wide", "transposed", "short header", "long", "counted"]),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_random_surveys_come_back(
    tmp_path_factory, samples, species, seed, layout, separator, encoding, ending
):
    rng = np.random.default_rng(seed)
    shape = (len(samples), len(species))
    counts = rng.integers(0, 2, shape) * rng.integers(1, 999, shape)
    # Every id has a record, and no row is the others' total.
    counts[0] = 1000
    counts[:, 0] = 5000
    cells = [(samples[i], species[j], counts[i, j]) for i, j in np.ndindex(shape)]
    body = [[id_, *row] for id_, row in zip(samples, counts, strict=True)]
    rows = {
        "wide": [["sample", *species], *body],
        "transposed": [
            ["#OTU ID", *samples],
            *([id_, *row] for id_, row in zip(species, counts.T, strict=True)),
        ],
        "short header": [species, *body],
        "long": [["species", "sample"], *([b, a] for a, b, count in cells if count)],
        "counted": [["Sample ID", "OTU", "Reads"], *cells],
    }[layout]
    text = io.StringIO()
    path = tmp_path_factory.mktemp("random") / "survey.txt"
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    species_in = "columns" if layout == "short header" else None
    survey, _ = advice_from(pt.read_survey, path, species_in=species_in)
    assert_holds(survey, pd.DataFrame(counts > 0, samples, species))


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (gzip.compress(WIDE.encode(), mtime=0), ""),
        (bz2.compress(WIDE.encode()), ""),
        (lzma.compress(WIDE.encode()), ""),
        (WIDE.encode("utf-16-le"), ""),
        (WIDE.encode("cp1252"), "cp1252"),
        (WIDE.replace(",", " "), ""),
        (WIDE.replace(",", " , ").replace("\n", ",,\n\n,,,\n"), ""),
        ("sep=;\nFungi, 2024\nExported:;today\n\n" + WIDE.replace(",", ";").replace("12", "0,5"), ""),
        ("".join(f",{line}\n" for line in WIDE.splitlines()), ""),
        (WIDE + "Counted by the lab,,,\n", "remark"),
        ("sample,Bolète,b,c\n007,x,,X\n1e5,,,x\n7,x,x\n", "read as absences"),
        ("sample,Bolète,b,c\n007,TRUE,no,Yes\n1e5,FALSE,No,true\n7,yes,yes,no\n", ""),
        ("b,Bolète,sample,c\n0,2,007_,1\n0,0,1e5_,12\n3,1,7_,0\n", ""),
        ("sample,species,n\n007,Bolète,2\n007,c,1\n1e5,c,9\n7,Bolète,1\n7,b,1\nTotal,,14\n", "left out"),
        (WIDE + "Total,3,3,13\n", "left out"),
        ("sample,Bolète,b,c,Sum\n007,2,0,1,3\n1e5,0,0,12,12\n7,1,3,0,4\n", "left out"),
        ('sample,Bolète,b,c\n007,"1,200",0.0,1\n1e5,0,0,"12,000"\n7,1,3,0\n', ""),
    ],
)
def test_ways_of_saving(read, content, advice):
    survey, given = read(content)
    assert_holds(survey, EXPECTED.add_suffix("_", axis=0) if "7_" in survey.samples.index else EXPECTED)
    assert advice in given
    assert bool(given) == bool(advice)


def test_covariates_get_their_types(read):
    samples = (
        "ph;plot;day;wet;code;unsure\n"
        "5,5;7;31.05.2024;TRUE;a;1/2/2024\n"
        "NA;007;1.6.2024;FALSE;;3/4/2024\n"
        "1 200,25;1e5;2.6.2024;TRUE;1;5/6/2024\n"
    )
    survey, advice = read(WIDE, samples=samples)
    table = survey.samples.loc[["7", "007", "1e5"]]
    np.testing.assert_array_equal(table["ph"], [5.5, np.nan, 1200.25])
    assert list(table["day"]) == list(pd.date_range("2024-05-31", periods=3))
    assert list(table["wet"]) == [True, False, True]
    assert list(table["code"].fillna("gap")) == ["a", "gap", "1"]
    assert "day cannot be told from the month" in advice


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (WIDE.replace("12", "l2"), {}, r"counts, row 3, column 4 \('c'\).*'l2' is not a count"),
        (WIDE.replace("12", "x"), {}, "row 3, column 4.*'x' is not a count"),
        (WIDE.replace("12", "-1"), {}, "row 3, column 4.*not negative"),
        (WIDE.replace("1e5", "007"), {}, "row 3, column 1.*'007' is also in row 2"),
        (WIDE.replace(",c", ",b"), {}, "row 1, column 4.*repeats column 3"),
        (WIDE[:-3], {}, "row 4 has 3 cells"),
        (WIDE.replace("12", "1,2"), {}, "row 3 has 5 cells"),
        (WIDE.replace("007", '"007'), {}, "quotation mark"),
        (WIDE, {"samples": "sample,ph\n7,1\n1e5,2\n"}, "'007'"),
        (WIDE.replace("12", "1.200"), {"min_count": 5}, "decimal or a count in thousands"),
        ("sample,species\na,x\n", {"min_count": 2}, "no column of counts"),
        (gzip.compress(WIDE.encode(), mtime=0)[:-9], {}, "cut short"),
        (b"\x89PNG\r\n\0\0\0\1" * 9, {}, "not a table"),
        ("", {}, "is empty"),
        (WIDE.encode() + b"\xe9,1,1,1\n", {}, "not valid utf-8"),
    ],
)
def test_errors_say_where(read, content, options, message):
    with pytest.raises(pt.InputError, match=message):
        read(content, **options)
