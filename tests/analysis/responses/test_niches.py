"""Optima and breadths: of curves whose answers are known, and of simulated surveys."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr, ndtri_exp

import pytrace as pt
from pytrace.analysis.responses import peaks, plateau
from tests.surveys import advice_from, small_fit, survey_of

pytestmark = pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")

N = 160
PEAKED = 40
"""The first species. Then come 10 each that rise, level off, and are flat."""
X = np.random.default_rng(0).uniform(1, 11, N)
OPTIMA = np.linspace(3.5, 8.5, PEAKED)


def presences():
    x = X[:, None]
    others = [np.exp((x - 11) / 3), 0.6 / (1 + np.exp(2 * (4 - x))), np.full_like(x, 0.3)]
    chance = np.hstack([0.7 * np.exp(-((x - OPTIMA) ** 2) / 2), np.repeat(np.hstack(others), 10, axis=1)])
    return np.random.default_rng(1).random(chance.shape) < chance


@cache
def survey():
    rng = np.random.default_rng(2)
    return survey_of(
        presences(),
        x=X,
        date=pd.Timestamp("2020-01-01") + pd.to_timedelta(X, unit="D"),
        site=np.tile(["a", "b"], N // 2),
        plot=np.repeat(np.arange(20), N // 20).astype(str),
        east=rng.integers(5, size=N),
        north=rng.integers(5, size=N),
        effort=rng.uniform(0.9, 1.1, N),
    )


@cache
def fit_of(formula, **options):
    return pt.fit(survey(), formula, seed=1, draws=20, **options)


def check_recovery(optimum):
    """With 28 presences and a tolerance of 1, an optimum's standard error is about 0.2."""
    errors = optimum[:PEAKED] - OPTIMA
    assert np.isfinite(errors).mean() >= 0.8
    assert np.nanmean(np.abs(errors)) < 0.4
    assert np.isfinite(optimum[PEAKED:]).mean() <= 0.2


@given(st.floats(0.5, 9.5), st.floats(0.4, 5), st.floats(-8, -0.1))
def test_a_gaussian_curve_gives_back_its_optimum_and_tolerance_wherever_the_range_cuts_it(at, sd, log_height):
    points = 10 * np.linspace(0, 1, 201) ** 1.2
    curve = ndtri_exp(log_height - (points - at) ** 2 / (2 * sd**2))[None]
    assert peaks.optimum(points, curve) == pytest.approx(at, abs=0.01)
    assert peaks.breadth(points, curve) == pytest.approx(sd, rel=0.01)


@given(st.lists(st.floats(0, 1), min_size=3, max_size=20), st.sampled_from([-1, 1]))
def test_a_curve_that_only_rises_or_falls_has_no_peak(steps, sign):
    assert not peaks.has_peak(sign * np.cumsum(steps) - 1)


def test_a_ripple_is_no_peak():
    assert peaks.has_peak(np.array([[0, 0.1, 0], [0, 0.4, 0.3]])).tolist() == [False, True]


def test_the_best_level_line_agrees_with_a_search():
    rng = np.random.default_rng(2)
    signs = rng.choice(np.array([-1, 0, 1], np.int8), (60, 4), p=[0.7, 0.1, 0.2])
    probit = rng.normal([-4, -1, 0, 3], 1, (60, 4))
    searched = [
        -minimize_scalar(lambda c, s=s, z=z: -log_ndtr(s * (z + c))[s != 0].sum()).fun
        for s, z in zip(signs.T, probit.T, strict=True)
    ]
    assert plateau._best_log_likelihood(signs, probit) == pytest.approx(searched)


@pytest.mark.parametrize(
    "formula",
    [
        "~ s(x)",
        "~ x + I(x**2)",
        "~ poly(log(x), 2) + offset(log(effort))",
        "~ site * poly(x, 2)",
        "~ poly(x, 2) + (1 | plot)",
        "~ poly(x, 2) + spatial(east, north, factors = 1)",
    ],
)
def test_planted_optima_are_found_however_the_covariate_enters(formula):
    check_recovery(fit_of(formula).niches("x")["optimum"].values)


def test_the_papers_recipe_has_niches():
    check_recovery(fit_of("~ poly(x, 2)", method="laplace", iterations=40).niches("x")["optimum"].values)


def test_the_optimum_is_the_peak_of_the_prediction():
    fit = fit_of("~ s(x)")
    found = fit.niches("x")
    gradient = fit.gradient("x", points=2001)
    highest = gradient["x"].values[fit.predict(gradient).values.argmax(axis=0)]
    assert np.nanmax(np.abs(found["optimum"].values - highest)) < 0.02


def test_intervals_and_breadths():
    found = fit_of("~ s(x)").niches("x").isel(species=slice(PEAKED))
    given = found["optimum"].notnull()
    assert ((found["lower"] <= OPTIMA) & (found["upper"] >= OPTIMA))[given].mean() > 0.75
    assert found["breadth"].median() == pytest.approx(1, rel=0.3)
    narrow = fit_of("~ s(x)").niches("x", level=0.5).isel(species=slice(PEAKED))
    assert (narrow["upper"] - narrow["lower"] < found["upper"] - found["lower"])[given].all()


def test_a_parabola_gives_no_optimum_to_a_species_that_levels_off():
    found = fit_of("~ x + I(x**2)").niches("x")
    saturating = found.isel(species=slice(PEAKED + 10, PEAKED + 20))
    assert saturating["levels_off"].sum() > saturating["optimum"].count()
    assert saturating["optimum"].count() <= 2
    assert found["optimum"].notnull().equals((found["support"] >= 0.9) & ~found["levels_off"])


@pytest.mark.parametrize("formula", ["~ x", "~ log(x) * site", "~ site + offset(x / 100)"])
def test_a_formula_that_cannot_bend_gives_no_optimum_and_says_what_to_fit(formula):
    found, advice = advice_from(fit_of(formula).niches, "x")
    assert found[["optimum", "lower", "upper", "breadth", "support"]].to_dataarray().isnull().all()
    assert "s(x)" in advice


def test_a_lone_square_can_peak():
    found = fit_of("~ I((x - 6)^2)").niches("x")
    assert found["optimum"].count() > 5


def test_dates_give_dates():
    found = fit_of("~ s(date)").niches("date")
    days = (found["optimum"].values - np.datetime64("2020-01-01")) / np.timedelta64(1, "D")
    assert days == pytest.approx(fit_of("~ s(x)").niches("x")["optimum"].values, abs=0.01, nan_ok=True)
    assert pt.plot.niches(found).lines[0].get_xdata().dtype.kind == "M"


def seasonal(day, peak, formula):
    rng = np.random.default_rng(3)
    chance = 0.8 * np.exp(2 * np.cos(2 * np.pi * (day[:, None] - peak) / 365) - 2)
    return pt.fit(survey_of(rng.random(chance.shape) < chance, day=day), formula, seed=1, draws=20).niches(
        "day"
    )


@pytest.mark.parametrize("formula", ["~ s(day, period = 365)", "~ cos(2*pi*day/365) + sin(2*pi*day/365)"])
@pytest.mark.parametrize("years", [1, 7])
def test_a_cycle_has_no_ends(formula, years):
    peak = np.linspace(0, 365, 30, endpoint=False)
    found = seasonal(np.linspace(0, 365 * years, N, endpoint=False), peak, formula)
    assert found.attrs["period"] == 365
    assert np.abs((found["optimum"].values - peak + 182.5) % 365 - 182.5).max() < 25
    assert ((found["optimum"] >= 0) & (found["optimum"] < 365)).all()
    assert (found["lower"] < found["optimum"]).all()
    width = found["upper"] - found["lower"]
    assert width.mean() < 2 * 25  # as the errors above
    assert width.max() < 365 / 4  # one that was cut at the year's end would span most of the year


def test_no_optimum_is_put_in_a_season_that_was_never_sampled():
    winters = np.linspace(270, 460, N) % 365
    optimum = seasonal(winters, np.repeat([355, 10, 180], 10), "~ s(day, period = 365)")["optimum"].values
    assert optimum[:20] == pytest.approx(np.repeat([355, 375], 10) - 365 * (optimum[:20] < 180), abs=30)
    assert np.isnan(optimum[20:]).all()


def test_a_lone_far_sample_is_left_out_of_the_range():
    outlying = survey_of(presences(), x=np.append(X[:-1], 25))
    found = pt.fit(outlying, "~ s(x)", seed=1, draws=20).niches("x")
    assert "leaves out 1 of the samples" in found.attrs["note"]
    assert found["upper"].max() < 11


def test_a_reopened_fit_gives_the_same(tmp_path):
    fit = fit_of("~ s(x)")
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(pt.open_fit(tmp_path / "fit.nc").niches("x"), fit.niches("x"))
    assert not fit.niches("x", seed=2)["upper"].equals(fit.niches("x")["upper"])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ph", {}, "no covariate 'ph'.*'depth'"),
        ("site", {}, "is a factor.*'depth'"),
        (["depth"], {}, "one name"),
        ("depth", {"level": 90}, "level"),
    ],
)
def test_bad_arguments(name, options, message):
    with pytest.raises(pt.InputError, match=message):
        small_fit().niches(name, **options)


def test_a_fields_coordinate_is_refused():
    with pytest.raises(pt.InputError, match=r"Add s\(east\)"):
        fit_of("~ poly(x, 2) + spatial(east, north, factors = 1)").niches("east")


def test_the_plot():
    found = fit_of("~ s(x)").niches("x")
    (points,) = pt.plot.niches(found, ["30", "10"]).lines
    assert points.get_xdata().tolist() == found["optimum"].sel(species=["10", "30"]).values.tolist()
    with pytest.raises(pt.InputError, match="has no optimum"):
        pt.plot.niches(found, [str(PEAKED)])
    with pytest.raises(pt.InputError, match="No species"):
        pt.plot.niches(fit_of("~ x").niches("x"))
    with pytest.raises(pt.InputError, match=r"fit\.niches"):
        pt.plot.niches(fit_of("~ x"))
