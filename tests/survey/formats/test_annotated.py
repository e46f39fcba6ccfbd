"""Random surveys with annotations, in every wide layout: each comes back exact, or is refused with its cause."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pytrace as pt
from tests.survey.annotated import annotated
from tests.surveys import advice_from

N_SURVEYS = 120


def saved(rows, folder, seed):
    if seed % 8 == 0:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([str(cell) if isinstance(cell, str) else cell for cell in row])
        book.save(folder / "counts.xlsx")
        return folder / "counts.xlsx"
    separator = ",;\t"[seed % 3]
    if separator == ";":
        rows = [
            [str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows
        ]
    with open(folder / "counts.txt", "w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    return folder / "counts.txt"


def sample_table(table, seed):
    return pd.DataFrame({"z": 1.5}, index=table.counts.index[::-1]) if seed % 2 else None


def assert_exact(survey, counts):
    found = survey.presence.to_pandas()
    assert (list(found.index), list(found.columns)) == (list(counts.index), list(counts.columns))
    np.testing.assert_array_equal(found, counts > 0)
    if survey.total_count is not None:
        np.testing.assert_array_equal(survey.total_count, counts.sum(axis=1))


def test_annotated_surveys_are_exact_or_refused(tmp_path):
    refusals = {}
    for seed in range(N_SURVEYS):
        table = annotated(seed)
        path = saved(table.rows, tmp_path, seed)
        try:
            survey, _ = advice_from(pt.read_survey, path, sample_table(table, seed))
        except pt.InputError as problem:
            refusals[str(problem)] = table.annotations
            survey, _ = advice_from(
                pt.read_survey, path, sample_table(table, seed), annotations=table.annotations
            )
        assert_exact(survey, table.counts)
    for message, annotations in refusals.items():
        assert "annotations=" in message
        assert any(repr(name) in message for name in annotations)
    assert 0 < len(refusals) < N_SURVEYS / 4


@pytest.mark.parametrize("first_seed", [0, 1000])
def test_surveys_without_annotations_are_never_refused(tmp_path, first_seed):
    for seed in range(first_seed, first_seed + N_SURVEYS // 3):
        table = annotated(seed, most=0)
        survey, advice = advice_from(
            pt.read_survey, saved(table.rows, tmp_path, seed), sample_table(table, seed)
        )
        assert_exact(survey, table.counts)
        assert "annotations" not in advice
