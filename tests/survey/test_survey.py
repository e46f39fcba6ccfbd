import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import pytrace as pt

Y = pd.DataFrame({"oak": [3, 0, 0], "ash": [1, np.nan, 0.2]}, index=["1a", "2b", "3c"])
SAMPLES = pd.DataFrame({"ph": [5.0, 6.0, 7.0]}, index=Y.index)
EXPECTED = [[1, 1], [0, np.nan], [0, 1]]


@pytest.mark.parametrize(
    "table",
    [
        Y,
        Y.astype("Float64"),
        Y.astype(object),
        Y.astype(pd.SparseDtype(float, 0)),
        Y.to_numpy(),
        Y.to_numpy().tolist(),
        np.ma.masked_invalid(Y.to_numpy()),
        sparse.csr_matrix(Y.to_numpy()),
        xr.DataArray(Y, dims=["sample", "species"]).T,
    ],
)
def test_any_type_of_table(table):
    survey = pt.Survey(table, SAMPLES, missing="unassessed")
    np.testing.assert_array_equal(survey.presence, EXPECTED)
    assert list(survey.presence["sample"]) == ["1a", "2b", "3c"]
    assert (survey.n_samples, survey.n_species, survey.n_presences) == (3, 2, 3)


@pytest.mark.parametrize("samples", [SAMPLES[::-1], SAMPLES[::-1].reset_index(names="plot")])
def test_tables_are_matched_by_id(samples):
    assert list(pt.Survey(Y, samples, missing="unassessed").samples["ph"]) == [5, 6, 7]


def test_shuffled_row_numbers_are_matched_with_advice():
    with pytest.warns(pt.TraceWarning, match="matched by number"):
        survey = pt.Survey(Y.fillna(0).reset_index(drop=True).iloc[[2, 0, 1]], SAMPLES.reset_index(drop=True))
    assert list(survey.samples["ph"]) == [7, 5, 6]


def test_matching_by_position_is_announced():
    with pytest.warns(pt.TraceWarning, match="survey's order"):
        pt.Survey(Y.fillna(0), SAMPLES.reset_index(drop=True))


@pytest.mark.parametrize(
    ("table", "samples", "message"),
    [
        (Y, SAMPLES.rename(index=lambda id_: f"X{id_}"), "'1a'.*'X1a'.*R puts an X"),
        (Y.T, SAMPLES, "samples in columns"),
        (Y.assign(plot="a"), None, "'plot' of Y does not hold counts"),
        (-Y, None, "'oak' in sample '1a' is -3"),
        (Y.rename(index={"2b": "1a"}), None, "'1a' occurs twice"),
        (Y.to_numpy(), SAMPLES[:1], "3 rows, but the sample table has 1"),
        ("otus.csv", None, "read_survey"),
    ],
)
def test_bad_tables(table, samples, message):
    with pytest.raises(pt.InputError, match=message):
        pt.Survey(table, samples)


def test_select():
    survey = pt.Survey(
        Y,
        SAMPLES,
        taxonomy=pd.DataFrame({"genus": ["Fraxinus", "Quercus"]}, index=["ash", "oak"]),
        missing="unassessed",
    )
    chosen = survey.select(samples=["3c", "2b"], species="ash")
    np.testing.assert_array_equal(chosen.presence, [[1], [np.nan]])
    assert list(chosen.taxonomy["genus"]) == ["Fraxinus"]
    assert list(survey.select(samples=SAMPLES["ph"][::-1] > 5).samples.index) == ["2b", "3c"]
    with pytest.raises(pt.InputError, match="no sample 'zz'"):
        survey.select(samples=["zz"])


def test_a_large_survey_stays_sparse():
    survey = pt.Survey(sparse.eye_array(5000, 100_000))
    assert survey.presence.data.nbytes < 10**6
    assert pt.Survey(survey.presence).n_presences == 5000
