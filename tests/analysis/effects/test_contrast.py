from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import pytrace as pt
from pytrace.results.fit import record_of
from tests.analysis.effects.communities import named, responses, simulated_fit

GROUP = np.arange(80) % 2
SITE = np.arange(80) // 10
X = np.random.default_rng(5).normal(size=80)
SAMPLES = pd.DataFrame({"group": named(GROUP), "x": X, "site": named(SITE), "unused": 1})
PLANTED = np.arange(0, 60, 3)
A = {"group": "u0"}
B = {"group": "u1"}


@cache
def fit():
    """Twenty species differ between the groups by 4 in log odds, and every second one of those falls."""
    effects = responses(X, 0.5) + np.random.default_rng(2).normal(0, 0.5, (8, 150))[SITE]
    effects[:, PLANTED] += np.outer(GROUP - 0.5, 4 * (-1) ** np.arange(20))
    return simulated_fit(SAMPLES, "~ group + x + (1 | site)", effects)


def listed(change):
    return set(change["species"].values[change["q_value"] < 0.05].astype(int))


def test_the_planted_species_are_listed():
    found = listed(fit().contrast(A, B))
    assert found >= set(PLANTED)
    assert len(found) <= len(PLANTED) + 5  # one false entry is expected, and six have a chance of 0.001


def test_the_change_and_its_interval_are_those_of_the_predictions():
    change = fit().contrast(A, B)
    before, after = (fit().predict(SAMPLES.assign(**side), draws=2000).mean("sample") for side in (A, B))
    exact = fit().predict(SAMPLES.assign(**B)) - fit().predict(SAMPLES.assign(**A))
    np.testing.assert_allclose(change["estimate"], exact.mean("sample"), atol=1e-12)
    for end, share in (("lower", 0.05), ("upper", 0.95)):
        error = (change[end] - (after - before).quantile(share, "draw")) / change["sd"]
        assert np.abs(error).mean() < 0.15  # Monte Carlo error alone gives 0.07


@settings(max_examples=5)
@given(st.floats(-2, 0), st.floats(0.1, 2))
def test_gains_less_losses_are_the_change_in_richness_and_the_sides_can_be_swapped(start, step):
    a, b = {"x": start}, {"x": start + step}
    there, back = fit().contrast(a, b), fit().contrast(b, a)
    in_a, in_b = (fit().richness(SAMPLES.assign(**side))["estimate"].mean().item() for side in (a, b))
    estimates = there.sel(statistic="estimate")
    assert estimates["richness_ratio"] == pytest.approx(in_b / in_a, rel=1e-4)
    assert estimates["gained"] - estimates["lost"] == pytest.approx(in_b - in_a, abs=1e-3)
    np.testing.assert_allclose(there["estimate"], -back["estimate"], atol=1e-12)
    np.testing.assert_allclose(there["q_value"], back["q_value"])
    np.testing.assert_allclose(there["gained"], back["lost"], rtol=0.05)


def test_unseen_species_are_gained_and_lost_as_quadrature_says():
    x = np.linspace(-1, 1, 12)
    sparse = simulated_fit(
        {"x": x}, "~ x", responses(x, 1.5, species=1500) - 4, 1500, sample_effects=False, tail="trace"
    )
    sides = [pd.DataFrame({"x": [value]}) for value in (-1, 1)]
    change = sparse.contrast(*sides).sel(statistic="estimate")
    seen = [sparse.predict(side, draws=4000).values[0] for side in sides]
    of_unseen = change["gained"] + change["lost"] - np.abs(seen[1] - seen[0]).sum(axis=0).mean()

    model = record_of(sparse).model
    grid = np.stack(np.meshgrid(np.linspace(-8, 1, 300), np.linspace(-4, 4, 300)), axis=-1).reshape(-1, 2)
    log_density = grid @ model.intensity.shift - np.sum(grid @ model.intensity.precision * grid, axis=1) / 2
    chances = ndtr(model.rows.x @ grid.T + model.rows.offset[:, None])
    density = np.exp(log_density) * np.prod(1 - chances, axis=0)
    turnover = density @ np.abs(chances[-1] - chances[0]) / (density @ (chances[-1] + chances[0]))
    unseen = sum(sparse.richness(side)["unseen"].item() for side in sides)
    assert of_unseen == pytest.approx(turnover * unseen, rel=0.1)


def test_nothing_changes_between_equal_sides():
    with pytest.warns(pt.TraceWarning, match="sides are the same"):
        change = fit().contrast(B, SAMPLES.assign(**B))
    assert np.abs(change[["estimate", "lower", "upper", "gained", "lost"]].to_array()).max() < 1e-6
    assert (change["q_value"] == 1).all()


def test_a_species_changes_in_the_arm_where_it_was_planted_alone():
    arm, period, _ = np.indices((2, 2, 30)).reshape(3, -1)
    effects = responses(arm, 1)
    effects[:, :10] -= 4 * (arm * period)[:, None]
    baci = simulated_fit({"arm": named(arm), "period": named(period)}, "~ arm * period", effects)
    control, impact = (
        baci.contrast({"arm": a, "period": "u0"}, {"arm": a, "period": "u1"}) for a in ("u0", "u1")
    )
    assert len(listed(impact) & set(range(10))) >= 9
    assert len(listed(control)) <= 1


def test_two_units_of_a_level_can_be_compared():
    effects = np.zeros((80, 150))
    effects[SITE == 1, :10] = -8
    change = simulated_fit(SAMPLES, "~ (1 | site)", effects).contrast({"site": "u0"}, {"site": "u1"})
    assert (change["estimate"][:10] < 0).all()
    assert len(listed(change) & set(range(10))) >= 5


def test_a_smooth_lists_most_of_what_a_line_does_if_the_responses_are_straight():
    line, smooth = (
        listed(simulated_fit(SAMPLES, formula, responses(X, 1)).contrast({}, {"x": X + 0.5}))
        for formula in ("~ x", "~ s(x)")
    )
    assert len(line & smooth) > 0.75 * len(line) > 20


def test_a_side_far_from_the_survey_brings_advice():
    with pytest.warns(pt.TraceWarning, match="80 of one side's 80 samples have 'x' far outside"):
        fit().contrast({}, {"x": 20})


def test_a_year_is_no_date():
    dated = simulated_fit({"day": pd.date_range("2009-01-01", periods=30, freq="100D")}, "~ day")
    with pytest.raises(pt.InputError, match="holds dates in the fitted samples, such as 2009-01-01"):
        dated.contrast({"day": 2009}, {"day": 2016})


def test_a_column_is_matched_by_sample():
    warmer = fit().survey.samples["x"] + 0.5
    xr.testing.assert_allclose(
        fit().contrast({}, {"x": warmer[::-1]}), fit().contrast({}, {"x": warmer.tolist()})
    )


def test_a_difference_that_the_survey_does_not_replicate_has_no_q_values():
    confounded = simulated_fit(SAMPLES.assign(twin=SAMPLES["group"]), "~ group + twin")
    with pytest.warns(pt.TraceWarning, match="q-values are left empty"):
        assert confounded.contrast(A, B)["q_value"].isnull().all()


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ({"groop": "u1"}, "uses no column 'groop'.*'group', 'x', 'site'"),
        ({"unused": 2}, "uses no column 'unused'"),
        ({"group": "u2"}, "level 'u2'"),
        ({"site": "u9"}, "no unit 'u9'"),
        ({"x": [1, 2]}, "each of the 80 fitted samples"),
        ({"x": pd.Series([1.0, 2.0], ["p", "q"])}, "labelled by the fitted samples"),
        (pd.DataFrame({"x": [1]}), "group"),
        ("u1", "name their column"),
        (3, "DataFrame"),
    ],
)
def test_a_bad_side_is_named(side, message):
    with pytest.raises(pt.InputError, match=message):
        fit().contrast(A, side)


def test_the_plot_shows_the_listed_species():
    change = fit().contrast(A, B)
    shown = {int(label.get_text()) for label in pt.plot.contrast(change).get_yticklabels()}
    assert shown >= listed(change)
    assert len(pt.plot.contrast(change, species=["0", "1"]).get_yticklabels()) == 2
