from functools import cache

import numpy as np
import pytest
import xarray as xr

import pytrace as pt
from tests.surveys import advice_from, drawn, small, survey_of, without_site

FORMULA = "~ s(day, period = 365)"


@cache
def seasonal():
    """Half of the species have two seasons a year."""
    rng = np.random.default_rng(1)
    day = rng.uniform(0, 365, 100)
    cycles = np.resize([1, 2], 150)
    logit = rng.normal(-2, 1, 150) + 2 * np.cos(
        2 * np.pi * cycles * day[:, None] / 365 - rng.uniform(0, 7, 150)
    )
    return survey_of(drawn(rng, logit), day=day)


@cache
def seasonal_fit():
    return advice_from(pt.fit, seasonal(), FORMULA, seed=1)[0]


def test_a_cycle_repeats():
    this_year, next_year = (seasonal_fit().predict({"day": [day]}) for day in (100, 465))
    np.testing.assert_allclose(this_year, next_year, rtol=1e-6)


def held_out_loss(survey, formula):
    return advice_from(pt.cross_validate, survey, formula, folds=2, seed=1)[0]["log_loss"]


def test_bends_are_used_where_they_exist_and_cost_little_where_they_do_not():
    one_harmonic = "~ cos(2 * pi * day / 365) + sin(2 * pi * day / 365)"
    assert held_out_loss(seasonal(), FORMULA) < 0.97 * held_out_loss(seasonal(), one_harmonic)
    assert held_out_loss(small(), "~ s(depth)") < 1.01 * held_out_loss(small(), "~ depth")


def test_a_smooth_is_archived(tmp_path):
    seasonal_fit().to_netcdf(tmp_path / "fit.nc")
    opened = pt.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_identical(opened.predict({"day": [3, 200]}), seasonal_fit().predict({"day": [3, 200]}))
    assert opened.posterior["smooth_variance"].mean() > 0.05


@without_site
def test_a_smooth_does_not_depend_on_the_unit():
    plain, rescaled = (
        pt.fit(small(), f"~ s({x})", seed=1).predict() for x in ("depth", "I(1000 * depth + 5)")
    )
    np.testing.assert_allclose(plain, rescaled, atol=1e-4)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ s(site)", "one number"),
        ("~ s(depth, k = 5)", "learned from the data"),
        ("~ s(depth, period = 0)", "above zero"),
        ("~ s(as.numeric(depth > 0))", "at least 3 different"),
    ],
)
def test_bad_smooths(formula, message):
    with pytest.raises(pt.InputError, match=message):
        pt.fit(small(), formula)


def test_useless_covariates_get_little_of_the_variance():
    rng = np.random.default_rng(2)
    x = {name: rng.normal(size=60) for name in ["real", *"abcdef"]}
    present = drawn(rng, rng.normal(-3, 1.8, 400) + np.outer(x["real"], rng.normal(0, 0.7, 400)))
    shares = pt.variance_partition(pt.fit(survey_of(present, **x), "~ .", seed=1)).mean("species")
    assert shares.sel(component=list("abcdef")).sum() < 0.15
