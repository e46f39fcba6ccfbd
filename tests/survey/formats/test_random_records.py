"""A long table comes back exact, or is refused with what to give. It is never read as another survey."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pytrace as pt
from tests.survey.formats.random_records import random_records
from tests.survey.formats.records import found
from tests.surveys import advice_from


def check_exact(survey, written):
    truth = written.counts
    presence = survey.presence.to_pandas()
    assert (set(presence.index), set(presence.columns)) == (set(truth.index), set(truth.columns))
    np.testing.assert_array_equal(presence.loc[truth.index, truth.columns], truth > 0)
    if written.headers["count"] is None:
        assert survey.total_count is None
    else:
        np.testing.assert_array_equal(survey.total_count[truth.index], truth.sum(axis=1))
    for name in written.covariates.columns.drop("date", errors="ignore"):
        assert list(survey.samples.loc[truth.index, name]) == list(written.covariates.loc[truth.index, name])


def check_seed(seed, folder):
    written = random_records(seed)
    if written.suffix == "parquet":
        pytest.importorskip("pyarrow")
    path = written.save(folder)
    try:
        survey, _ = advice_from(pt.read_survey, path, columns=written.columns)
    except pt.InputError as problem:
        refusal = str(problem)
    else:
        check_exact(survey, written)
        return
    assert "columns=" in refusal or "`columns`" in refusal
    check_exact(advice_from(pt.read_survey, path, columns=written.headers)[0], written)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_records_come_back_or_are_refused(tmp_path_factory, seed):
    check_seed(seed, tmp_path_factory.mktemp("records"))


PAIRS = [(1, 7), (1, 8), (1, 9), (2, 7), (2, 9), (3, 8), (3, 9), (4, 7), (4, 8)]


def records(header, row):
    return "\n".join([header, *(row(k, *pair) for k, pair in enumerate(PAIRS, 1))])


@pytest.mark.parametrize(
    "content",
    [
        records("count,net,beast", lambda k, net, beast: f"{k % 4},{net},{beast}"),
        records("id,net,species,cover,guild", lambda k, net, beast: f"{k},{net},{beast},{k % 4},g{beast}"),
        records(
            "site,species,depth,size,seen", lambda k, net, beast: f"p{net},{beast},{net % 2},{beast},{k}"
        ),
        records("habitat,net,species", lambda k, net, beast: f"h{net % 2},{net},sp{beast}"),
    ],
)
def test_a_long_table_in_disguise_is_refused(read, content):
    with pytest.raises(pt.InputError, match="columns="):
        read(content)


def test_numbered_rows_of_a_few_species_stay_wide(read):
    survey, _ = read(records("id,oak,ash,elm", lambda k, oak, ash: f"{k},{oak},{ash},{k % 2}"))
    assert list(survey.total_count) == [sum(pair) + k % 2 for k, pair in enumerate(PAIRS, 1)]


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("snow", lambda k, net, beast: net % 2),
        ("native", lambda k, net, beast: beast % 2),
        ("id", lambda k, *_: k),
    ],
)
def test_a_lone_annotation_is_no_count(read, header, value):
    survey, _ = read(records(f"plot,species,{header}", lambda *ids: f"p{ids[1]},sp{ids[2]},{value(*ids)}"))
    assert found(survey) == {f"p{net}": {f"sp{b}" for a, b in PAIRS if a == net} for net, _ in PAIRS}
    assert survey.total_count is None
