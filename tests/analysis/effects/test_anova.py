"""A test that should not reject is held to p > 0.002, which a valid one misses once in 500 seeds."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import ttest_ind
from threadpoolctl import threadpool_limits

import pytrace as pt
from pytrace.analysis.testing.quadratic import without_own_variances
from pytrace.numerics.least_squares import orthonormal_basis
from tests.analysis.effects.communities import fit_to, named, responses, simulated_fit
from tests.surveys import fungi_fit, small_fit

CHANCE = 0.002
GROUP = np.arange(60) % 2
X = np.random.default_rng(5).normal(size=60)


def centred_products(rows, nuisance):
    basis = orthonormal_basis(nuisance)
    residuals = rows - basis @ (basis.T @ rows)
    return without_own_variances(residuals @ residuals.T, basis)


def test_two_groups_give_chen_and_qins_statistic():
    rows = np.random.default_rng(1).normal(size=(12, 30))
    a, b = rows[:4], rows[4:]
    within = [(np.sum(g @ g.T) - np.sum(g**2)) / (len(g) * (len(g) - 1)) for g in (a, b)]
    expected = sum(within) - 2 * a.mean(axis=0) @ b.mean(axis=0)
    x = np.repeat([1 / 4, -1 / 8], [4, 8])
    # Theirs is the unbiased estimate of the squared difference, and ours is proportional to it.
    signal = np.outer(np.repeat([1.0, 0.0], [4, 8]), [1.0])
    ours = [x @ centred_products(y, np.ones((12, 1))) @ x for y in (rows, signal)]
    assert ours[0] / ours[1] == pytest.approx(expected, rel=1e-6)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(8, 25), st.integers(1, 3))
def test_rows_that_differ_only_in_variance_leave_no_products(seed, count, columns):
    rng = np.random.default_rng(seed)
    independent = np.diag(rng.lognormal(size=count))
    assert np.abs(centred_products(independent, rng.normal(size=(count, columns)))).max() < 1e-5


def test_richness_and_composition_are_told_apart():
    samples = {"richer": named(GROUP), "other": X}
    tests = pt.anova(simulated_fit(samples, "~ richer + other", GROUP[:, None] + responses(X, 0.6)))
    assert max(tests.loc["richer", "p_richness"], tests.loc["other", "p_composition"]) < 0.001
    assert tests.loc["richer", "p_composition"] > CHANCE


def test_richness_agrees_with_welchs_test():
    fit = simulated_fit({"group": named(GROUP)}, "~ group", 0.08 * GROUP[:, None])
    richness = fit.survey.presence.sum("species").as_numpy().values
    welch = ttest_ind(richness[GROUP == 0], richness[GROUP == 1], equal_var=False).pvalue
    assert pt.anova(fit).loc["group", "p_richness"] == pytest.approx(welch, abs=0.02)  # 4 Monte Carlo errors


def test_the_sites_are_the_replicates_of_a_treatment_of_sites():
    site = np.arange(60) % 6
    effects = np.random.default_rng(2).normal(0, 1, (6, 150))[site] + responses(site % 2, 3)
    samples = {"arm": named(site % 2), "site": named(site)}
    tests = pt.anova(simulated_fit(samples, "~ arm + (1 | site)", effects))
    # Three sites against three can be dealt in ten ways, and the real one is the most extreme.
    assert tests.loc["arm", "p_composition"] == pytest.approx(0.1, abs=0.012)


@pytest.mark.parametrize("impact", [0, 2])
def test_an_impact_is_judged_against_how_each_site_changes_anyway(impact):
    site, period, _ = np.indices((12, 2, 4)).reshape(3, -1)
    effects = np.random.default_rng(2).normal(0, 1, (12, 2, 150))[site, period]
    effects += (
        responses(period, 1, seed=2) + responses(site % 2, 1, seed=3) + responses(site % 2 * period, impact)
    )
    samples = {"arm": named(site % 2), "period": named(period), "site": named(site)}
    tests = pt.anova(simulated_fit(samples, "~ arm * period + (1 | site)", effects))
    p_value = tests.loc["arm:period", "p_composition"]
    assert p_value < 0.01 if impact else p_value > 0.01  # 462 ways to deal the sites


@pytest.mark.parametrize("sd", [0, 1])
def test_a_covariate_is_judged_against_patterns_as_smooth_as_itself(sd):
    rng = np.random.default_rng(3)
    points = rng.random((80, 2))
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / 0.3))
    noise = root @ rng.normal(size=80)
    effects = root @ rng.normal(0, 1.2, (80, 150)) + responses(noise, sd)
    samples = {"noise": noise, "x": points[:, 0], "y": points[:, 1]}
    ignored, allowed_for = (
        pt.anova(simulated_fit(samples, formula, effects)).loc["noise", "p_composition"]
        for formula in ("~ noise", "~ noise + spatial(x, y)")
    )
    assert ignored < CHANCE
    assert (allowed_for < CHANCE) == bool(sd)


def test_a_smooth_finds_peaks_that_a_line_misses():
    x = np.linspace(-2, 2, 60)
    line, smooth = (pt.anova(simulated_fit({"x": x}, f, responses(x**2, 0.5))) for f in ("~ x", "~ s(x)"))
    assert smooth.loc["s(x)", "p_composition"] < 0.001 < line.loc["x", "p_composition"]


def test_a_factor_is_one_term_however_it_is_coded():
    level = np.arange(60) % 4
    effects = responses(level == 2, 0.45)
    first, second = (
        pt.anova(simulated_fit({"f": named(level)}, formula, effects))
        for formula in ("~ f", "~ relevel(f, ref = 'u2')")
    )
    assert list(first.index) == ["f"]
    np.testing.assert_allclose(first.iloc[0, 1:], second.iloc[0, 1:], atol=1e-3)


def test_cells_that_were_not_assessed_are_no_absences():
    cells = (np.random.default_rng(1).random((60, 150)) < np.linspace(0.6, 0.05, 150)).astype(float)
    cells[GROUP == 1, ::2] = np.nan
    assert pt.anova(fit_to(cells, {"group": named(GROUP)}, "~ group")).iloc[0, 1:].min() > CHANCE


def test_depth_is_allowed_for_if_the_survey_has_counts():
    rng = np.random.default_rng(1)
    abundance = np.exp(rng.normal(0, 2, 300) + rng.uniform(0.1, 3, 300) * rng.normal(size=(60, 300)))
    depth = rng.lognormal(8 - 2 * GROUP, 0.7)[:, None]
    reads = rng.poisson(depth * abundance / abundance.sum(axis=1, keepdims=True))
    tests = pt.anova(fit_to(reads, {"group": named(GROUP)}, "~ group"))
    assert tests.loc["group", "p_richness"] < CHANCE < tests.loc["group", "p_composition"]


@pytest.mark.parametrize("term", ["same", "once", "constant", "site"])
def test_a_term_that_cannot_be_tested_is_left_empty(term):
    site = np.arange(60) % 5
    samples = {"x": X, "same": 2 * X, "once": named(np.arange(60) == 0), "constant": "a", "site": named(site)}
    fit = simulated_fit(samples, f"~ x + {term} + (1 | site)")
    with pytest.warns(pt.TraceWarning, match=f"{term}.* is left empty"):
        assert pt.anova(fit).loc[term].isna().tolist() == [False, True, True]


def test_a_formula_with_no_terms_gives_no_rows():
    tests = pt.anova(simulated_fit({"x": X}, "~ 1"))
    assert tests.empty
    assert list(tests) == ["share", "p_richness", "p_composition"]


def test_the_fungi_differ_by_site_and_week():
    tests = pt.anova(fungi_fit())
    shares = pt.variance_partition(fungi_fit()).mean("species").sel(component=list(tests.index))
    np.testing.assert_allclose(tests["share"], shares)
    assert (tests["p_composition"] < 0.001).all()


def test_the_seed_alone_decides(tmp_path):
    small_fit().to_netcdf(tmp_path / "fit.nc")
    with threadpool_limits(1):
        first = pt.anova(small_fit(), seed=2)
    pd.testing.assert_frame_equal(pt.anova(pt.open_fit(tmp_path / "fit.nc"), seed=2), first)
    assert not pt.anova(small_fit(), seed=3).equals(first)


def test_the_plot_shows_the_shares_and_tests():
    table = pd.DataFrame(
        {"share": [0.5, 0.1], "p_richness": [1e-4, np.nan], "p_composition": 0.2}, ["a", "$b"]
    )
    ax = pt.plot.anova(table)
    assert [bar.get_width() for bar in ax.patches] == [50, 10]
    assert [text.get_text().split("\n")[0] for text in ax.texts] == [
        "richness: p < 0.001",
        "richness: no test",
    ]
    with pytest.raises(pt.InputError, match="result of anova"):
        pt.plot.anova(small_fit())
