"""Residuals that are alike in space or time. `make verify` gives the rates."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pytrace as pt
from pytrace.analysis.checks.coordinates import coordinates_of
from pytrace.formula import build_design
from pytrace.plot.checks import correlogram
from tests.surveys import advice_from, drawn, survey_of

SPECIES = 200
IN_SPACE = ["richness in space", "composition in space"]


def terms_for(**columns):
    table = pd.DataFrame(columns)
    return [found.term() for found in coordinates_of(build_design("~ 1", table), table)]


def community(added, seed=1, **columns):
    rng = np.random.default_rng(seed)
    return survey_of(drawn(rng, rng.normal(-2, 1.5, SPECIES) + added(rng)), **columns)


def fitted(survey, formula="~ 1"):
    return advice_from(pt.fit, survey, formula, seed=1)[0]


def wave(along, kind):
    """Shared by all species, or with a loading for each."""
    return lambda rng: np.outer(
        np.sin(7 * along), np.ones(SPECIES) if kind == "richness" else rng.normal(size=SPECIES)
    )


@pytest.mark.parametrize(
    ("first", "second", "term"),
    [
        ("x", "y", "spatial(x, y)"),
        ("UTM.EW", "UTM.NS", "spatial(UTM.EW, UTM.NS)"),
        ("UTM_E", "UTM_N", "spatial(UTM_E, UTM_N)"),
        ("Easting (m)", "Northing (m)", "spatial(`Easting (m)`, `Northing (m)`)"),
        ("Lon", "Lat", "spatial(Lon, Lat, lonlat = TRUE)"),
        ("decimalLongitude", "decimalLatitude", "spatial(decimalLongitude, decimalLatitude, lonlat = TRUE)"),
        ("wing_x", "wing_y", None),
        ("E", "N", None),
    ],
)
def test_coordinates_are_known_by_their_names(first, second, term):
    assert terms_for(**{second: np.arange(10) % 3, first: np.arange(10)}) == ([term] if term else [])


def test_dates_come_before_years_and_few_times_are_none():
    dates = pd.date_range("2001-05-01", periods=10, freq="400D")
    assert terms_for(year=dates.year, visited=dates) == ["temporal(visited)"]
    assert terms_for(year=dates.year, visited=dates.strftime("%Y-%m-%d")) == ["temporal(visited)"]
    assert terms_for(Year=dates.year, trap_days=np.arange(10)) == ["temporal(Year)"]
    assert terms_for(year=dates.year % 7) == []


@pytest.mark.parametrize("kind", ["richness", "composition"])
@pytest.mark.parametrize(("over", "term"), [("space", "spatial(x, y)"), ("time", "temporal(day)")])
def test_a_smooth_pattern_asks_for_the_term_that_mends_it(kind, over, term):
    x, y, day = np.random.default_rng(2).random((3, 90))
    survey = community(wave(x if over == "space" else day, kind), x=x, y=y, day=day)
    table = pt.check_fit(fitted(survey))
    assert f"Add + {term} to" in table["advice"][f"{kind} in {over}"]
    assert table["ok"][f"{kind} in {'time' if over == 'space' else 'space'}"]
    assert pt.check_fit(fitted(survey, f"~ {term}"))["ok"][f"{kind} in {over}"]


def test_a_term_without_factors_is_asked_for_some():
    east, north = np.random.default_rng(2).random((2, 90))
    survey = community(wave(east, "composition"), a=east, b=north)
    table = pt.check_fit(fitted(survey, "~ spatial(a, b, lonlat = TRUE, factors = 0)"))
    assert "spatial(a, b, lonlat = TRUE, factors = 2)" in table["advice"]["composition in space"]


@pytest.mark.parametrize(("formula", "scatter"), [("~ 1", 0), ("~ (1 | site)", 0), ("~ (1 | site)", 0.003)])
def test_sharing_a_site_is_no_pattern_and_hides_none(formula, scatter):
    rng = np.random.default_rng(2)
    site = np.arange(120) % 30
    x, y = rng.random((2, 30))[:, site] + rng.normal(0, scatter, (2, 120))

    def by_site(rng):
        return (rng.normal(0, 0.8, (30, SPECIES)) + rng.normal(0, 0.5, (30, 1)))[site]

    columns = {"x": x, "y": y, "site": site.astype(str)}
    assert pt.check_fit(fitted(community(by_site, **columns), formula))["ok"][IN_SPACE].all()
    patterned = community(lambda rng: by_site(rng) + wave(x, "composition")(rng), **columns)
    assert not pt.check_fit(fitted(patterned, formula))["ok"]["composition in space"]


@pytest.mark.parametrize("seed", range(3))
def test_neither_the_order_of_samples_nor_the_unit_matters(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.random((2, 60))
    present = drawn(rng, rng.normal(-2, 1.5, SPECIES) + wave(x, "composition")(rng))
    order = rng.permutation(60)
    first = pt.check_fit(fitted(survey_of(present, x=x, y=y)))
    second = pt.check_fit(fitted(survey_of(present[order], x=1024 * x[order], y=1024 * y[order])))
    np.testing.assert_allclose(first["statistic"][IN_SPACE], second["statistic"][IN_SPACE], atol=1e-3)


def test_samples_without_coordinates_are_counted():
    x, y = np.random.default_rng(2).random((2, 90))
    survey = community(wave(x, "richness"), x=x, y=np.where(np.arange(90) < 3, np.nan, y))
    assert "3 sample(s) that lack x or y" in pt.check_fit(fitted(survey))["advice"]["richness in space"]


def test_the_plot_falls_with_distance_across_the_date_line():
    east, north = np.random.default_rng(2).random((2, 90))
    fit = fitted(community(wave(east, "richness"), lon=(east + 359.5) % 360 - 180, lat=north))
    ax = correlogram(fit, ax=Figure().subplots())
    distance, correlation = ax.lines[1].get_data()
    assert ax.get_xlabel() == "Distance (km)"
    assert max(distance) < 158  # the diagonal of a degree at the equator
    assert np.argmax(correlation) == 0
    with pytest.raises(pt.InputError, match="in time needs"):
        correlogram(fit, "time")
