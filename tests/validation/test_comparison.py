from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pytrace as pt
from pytrace.validation.units import Units, degrees_of_freedom, variance_over_units
from tests.surveys import advice_from, drawn, survey_of

pytestmark = pytest.mark.filterwarnings("ignore::pytrace.TraceWarning")


@cache
def visits():
    """Simulated: 12 sites along a line, each visited three times. Species respond to x."""
    rng = np.random.default_rng(1)
    site = np.repeat(np.arange(12), 3)
    x = rng.normal(size=36)
    logit = rng.normal(-1.5, 1, 50) + np.outer(x, rng.normal(0, 1.2, 50)) + rng.normal(0, 1.2, (12, 50))[site]
    return survey_of(
        drawn(rng, logit), x=x, site=[f"s{k}" for k in site], east=site * 1.5, visit=[1, 2, 3] * 12
    )


@cache
def fit_of(formula):
    return pt.fit(visits(), formula, draws=20, seed=1)


def test_the_table_is_that_of_a_paired_t_test_on_the_cross_validated_sites():
    folds = {"folds": 2, "by": "site", "seed": 3}
    ranking = pt.compare({"flat": fit_of("~ 1"), "true": fit_of("~ x")}, **folds)
    assert list(ranking.index) == ["true", "flat"]
    assert (ranking.attrs["units"], ranking.attrs["n_units"]) == ("groups of site", 12)
    by_site = []
    for name, formula in {"true": "~ x", "flat": "~ 1"}.items():
        held_out = pt.cross_validate(fit_of(formula), **folds)
        assert ranking.loc[name, "log_loss"] == pytest.approx(held_out["log_loss"].item())
        losses = pd.DataFrame(-stats.bernoulli.logpmf(held_out["observed"], held_out["predicted"]))
        by_site.append(losses.mean(axis=1).groupby(visits().samples["site"].to_numpy()).mean())
    excess = by_site[1] - by_site[0]
    assert list(ranking["difference"]) == pytest.approx([0, excess.mean()])
    assert list(ranking["se"]) == pytest.approx([0, np.sqrt(2) * stats.sem(excess)])
    assert ranking.attrs["degrees_of_freedom"] == pytest.approx(11)

    ax = pt.plot.comparison(ranking)
    bar = ax.collections[0].get_segments()[1][:, 0]
    assert list(bar) == pytest.approx(stats.t.interval(0.9, 11, excess.mean(), ranking["se"].iloc[1]))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["true", "flat"]


@pytest.mark.parametrize(
    ("formula", "options", "units", "count"),
    [
        ("~ x + (1 | site)", {}, "units of site", 12),
        ("~ x", {"blocks": "east"}, "blocks of east", 8),
        ("~ x", {"after": "visit"}, "periods of visit", 2),
        ("~ x + (1 | visit)", {"by": "site"}, "units of visit crossed with groups of site", 3),
    ],
)
def test_the_units_follow_the_models_and_the_folds(formula, options, units, count):
    ranking, advice = advice_from(pt.compare, {"flat": fit_of("~ 1"), "other": fit_of(formula)}, 2, **options)
    assert (ranking.attrs["units"], ranking.attrs["n_units"]) == (units, count)
    assert ("so it is rough" in advice) == (count < 5)
    assert "may be too small" not in advice


def test_groups_that_no_model_has_bring_advice():
    ranking, advice = advice_from(pt.compare, {"flat": fit_of("~ 1"), "true": fit_of("~ x")}, 2)
    assert ranking.attrs["units"] == "samples"
    assert 'give by="site"' in advice


def test_the_same_model_ties_in_any_order_and_from_a_file(tmp_path):
    survey = visits()
    backwards = survey.select(
        samples=survey.samples.index[::-1], species=survey.presence["species"].values[::-1]
    )
    pt.fit(backwards, "~ x", draws=20, seed=2).to_netcdf(tmp_path / "fit.nc")
    ranking = pt.compare({"a": fit_of("~ x"), "b": pt.open_fit(tmp_path / "fit.nc")}, 2)
    np.testing.assert_allclose(ranking[["difference", "se"]], 0, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Nothing was assessed in 1 of")
def test_methods_are_scored_on_the_same_assessed_cells():
    table = visits().presence.to_pandas().astype(float)
    table.iloc[:5, :10] = np.nan
    table.iloc[7] = np.nan
    survey = pt.Survey(table, visits().samples, missing="unassessed")
    quick = {"iterations": 40, "chains": 1, "seed": 1}
    fits = {
        "ep": pt.fit(survey, "~ x", draws=20, seed=1),
        "laplace": pt.fit(survey, "~ x", method="laplace", **quick),
        "probit": pt.baselines.multivariate_probit(survey, "~ x", **quick),
    }
    ranking = pt.compare(fits, 2)
    assert ranking.attrs["n_units"] == 35
    for name, fit in fits.items():
        assert ranking.loc[name, "log_loss"] == pytest.approx(
            pt.cross_validate(fit, folds=2)["log_loss"].item()
        )


def test_fits_to_other_data_are_refused():
    table = visits().presence.to_pandas()
    flipped = table.copy()
    flipped.iloc[0, 0] = 1 - flipped.iloc[0, 0]
    others = {
        "different samples": pt.Survey(table[1:]),
        "different species": pt.Survey(table.iloc[:, 1:]),
        "present or assessed in 1 cell": pt.Survey(flipped),
        "different values in the column 'site'": pt.Survey(
            table, visits().samples.assign(site=["a", "b"] * 18)
        ),
    }
    for message, survey in others.items():
        with pytest.raises(pt.InputError, match=message):
            pt.compare({"a": fit_of("~ 1"), "b": pt.fit(survey, draws=20)}, by="site")


def test_bad_arguments():
    fit = fit_of("~ 1")
    cases = {"by name": [fit, fit], "at least two": {"a": fit}, "'b' is a str": {"a": fit, "b": "~ x"}}
    for message, fits in cases.items():
        with pytest.raises(pt.InputError, match=message):
            pt.compare(fits)
    with pytest.raises(pt.InputError, match=r"no column 'plot'.*'site'"):
        pt.compare({"a": fit, "b": fit}, by="plot")
    with pytest.raises(pt.InputError, match="result of compare"):
        pt.plot.comparison(fit)


@given(st.lists(st.integers(1, 9), min_size=2, max_size=8))
def test_the_variance_over_units_of_any_sizes_is_unbiased_for_independent_samples(sizes):
    """The estimate is a quadratic form, so its expectation is its sum over the unit vectors."""
    units = Units("units", np.repeat(np.arange(len(sizes)), sizes))
    n = sum(sizes)
    shares = np.full(n, 1 / n)
    expected = sum(variance_over_units((values - 1 / n) / n, shares, [units]) for values in np.eye(n))
    assert expected == pytest.approx(1 / n)
    assert 1 <= degrees_of_freedom(shares, [units]) <= len(sizes) - 1 + 1e-9


def test_crossed_units_add_their_variances():
    rng = np.random.default_rng(1)
    rows, columns = np.divmod(np.arange(400), 20)
    candidates = [Units("rows", rows), Units("columns", columns), Units("samples", np.arange(400))]
    estimates = []
    for _ in range(200):
        values = rng.normal(size=20)[rows] + rng.normal(size=20)[columns] + rng.normal(size=400)
        estimates.append(
            variance_over_units((values - values.mean()) / 400, np.full(400, 1 / 400), candidates)
        )
    # The Monte Carlo error is 1.6%, and the subtracted term is too large by 2.4% of the whole.
    assert np.mean(estimates) == pytest.approx(1 / 20 + 1 / 20 + 1 / 400, rel=0.075)
