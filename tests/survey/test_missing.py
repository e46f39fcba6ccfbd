"""What a missing cell means, and that the survey says so."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import pytrace as pt
from pytrace.cli import main
from pytrace.cli.columns import columns_by_role
from pytrace.errors import without_advice

NAN = np.nan
JOINED = pd.DataFrame({"oak": [3, 0, NAN, NAN], "ash": [1, 2, 1, 0]}, index=list("abcd"))
PIVOTED = pd.DataFrame({"oak": [3, NAN, 5], "ash": [NAN, 2, 1]}, index=list("abc"))


def test_a_table_with_zeros_has_unassessed_cells():
    # Samples c and d hold one presence, and would gain half an oak each.
    with pytest.warns(pt.TraceWarning, match=r'2 of the table\'s 8 cells.*2\.0 times.*missing="absent"'):
        survey = pt.Survey(JOINED)
    np.testing.assert_array_equal(survey.presence, [[1, 1], [0, 1], [NAN, 1], [NAN, 0]])


def test_a_table_that_never_writes_an_absence_means_absent():
    with pytest.warns(pt.TraceWarning, match='taken as absences.*missing="unassessed"'):
        survey = pt.Survey(PIVOTED)
    np.testing.assert_array_equal(survey.presence, [[1, 0], [0, 1], [1, 1]])
    assert "never writes an absence" in survey.summary()


def test_the_zeros_of_a_sparse_matrix_count_as_written():
    with pytest.warns(pt.TraceWarning, match="taken as not assessed"):
        survey = pt.Survey(sparse.csr_array(JOINED.to_numpy()))
    assert survey.presence.isnull().sum() == 2


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    arrays(float, (3, 3), elements=st.sampled_from([0, 1, 4, NAN]), fill=st.nothing()),
    st.sampled_from(["absent", "unassessed", None]),
)
def test_any_table_follows_the_rule(table, missing):
    with without_advice():
        survey = pt.Survey(table, missing=missing)
    is_absent = missing == "absent" or (missing is None and not (table == 0).any())
    expected = np.where(np.isnan(table), 0 if is_absent else NAN, table > 0)
    np.testing.assert_array_equal(survey.presence, expected)
    np.testing.assert_array_equal(survey.select().presence, expected)


def test_a_saved_survey_keeps_its_cells_and_notes(tmp_path):
    survey = pt.Survey(PIVOTED, missing="unassessed")
    survey.to_netcdf(tmp_path / "survey.nc")
    again = pt.read_survey(tmp_path / "survey.nc")
    np.testing.assert_array_equal(again.presence, [[1, NAN], [NAN, 1], [1, 1]])
    assert survey.summary() in again.summary()
    assert pt.read_survey(tmp_path / "survey.nc", missing="absent").presence.notnull().all()


def test_min_count_writes_no_absence(tmp_path):
    (tmp_path / "y.csv").write_text("sample,oak,ash\na,3,NA\nb,NA,2\nc,5,1\n")
    with pytest.warns(pt.TraceWarning, match="taken as absences"):
        survey = pt.read_survey(tmp_path / "y.csv", min_count=2)
    np.testing.assert_array_equal(survey.presence, [[1, 0], [0, 1], [1, 0]])


def test_an_unknown_meaning_is_refused():
    with pytest.raises(pt.InputError, match="missing must be 'absent' or 'unassessed'"):
        pt.Survey(JOINED, missing="zero")


def test_check_prints_the_summary(tmp_path, capsys):
    path = tmp_path / "y.csv"
    path.write_text("sample,oak,ash\na,3,1\nb,0,0\nc,NA,1\nd,NA,NA\n")
    main(["check", str(path), "--missing", "unassessed"])
    text = pt.read_survey(path, missing="unassessed").summary()
    assert capsys.readouterr().out == text + "\n"
    rows = [" ".join(line.split()) for line in text.splitlines()]
    assert {"samples 3 'a', 'b', 'c'", "empty samples 1", "cells not assessed 1"} <= set(rows)
    assert any(row.startswith("further samples, not assessed 1 'd'") for row in rows)


def test_the_summary_takes_any_covariate():
    days = pd.to_datetime(["2024-05-02", None, "2024-05-01"])
    samples = pd.DataFrame({"day": days.date, "lag": days - days[2], "z": [1j, 2, 3]}, index=PIVOTED.index)
    text = pt.Survey(PIVOTED, samples, missing="absent").summary()
    assert "2024-05-01 to 2024-05-02; 1 missing" in text
    assert "0 to 1, mean 0.5" in text


def test_levels_are_questioned_once(tmp_path):
    samples = pd.DataFrame({"habitat": ["fen", "Fen", "bog"]}, index=PIVOTED.index)
    with pytest.warns(pt.TraceWarning, match="differ only in case") as caught:
        survey = pt.Survey(PIVOTED, samples, missing="absent")
    assert len(caught) == 1
    survey.select().to_netcdf(tmp_path / "survey.nc")
    pt.read_survey(tmp_path / "survey.nc")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["sample=plot,species=taxon name"], {"sample": "plot", "species": "taxon name"}),
        (["sample=plot, year", "count=n=1"], {"sample": "plot, year", "count": "n=1"}),
        (["sample=plot", "sample=year"], {"sample": ["plot", "year"]}),
    ],
)
def test_the_flag_for_columns(flags, expected):
    assert columns_by_role(flags) == expected


@pytest.mark.parametrize("flag", ["plot", "taxon=name", "sample=,species=a"])
def test_a_bad_flag_for_columns(flag):
    with pytest.raises(pt.InputError, match="--columns"):
        columns_by_role([flag])


def test_columns_reach_the_reader(tmp_path, capsys):
    (tmp_path / "y.csv").write_text('what,where,"cover, %"\noak,a,3\nash,a,0\nash,b,2\nelm,b,1\n')
    main(["check", str(tmp_path / "y.csv"), "--columns", "sample=where,species=what,count=cover, %"])
    rows = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"samples 2 'a', 'b'", "presences 3"} <= set(rows)
