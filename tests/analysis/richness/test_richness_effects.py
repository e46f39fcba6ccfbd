"""Richness and its effects on surveys from other models. Intervals are at 99.9%, so that each test is one run."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

import pytrace as pt
from tests.surveys import advice_from, drawn, small_fit, survey_of

SURE = 0.999


@cache
def humped():
    """A linear fit to bell-shaped niches that crowd in the middle, and the true richness."""
    rng = np.random.default_rng(1)
    optima = rng.normal(0, 0.8, 400)
    peaks = rng.beta(0.6, 1.2, 400)

    def chance(x):
        return peaks * np.exp(-(((x[:, None] - optima) / 0.7) ** 2) / 2)

    x = rng.uniform(-2, 2, 120)
    survey = survey_of(rng.random((120, 400)) < chance(x), x=x)
    return advice_from(pt.fit, survey, "~ x", seed=1)[0], lambda x: chance(x).sum(axis=1)


def test_the_curve_follows_a_hump_that_the_formula_lacks():
    fit, truth = humped()
    curve = fit.richness_curve("x", points=7, level=SURE)[{"x": slice(1, -1)}]
    expected = truth(curve["x"].values)
    assert ((curve["lower"] < expected) & (expected < curve["upper"])).all()
    assert curve["shared_lower"][2] > curve["shared_upper"][[0, -1]].max()


def test_a_peak_has_rows_of_its_own():
    peak = humped()[0].richness_effects().query("kind == 'bend'")
    assert peak["covariate"].tolist() == ["x (peak)"] * 2
    assert peak["upper"].iloc[1] < 1 < peak["lower"].iloc[0]


def test_the_curve_names_the_covariates_that_it_takes():
    with pytest.raises(pt.InputError, match="depth"):
        small_fit().richness_curve("dpeth")


def test_an_interaction_is_shown_whichever_level_comes_first():
    rng = np.random.default_rng(2)
    impact = np.arange(80) % 2
    after = np.arange(80) // 2 % 2
    commonness = rng.normal(-4.5, 1.8, 600)
    present = drawn(rng, commonness - (impact * after)[:, None])
    truth = expit(commonness - 1).sum() / expit(commonness).sum()
    for order in ([0, 1], [1, 0]):  # reversing both factors leaves the ratio of ratios as it is
        survey = survey_of(present, arm=pd.Categorical(impact, order), period=pd.Categorical(after, order))
        fit = pt.fit(survey, "~ arm * period", seed=1)
        (effect,) = fit.richness_effects(level=SURE).query("kind == 'interaction'").itertuples()
        assert effect.lower < truth < effect.upper < 1
        assert "arm:period" in fit.summary()


def test_an_effect_measured_once_a_site_is_judged_against_the_number_of_sites():
    """The reference is a regression of the sites' log mean richness, whose standard error is itself an estimate."""
    rng = np.random.default_rng(3)
    site = np.repeat(np.arange(12), 8)
    noise = rng.normal(size=12)
    by_site = rng.normal(0, 0.8, (12, 300)) + rng.normal(0, 0.5, (12, 1))
    present = drawn(rng, rng.normal(-4, 1.8, 300) + by_site[site])
    fit = pt.fit(survey_of(present, noise=noise[site], site=site.astype(str)), "~ noise + (1 | site)", seed=1)
    effect = fit.richness_effects().iloc[0]
    ours = (
        np.log(effect["upper"] / effect["lower"])
        / (2 * 1.645)
        / (float(effect["to"]) - float(effect["from"]))
    )
    log_richness = np.log(present.sum(axis=1).reshape(12, 8).mean(axis=1))
    _, covariance = np.polyfit(noise, log_richness, 1, cov=True)
    assert 0.7 < ours / covariance[0, 0] ** 0.5 < 1.5  # counting visits would give 0.35
    assert fit.posterior["level_shared_variance"].mean() > 0.02


def sampled_at(**weeks):
    """A fit of site * week to sites that are alike, with these weeks for each."""
    rng = np.random.default_rng(4)
    week = np.concatenate(list(weeks.values()))
    site = np.repeat(list(weeks), [len(values) for values in weeks.values()])
    present = drawn(rng, rng.normal(-3, 1.5, 200) + np.zeros((len(week), 1)))
    return advice_from(pt.fit, survey_of(present, site=site, week=week), "~ site * week", seed=1)[0]


def test_a_level_is_not_taken_beyond_the_weeks_in_which_it_was_sampled():
    fit = sampled_at(long=np.arange(30), short=np.tile([24, 25, 26, 27], 10))
    effects = fit.richness_effects()
    assert effects.query("kind == 'simple'")[["from", "to"]].to_numpy().tolist() == [
        ["site = long, week = 27", "site = short, week = 27"],
        ["site = long, week = 7", "site = long, week = 27"],
        ["site = short, week = 24", "site = short, week = 27"],
    ]
    assert effects.query("kind == 'main'")["covariate"].tolist() == ["site", "week"]
    assert "long, 7" in fit.summary()
    assert "short, 7" not in fit.summary()
    with pytest.warns(pt.TraceWarning, match="1 of the 3 new samples put a level of 'site:week'"):
        fit.richness({"site": ["long", "short", "short"], "week": [7, 7, 28]})


@pytest.mark.parametrize("width", [1, 4])
def test_sites_that_share_no_week_are_not_compared(width, tmp_path):
    fit = sampled_at(**{site: 20 * k + np.arange(12) % width for k, site in enumerate("abc")})
    with pytest.warns(pt.TraceWarning, match="leaves out"):
        effects = fit.richness_effects()
    assert "site" not in effects["covariate"].tolist()
    assert sum(effects["kind"] == "simple") == (0 if width == 1 else 3)
    pt.report(fit, tmp_path / "report.html")


def test_a_level_is_drawn_only_near_its_samples():
    fit = sampled_at(long=np.arange(30), short=np.tile([24, 25, 26, 27], 10))
    ax = pt.plot.gradient(fit, "week", by="site", ax=Figure().subplots())
    long, short = (
        line.get_xdata()[np.isfinite(line.get_ydata())] for line in ax.lines if line.get_linestyle() == "-"
    )
    assert long.min() == 0
    assert 22.8 < short.min() < 24  # the weeks' standard deviation is 1.12
