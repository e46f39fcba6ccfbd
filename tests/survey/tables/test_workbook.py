"""Excel workbooks."""

import datetime

import openpyxl
import pandas as pd
import pytest

import pytrace as pt
from tests.surveys import advice_from


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Moths, 2024"],
        [],
        [None, "plot", "a", "b"],
        [None, 1, 1.234, None],
        [None, "007", None, 9],
    ):
        book.active.append(row)
    plots = book.create_sheet("plots")
    for row in (["plot", "day"], ["007", datetime.date(2024, 2, 1)], [1, datetime.datetime(2024, 1, 2, 12)]):
        plots.append(row)
    book.save(tmp_path / "book.xlsx")
    survey, _ = advice_from(
        pt.read_survey, tmp_path / "book.xlsx", f"{tmp_path}/book.xlsx#plots", min_count=2
    )
    assert survey.presence.values.tolist() == [[0, 0], [0, 1]]
    assert survey.samples["day"].to_dict() == {
        "1": pd.Timestamp("2024-01-02 12:00"),
        "007": pd.Timestamp("2024-02-01"),
    }
    with pytest.raises(pt.InputError, match=r"several sheets.*'plots'"):
        pt.read_survey(tmp_path / "book.xlsx", tmp_path / "book.xlsx")
    plots["XFD900000"] = "stray"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(pt.InputError, match="XFD900000"):
        pt.read_survey(tmp_path / "book.xlsx")
