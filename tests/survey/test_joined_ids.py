"""Samples that are named by several columns, or only by the numbers of their rows."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from tests.survey.formats.records import found
from tests.surveys import advice_from

RECORDS = "date,taxon,site,n\n2021-05-13,oak,A,2\n2021-06-20,ash,A,3\n2021-05-13,oak,B,4\n"
BY_VISIT = {"sample": ["site", "date"]}
VISITS = "ph,Date,Site\n6,2021-05-13,B\n5,2021-06-20,A\n7,2021-06-20,B\n4,2021-05-13,A\n"
PH = {"B:2021-05-13": 6, "A:2021-06-20": 5, "B:2021-06-20": 7, "A:2021-05-13": 4}


def frame(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.fixture
def read_with(tmp_path):
    def run(counts, samples, **options):
        if isinstance(counts, str):
            (tmp_path / "Y").write_text(counts)
        else:
            xr.Dataset({"counts": (("sample", "species"), counts)}).to_netcdf(tmp_path / "Y")
        if isinstance(samples, str):
            (tmp_path / "X").write_text(samples)
            samples = tmp_path / "X"
        return advice_from(pt.read_survey, tmp_path / "Y", samples, **options)

    return run


@pytest.mark.parametrize(
    "samples",
    [
        VISITS,
        VISITS.replace("2021-05-13", "13.5.2021")
        .replace("2021-06-20,A", "20.6.2021,A")
        .replace("2021-06-20", "20.6.2021"),
        frame(VISITS),
        frame(VISITS, parse_dates=["Date"]),
        frame(VISITS, parse_dates=["Date"]).sort_values("ph"),
        frame(VISITS, parse_dates=["Date"]).set_index(["Date", "Site"]),
    ],
)
def test_a_long_table_is_joined_on_the_parts(read_with, samples):
    survey, advice = read_with(RECORDS, samples, columns=BY_VISIT)
    empty = survey.samples.index[survey.samples["ph"] == 7][0]
    assert survey.samples["ph"].rename({empty: "B:2021-06-20"}).to_dict() == PH
    assert survey.total_count.to_dict() == {"A:2021-05-13": 2, "A:2021-06-20": 3, "B:2021-05-13": 4, empty: 0}
    assert survey.samples.loc[empty, "Site"] == "B"
    assert "1 sample(s)" in advice


def test_parts_with_zeros_and_colons(read_with):
    records = "trap,time,taxon\n01,10:30,oak\n01,11:00,ash\n02,10:30,elm\n"
    samples = frame("time,trap,wind\n10:30,2,9\n11:00,1,8\n10:30,1,7\n")
    survey, advice = read_with(records, samples, columns={"sample": ["time", "trap"]})
    assert survey.samples["wind"].to_dict() == {"10:30:02": 9, "11:00:01": 8, "10:30:01": 7}
    assert found(survey)["11:00:01"] == {"ash"}
    assert not advice


def test_parts_that_are_one_number_stay_apart(read_with):
    records = "site,plot,taxon\nA,1.1,oak\nA,1.10,ash\n"
    survey, _ = read_with(records, "site,plot,ph\nA,1.10,5\nA,1.1,4\n", columns={"sample": ["site", "plot"]})
    assert survey.samples["ph"].to_dict() == {"A:1.10": 5, "A:1.1": 4}


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (VISITS + "8,2021-05-13,A\n", "'Site', 'Date' together name a sample.*'A:2021-05-13' occurs twice"),
        (VISITS.replace("4,2021-05-13,A\n", ""), "not in the sample table.*'A:2021-05-13'"),
    ],
)
def test_parts_that_repeat_or_lack(read_with, samples, message):
    with pytest.raises(pt.InputError, match=message):
        read_with(RECORDS, samples, columns=BY_VISIT)


@pytest.mark.parametrize("given", [str, frame])
def test_a_wide_table_is_joined_on_the_parts(read_with, given):
    counts = "site,year,otu1,otu2\nA,2020,1,0\nA,2021,0,2\nB,2020,3,4\nB,2021,0,1\n"
    survey, _ = read_with(counts, given("year,site,ph\n2021,B,7\n2020,B,6\n2021,A,5\n2020,A,4\n"))
    assert survey.samples["ph"].to_dict() == {"A:2020": 4, "A:2021": 5, "B:2020": 6, "B:2021": 7}
    assert list(survey.total_count) == [1, 2, 7, 1]


@pytest.mark.parametrize(
    ("samples", "is_in_order"),
    [
        ("plot,ph\n1,4\n2,5\n3,6\n", True),
        ("plot,ph\n1,4\n2,5\n3,6\n4,7\n", True),
        ("ph,plot\n6,3\n4,1\n5,2\n", False),
        (",trap_id,ph\n1,4,7\n2,3,6\n3,1,4\n4,2,5\n", False),
        (",ph\n3,6\n1,4\n2,5\n", False),
        ("Aufnahme,ph\n3,6\n9,7\n1,4\n2,5\n", False),
        (frame("plot,ph\n3,6\n1,4\n4,7\n2,5\n"), False),
        (pd.DataFrame({"ph": [6, 4, 5]}, [3, 1, 2]), False),
    ],
)
def test_counts_without_ids_are_matched_by_their_numbers(read_with, samples, is_in_order):
    survey, advice = read_with(np.diag([1, 2, 3]), samples)
    assert survey.samples.to_dict() == {"ph": {"1": 4, "2": 5, "3": 6}}
    assert list(survey.total_count) == [1, 2, 3]
    assert ("order" in advice) != is_in_order


def test_numbers_from_zero_are_not_matched_one_row_out(read_with):
    with pytest.raises(pt.InputError, match="4 rows for 3 samples"):
        read_with(np.diag([1, 2, 3]), ",ph\n0,4\n1,5\n2,6\n3,7\n")


@pytest.mark.parametrize("min_count", [None, 0.5, 2, 50])
def test_uncounted_records_add_one_at_any_threshold(read_with, min_count):
    records = "plot,species,count\nA,oak,\nA,ash,3\nB,oak,60\nC,elm,\n"
    survey, _ = read_with(records, "plot,ph\nD,4\nC,5\nA,6\nB,7\n", min_count=min_count)
    assert survey.total_count.to_dict() == {"D": 0, "C": 1, "A": 4, "B": 60}
    assert found(survey)["A"] == ({"oak"} if min_count == 50 else {"oak", "ash"})
    assert found(survey)["C"] == {"elm"}
