"""Each sample's total count is kept, archived, and usable as a covariate."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pytrace as pt
from tests.surveys import advice_from, small


@cache
def sequenced(ratio):
    """One community, of which group b is sequenced so many times as deeply."""
    rng = np.random.default_rng(1)
    deep = np.arange(60) % 2
    reads = (1000 * ratio**deep * rng.lognormal(0, 0.5, 60)).astype(int)
    weights = np.exp(rng.normal(0, 2.5, 500) + rng.normal(0, 1.5, (60, 500)))
    counts = rng.multinomial(reads, weights / weights.sum(axis=1, keepdims=True))
    return pt.Survey(counts[:, counts.any(axis=0)], pd.DataFrame({"group": np.where(deep, "b", "a")}))


@cache
def depth_fit():
    return pt.fit(sequenced(3), "~ group + log(total_count)", seed=1)


@given(arrays(int, (5, 4), elements=st.integers(0, 10**9)))
def test_totals_are_the_row_sums_and_survive_selection(counts):
    counts[0, 0] += 2  # or it might be a table of presences
    survey = advice_from(pt.Survey, counts)[0]
    np.testing.assert_array_equal(survey.total_count, counts.sum(axis=1))
    part = survey.select(samples=np.arange(5) < 3, species=np.arange(4) < 2)
    np.testing.assert_array_equal(part.total_count, counts.sum(axis=1)[:3])


def test_presences_have_no_total():
    assert small().total_count is None
    with pytest.raises(pt.InputError, match="total_count"):
        pt.fit(small(), "~ log(total_count)")


def test_totals_are_archived(tmp_path):
    depth_fit().to_netcdf(tmp_path / "fit.nc")
    opened = pt.open_fit(tmp_path / "fit.nc")
    np.testing.assert_array_equal(opened.survey.total_count, sequenced(3).total_count)
    new = {"group": ["a"], "total_count": [900]}
    xr.testing.assert_identical(opened.richness(new), depth_fit().richness(new))


def test_a_deeper_group_is_pointed_out_and_depth_removes_its_effect():
    plain, advice = advice_from(pt.fit, sequenced(3), "~ group", seed=1)
    assert "log(total_count)" in advice
    assert "group" in advice
    assert plain.richness_effects(level=0.999)["lower"].iloc[0] > 1
    effect = depth_fit().richness_effects(level=0.999).iloc[0]
    assert effect["lower"] < 1 < effect["upper"]


def test_groups_sequenced_alike_get_no_advice():
    assert advice_from(pt.fit, sequenced(1), "~ group", seed=1)[1] == ""


def test_new_data_without_depth_take_the_median_and_say_so():
    median = np.median(sequenced(3).total_count)
    with pytest.warns(pt.TraceWarning, match="median"):
        assumed = depth_fit().richness({"group": ["a"]})
    stated = depth_fit().richness({"group": ["a"], "total_count": [median]})
    xr.testing.assert_allclose(assumed, stated)
    assert "median" in assumed.attrs["note"]
    assert "note" not in stated.attrs


def test_deeper_samples_bring_more_new_species():
    shallow, deep = (
        depth_fit().discover({"group": ["a"] * 10, "total_count": reads}).estimate[-1]
        for reads in (800, 3200)
    )
    assert 1.5 < deep / shallow < 4  # never more than in proportion to the reads
