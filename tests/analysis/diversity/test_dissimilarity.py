"""Expected dissimilarity, against brute force, closed forms and simulated truth."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pytrace as pt
from pytrace.analysis.diversity import dissimilarity as module
from pytrace.analysis.diversity.deviations import Deviations
from pytrace.analysis.diversity.dissimilarity import partition
from pytrace.analysis.diversity.overlap import Overlap
from pytrace.analysis.diversity.unseen import Unseen
from pytrace.analysis.newdata import predictor_of
from pytrace.engine.prediction.samples import new_samples, row_variances
from pytrace.engine.prediction.unseen import History
from pytrace.numerics import workers
from pytrace.results.fit import record_of
from tests.surveys import drawn, small, small_fit, survey_of

NEW = pd.DataFrame(
    {"site": ["north", "Öland", "north", "south"], "depth": [-1, 0, -1, 1.0]}, index=list("abcd")
)


@pytest.fixture(autouse=True)
def _fewer_replicates(monkeypatch):
    """Six hundred sets of samples, whose mean index is right to about 0.005."""
    monkeypatch.setattr(module, "MAX_REPLICATES", 6)


@cache
def of_new():
    return small_fit().dissimilarity(NEW)


def indices(first, second):
    """Sørensen's and Simpson's, of presences with species along the last axis. NaN where they are 0 / 0."""
    both = np.sum(first & second, axis=-1)
    sizes = np.array(np.broadcast_arrays(first.sum(axis=-1), second.sum(axis=-1)))
    with np.errstate(invalid="ignore"):
        return 1 - 2 * both / sizes.sum(axis=0), 1 - both / sizes.min(axis=0)


@given(*[st.integers(0, 300)] * 3)
def test_the_parts_are_baselgas(a, b, c):
    overlap = Overlap(np.array(float(a)), np.array(float(a + b)), np.array(float(a + c)))
    low, high = sorted([b, c])
    if a + low == 0:
        expected = [[high > 0, 0, high > 0]] * 2
    else:
        expected = [
            [(b + c) / (2 * a + b + c), low / (a + low), (high - low) / (2 * a + b + c) * a / (a + low)],
            [(b + c) / (a + b + c), 2 * low / (a + 2 * low), (high - low) / (a + b + c) * a / (a + 2 * low)],
        ]
    np.testing.assert_allclose(
        [partition(overlap, "sorensen"), partition(overlap, "jaccard")], expected, atol=1e-12
    )


def test_the_matrices_are_symmetric_and_the_parts_add_up():
    result = small_fit().dissimilarity(NEW, "jaccard")
    assert list(result["sample"].values) == list(result["other"].values) == list("abcd")
    for matrix in result.values():
        assert matrix.dims == ("sample", "other")
        np.testing.assert_array_equal(matrix.values, matrix.values.T)
        assert not np.diagonal(matrix).any()
    np.testing.assert_allclose(result["turnover"] + result["nestedness"], result["estimate"])
    off_diagonal = ~np.eye(4, dtype=bool)
    for name, prefix in [("estimate", ""), ("turnover", "turnover_"), ("nestedness", "nestedness_")]:
        ordered = np.array(
            [result[each].values[off_diagonal] for each in (f"{prefix}lower", name, f"{prefix}upper")]
        )
        assert (np.diff(ordered, axis=0, prepend=0, append=1) > 0).all()
    assert (result["estimate"] > of_new()["estimate"]).values[off_diagonal].all()


def test_neither_order_nor_threads_nor_saving_changes_it(tmp_path, monkeypatch):
    result = of_new()
    assert result["estimate"].loc["a", "d"] == result["estimate"].loc["c", "d"]
    small_fit().to_netcdf(tmp_path / "fit.nc")
    monkeypatch.setattr(workers, "processors", lambda: 3)
    again = pt.open_fit(tmp_path / "fit.nc").dissimilarity(NEW[::-1])
    assert again.sel(sample=NEW.index, other=NEW.index).equals(result)
    assert not small_fit().dissimilarity(NEW, seed=2).equals(result)


def test_with_nothing_unseen_it_is_the_mean_index_of_simulated_samples(monkeypatch):
    """The parts have a Monte Carlo error of 0.005 here, since a sample has few species."""
    monkeypatch.setattr(module, "MAX_REPLICATES", 40)
    rng = np.random.default_rng(1)
    x = rng.normal(size=60)
    fit = pt.fit(
        survey_of(drawn(rng, np.outer(x, rng.normal(size=30)) + rng.normal(size=(60, 1))), x=x), "~ x", seed=1
    )
    new = {"x": [-1.0, 1.0]}
    present = fit.predict(new, draws=20_000, kind="presence").values.transpose(0, 2, 1) > 0
    sorensen, simpson = indices(*present)
    result = fit.dissimilarity(new).isel(sample=0, other=1)
    assert result["estimate"] == pytest.approx(np.nanmean(sorensen), abs=0.015)
    assert result["turnover"] == pytest.approx(np.nan_to_num(simpson).mean(), abs=0.02)
    assert result["pair_sd"] == pytest.approx(np.nanstd(sorensen), rel=0.1)


@cache
def plots_fit(seed=2):
    """Few plots of many rare species, so that about half of a new plot's species are unseen."""
    rng = np.random.default_rng(seed)
    intercept = rng.normal(-7, 1.5, 4000)
    plot = np.arange(24) // 3
    present = drawn(rng, intercept + rng.normal(0, 2.5, (8, 4000))[plot])
    return pt.fit(survey_of(present, plot=[f"p{unit}" for unit in plot]), "~ (1 | plot)", seed=1), intercept


def test_samples_in_one_new_plot_share_their_unseen_species():
    fit, intercept = plots_fit()
    rng = np.random.default_rng(0)
    present = drawn(rng, intercept + rng.normal(0, 2.5, (2, 100, 4000))[[0, 0, 1]])
    truth = [indices(present[0], other)[0].mean() for other in present[1:]]
    result = fit.dissimilarity({"plot": ["new", "new", "another"]})
    assert truth[1] - truth[0] > 0.2
    np.testing.assert_allclose(result["estimate"][0, 1:], truth, atol=0.05)
    assert result["sd"][0, 1] > result["sd"][0, 2]  # the level's variance is uncertain too


def test_the_unseen_species_in_both_are_those_that_the_first_takes_from_the_second():
    """The engine's rate for the second sample, alone and after the first. Their difference is the exact answer."""
    for fit, new in [(small_fit(), NEW), (plots_fit()[0], pd.DataFrame({"plot": ["new", "new"]}))]:
        record = record_of(fit)
        samples = new_samples(record.model, predictor_of(record, new[:2]))
        unseen = Unseen.of(record.model, samples, np.zeros((2, 2)), 1.0, workers.Workers())
        after = History.of(record.model).rates_in_turn(samples.rows, workers.Workers()).rate[1]
        effects = np.random.default_rng(0).normal(size=(2000, 2)) * np.sqrt(samples.shared_noise)
        rates = np.array([unseen.rates.rate * unseen.multiplier(each, np.zeros((2, 0))) for each in effects])
        in_both = np.mean(rates[:, 0] * [unseen.share(each)[0, 1] for each in effects])
        np.testing.assert_allclose(rates.mean(axis=0), unseen.rates.rate, rtol=0.05)
        assert in_both == pytest.approx(unseen.rates.rate[1] - after, rel=0.2)


def test_a_level_that_is_not_the_largest_is_shared_too():
    rng = np.random.default_rng(3)
    intercept = rng.normal(-3, 1.5, 300)
    site = np.arange(48) // 6
    present = drawn(rng, intercept + rng.normal(0, 2, (8, 300))[site])
    survey = survey_of(present, site=site.astype(str), plot=(np.arange(48) // 2).astype(str))
    fit = pt.fit(survey, "~ (1 | site) + (1 | plot)", seed=1)
    present = drawn(rng, intercept + rng.normal(0, 2, (2, 300, 300))[[0, 0, 1]])
    truth = [indices(present[0], other)[0].mean() for other in present[1:]]
    result = fit.dissimilarity({"site": ["new", "new", "another"]})
    np.testing.assert_allclose(result["estimate"][0, 1:], truth, atol=0.06)


@pytest.mark.filterwarnings("ignore:Only 0 of the")
def test_neighbours_share_a_field_even_far_from_the_survey():
    rng = np.random.default_rng(4)
    time = np.arange(60.0)
    waves = np.column_stack([np.sin(time / 5), np.cos(time / 7)])
    present = drawn(rng, rng.normal(-2, 1, 120) + waves @ rng.normal(0, 2, (2, 120)))
    fit = pt.fit(survey_of(present, time=time), "~ temporal(time, factors = 2)", seed=1)
    new = pd.DataFrame({"time": [8, 8.5, 24, 500, 500.1, 900]})
    estimate = fit.dissimilarity(new)["estimate"].values
    assert estimate[0, 1] + 0.15 < estimate[0, 2]
    assert estimate[3, 4] + 0.1 < estimate[3, 5]

    record = record_of(fit)
    predictor = predictor_of(record, new)
    samples = new_samples(record.model, predictor)
    deviations = Deviations.of(record.model, predictor, samples)
    roots = zip(deviations.uncertain_scores, deviations.fresh_scores, strict=True)
    variances = [row_variances(uncertain) + row_variances(fresh) for uncertain, fresh in roots]
    np.testing.assert_allclose(np.transpose(variances), samples.score_variance, rtol=1e-6)


def test_pairs_of_empty_samples_are_left_out():
    rng = np.random.default_rng(5)
    chance = np.array([0.4, 0.2, 0.1, 0.1, 0.05])
    present = rng.random((400, 5)) < chance
    sorensen, simpson = indices(present[:, None], present[None])
    is_counted = ~np.isnan(sorensen) & ~np.eye(400, dtype=bool)
    result = pt.fit(survey_of(present), "~ 1", seed=1).dissimilarity().isel(sample=0, other=1)
    assert result["estimate"] == pytest.approx(sorensen[is_counted].mean(), abs=0.035)
    assert result["turnover"] == pytest.approx(np.nan_to_num(simpson)[is_counted].mean(), abs=0.04)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_the_papers_method_gives_about_the_same():
    fit = pt.fit(small(), "~ site + depth", method="laplace", chains=1, iterations=200, seed=1)
    ours = of_new()["estimate"]
    np.testing.assert_allclose(fit.dissimilarity(NEW)["estimate"], ours, atol=0.1)


def test_one_row_and_bad_input():
    fit = small_fit()
    assert fit.dissimilarity(NEW[:1])["estimate"].values.tolist() == [[0]]
    with pytest.raises(pt.InputError, match="'sorensen' or 'jaccard'"):
        fit.dissimilarity(NEW, "bray")
    with pytest.raises(pt.InputError, match=r"'east'.*'north'"):
        fit.dissimilarity(NEW.assign(site="east"))
    with pytest.raises(pt.InputError, match="depth"):
        fit.dissimilarity(NEW[["site"]])
    with pytest.raises(pt.InputError, match=r"50,000 samples.*GB"):
        fit.dissimilarity({"site": "north", "depth": np.zeros(50_000)})


def test_the_plot_puts_like_samples_together():
    result = of_new()
    ax = pt.plot.dissimilarity(result, "turnover")
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert ax.images[0].get_array()[0, 1] == result["turnover"].loc[names[0], names[1]]
    with pytest.raises(pt.InputError, match=r"result of fit\.dissimilarity"):
        pt.plot.dissimilarity(small_fit())
    with pytest.raises(pt.InputError, match="two samples"):
        pt.plot.dissimilarity(result.isel(sample=[0], other=[0]))
