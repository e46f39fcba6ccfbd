"""The richness of groups, against enumeration, closed forms and simulated truth."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pytrace as pt
from pytrace.analysis.diversity.rarefaction import Curve, joined_curve, rarefied_gains
from pytrace.numerics import workers
from tests.surveys import advice_from, drawn, small, small_fit, survey_of

TABLES = arrays(bool, st.tuples(st.integers(1, 6), st.integers(1, 8)))


def frequencies_of(table):
    return np.bincount(table.sum(axis=0), minlength=len(table) + 1).astype(float)


@given(TABLES)
def test_rarefaction_is_the_mean_over_all_subsets(table):
    by_subsets = [
        np.mean([np.any(rows, axis=0).sum() for rows in combinations(table, size)])
        for size in range(1, len(table) + 1)
    ]
    np.testing.assert_allclose(np.cumsum(rarefied_gains(frequencies_of(table))), by_subsets, atol=1e-12)


@given(TABLES.filter(np.any), st.floats(0.1, 3), st.floats(0.01, 0.99))
def test_the_curve_bends_one_way_and_coverage_inverts_it(table, power, coverage):
    curve = joined_curve(frequencies_of(table), -power * np.log1p(np.arange(40)))
    assert (np.diff(curve.gains) <= 1e-12).all()
    point = curve.at_coverage(coverage)
    assert point == curve.at_effort(point.effort)
    assert point.effort == 1 or not curve.reaches(coverage) or point.coverage == pytest.approx(coverage)


def test_a_log_series_is_carried_on_exactly():
    """It has 100 / k species in k samples, and sample m adds 100 / m."""
    gains = 100 / np.arange(1, 50)
    np.testing.assert_allclose(joined_curve(np.append(0, gains[:10]), np.log(gains)).gains, gains)


def test_a_model_that_levels_off_gives_way_to_a_power_law():
    gains = 100 / np.arange(1, 50)
    levelled = np.log(np.maximum(gains, gains[9]))
    np.testing.assert_allclose(joined_curve(np.append(0, gains[:10]), levelled).gains, gains)


@cache
def habitats(missing=0.0):
    """A rich habitat with a long tail, and a poor one that is soon exhausted. They share no species."""
    rng = np.random.default_rng(1)
    chance = np.zeros((2, 2100))
    chance[0, :2000] = -np.expm1(-rng.lognormal(-4.5, 1.5, 2000))
    chance[1, 2000:] = rng.uniform(0.05, 0.4, 100)
    habitat = np.repeat([0, 1], [20, 30])
    table = (rng.random((50, 2100)) < chance[habitat]).astype(float)
    table[rng.random(table.shape) < missing] = np.nan
    table = pd.DataFrame(table[:, np.nansum(table, axis=0) > 0]).rename(columns=str)
    samples = pd.DataFrame({"habitat": np.array(["rich", "poor"])[habitat]})
    return advice_from(pt.fit, pt.Survey(table, samples, missing="unassessed"), "~ 1", seed=1)[0], chance[
        ::-1
    ]


def test_groups_outside_the_formula_keep_their_own_curves():
    fit, chance = habitats()
    result = fit.diversity("habitat", effort=60)
    truth = np.sum(1 - (1 - chance) ** 60, axis=1)
    assert list(result["habitat"].values) == ["poor", "rich"]
    np.testing.assert_allclose(result["estimate"], truth, rtol=0.08)
    assert ((result["lower"] < truth) & (truth < result["upper"])).all()
    true_coverage = 1 - np.sum(chance * (1 - chance) ** 60, axis=1) / chance.sum(axis=1)
    np.testing.assert_allclose(result["coverage"], true_coverage, atol=0.03)


def test_the_forecast_joins_the_rarefaction_with_no_jump_and_the_interval_stays_open():
    fit, _ = habitats()
    results = [fit.diversity("habitat", effort=effort).sel(habitat="rich") for effort in range(18, 23)]
    gains = np.diff([result["estimate"] for result in results])
    np.testing.assert_allclose(np.diff(gains), np.diff(gains)[0], rtol=0.2)
    at_own = results[2]
    assert at_own["estimate"] == pytest.approx(at_own["observed"].item())
    assert [bool(result["is_forecast"]) for result in results] == [False, False, False, True, True]
    chance_of_being_found = 1 - (1 - habitats()[1][1]) ** 20
    true_sd = np.sqrt(chance_of_being_found @ (1 - chance_of_being_found))
    assert 0.7 < at_own["sd"] / true_sd < 1.7  # a jackknife's is a little high, and has 19 degrees of freedom


@cache
def meadow_fit():
    """Five plots of 12 to 14 species. Without the first, there are eight singletons and no doubleton."""
    plots = [
        "01",
        "02",
        "03",
        "04",
        "01",
        "02",
        "03",
        "3",
        "123",
        "234",
        "124",
        "134",
        "1234",
        *["01234"] * 7,
    ]
    present = np.array([[str(plot) in where for where in plots] for plot in range(5)])
    return advice_from(pt.fit, survey_of(present), "~ 1", seed=1)[0]


@pytest.mark.parametrize("coverage", [0.85, 0.9, 0.95])
def test_the_interval_at_a_coverage_follows_the_groups_own_curve(coverage):
    result = meadow_fit().diversity(coverage=coverage)
    assert result["lower"] < result["estimate"] < result["upper"]
    assert result["lower"] >= meadow_fit().diversity(effort=1)["lower"]
    # The curve ends at four times the samples, and the error of its height is that at the estimate's effort.
    assert result["upper"] < 1.5 * meadow_fit().diversity(effort=20)["estimate"]


def test_in_a_large_group_the_sd_at_a_coverage_is_the_jackknifes():
    fit, _ = habitats()
    table = np.asarray(fit.survey.presence)[:20] > 0
    curves = [Curve(rarefied_gains(frequencies_of(np.delete(table, k, axis=0)))) for k in range(20)]
    jackknife_sd = np.sqrt(19 * np.var([curve.at_coverage(0.6).richness for curve in curves]))
    result = fit.diversity("habitat", coverage=0.6).sel(habitat="rich")
    assert result["sd"].item() == pytest.approx(jackknife_sd, rel=0.1)


def test_the_default_coverage_is_inexts():
    fit, _ = habitats()
    counts = np.asarray(fit.survey.presence)[:20].sum(axis=0)
    once, twice = np.sum(counts == 1), np.sum(counts == 2)
    doubled = 1 - once / counts.sum() * (19 * once / (19 * once + 2 * twice)) ** 21
    result = fit.diversity("habitat")
    np.testing.assert_allclose(result["coverage"], doubled)
    assert result.equals(fit.diversity("habitat", coverage=doubled))


def test_the_whole_survey_follows_the_accumulation_curve():
    curve = small_fit().accumulation(40)["estimate"]
    assert small_fit().diversity(effort=15)["estimate"].item() == pytest.approx(curve.sel(effort=15).item())
    assert small_fit().diversity(effort=80)["estimate"].item() == pytest.approx(curve[-1].item(), rel=0.05)


def test_missing_cells_are_filled_without_the_other_groups_species():
    fit, chance = habitats(missing=0.3)
    result, advice = advice_from(fit.diversity, "habitat", effort=20)
    np.testing.assert_allclose(result["estimate"], np.sum(1 - (1 - chance) ** 20, axis=1), rtol=0.06)
    assert "not assessed" in advice
    assert "not assessed" in result.attrs["note"]


def test_visits_to_one_trap_are_not_independent():
    rng = np.random.default_rng(2)
    trap = np.arange(48) // 8
    present = drawn(rng, rng.normal(-3, 1.5, 300) + (rng.normal(0, 2, (6, 300)) + np.c_[-1:1:6j])[trap])
    survey = survey_of(present, trap=trap.astype(str))
    fits = [advice_from(pt.fit, survey, formula, seed=1)[0] for formula in ("~ 1", "~ (1 | trap)")]
    plain, by_trap = (fit.diversity(effort=10) for fit in fits)
    assert by_trap["estimate"] == plain["estimate"]
    assert by_trap["sd"] > 2 * plain["sd"]
    assert np.isfinite(fits[1].diversity("trap")["upper"]).all()


@cache
def awkward_fit():
    present = np.asarray(small().presence) > 0
    present[3:6] = False
    label = ["one", "two", "two", *["empty"] * 3, None, " ", *["rest"] * 32]
    dates = pd.to_datetime(np.where(np.arange(40) % 2, "2024-05-01", "2023-05-01"))
    survey = survey_of(present, label=label, effort=np.arange(40) % 2 * 10, date=dates, blank=[None] * 40)
    return advice_from(pt.fit, survey, "~ 1", seed=1)[0]


def test_small_empty_and_unlabelled_groups():
    result, advice = advice_from(awkward_fit().diversity, "label")
    assert result["samples"].to_series().to_dict() == {"empty": 3, "one": 1, "rest": 32, "two": 2}
    assert result["estimate"].sel(label="empty") == 0
    others = result.drop_sel(label="empty")
    assert ((others["lower"] < others["estimate"]) & (others["estimate"] < others["upper"])).all()
    assert np.isfinite(others.to_array()).all()
    for part in ("missing for 2 of the 40", "Fewer than 3 samples are in 'one', 'two'", "found in 'empty'"):
        assert part in advice


def test_columns_of_numbers_and_dates_and_one_named_as_a_result():
    by_number = awkward_fit().diversity("effort", effort=5)
    assert by_number["effort_group"].values.tolist() == [0, 10]
    np.testing.assert_array_equal(
        awkward_fit().diversity("date", effort=5)["estimate"], by_number["estimate"]
    )


def test_far_and_unreachable_goals():
    fit, _ = habitats()
    assert "more than 4 times the samples of 'rich'" in advice_from(fit.diversity, "habitat", effort=100)[1]
    result, advice = advice_from(fit.diversity, "habitat", coverage=0.9999)
    assert np.isnan(result["estimate"].values).tolist() == [False, True]
    assert "out of reach for 'rich'" in advice
    result, advice = advice_from(fit.diversity, "habitat", coverage=0.01)
    assert result["effort"].values.tolist() == [1, 1]
    assert "One sample already has a coverage above 1.0%" in advice


def test_a_filtered_table_is_said_to_be_so():
    present = np.asarray(small().presence) > 0
    fit = advice_from(
        pt.fit, survey_of(present & (present.sum(axis=0) > 1)), "~ 1", min_prevalence=2, seed=1
    )[0]
    result, advice = advice_from(fit.diversity)
    assert "are not counted" in advice
    assert result["estimate"].item() == pytest.approx(result["observed"].item())


def test_neither_threads_nor_saving_changes_it(tmp_path, monkeypatch):
    result = small_fit().diversity("site")
    small_fit().to_netcdf(tmp_path / "fit.nc")
    monkeypatch.setattr(workers, "processors", lambda: 3)
    assert pt.open_fit(tmp_path / "fit.nc").diversity("site").identical(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "habitat"}, "'habitat' is not one. It has 'label'"),
        ({"by": ["label"]}, "must name a column"),
        ({"by": "blank"}, "missing for every sample"),
        ({"coverage": 0.9, "effort": 5}, "not both"),
        ({"coverage": 95}, "between 0 and 1"),
        ({"effort": 2.5}, "whole number"),
        ({"effort": 10**9}, "from 1 to 20,000"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pt.InputError, match=message):
        awkward_fit().diversity(**options)


def test_the_plot_names_the_groups():
    ax = pt.plot.diversity(small_fit().diversity("site", effort=13))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["north", "Öland", "south"]
    assert ax.get_xlabel() == "Species in 13 samples"
    assert len(pt.plot.diversity(small_fit().diversity()).get_yticklabels()) == 1
    with pytest.raises(pt.InputError, match=r"result of fit\.diversity"):
        pt.plot.diversity(small_fit())
