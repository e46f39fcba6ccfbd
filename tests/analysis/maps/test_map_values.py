"""A map says what the fit says of the same cells as a table."""

from dataclasses import replace

import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import multivariate_normal

import pytrace as pt
from pytrace.analysis.maps import tiles, unseen
from pytrace.analysis.newdata import samples_of
from pytrace.engine.prediction import interpolation, richness
from pytrace.engine.prediction.unseen import TOLERANCE, History
from pytrace.errors import without_advice
from pytrace.numerics import workers as threads
from pytrace.numerics.workers import workers
from pytrace.results.fit import record_of
from tests.grids import as_table, small_grid
from tests.surveys import small, small_fit

EP_TOLERANCE = 10 * TOLERANCE
"""Two runs of EP that stop at different sweeps, over a few coefficients."""


def fit_of(formula="~ site + depth", **options):
    with without_advice():
        return pt.fit(small(), formula, draws=100, seed=1, **options)


def discovered(fit, table):
    return [fit.discover(table.iloc[[row]], draws=1)["estimate"].item() for row in range(len(table))]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("~ site * poly(depth, 2)", {}),
        ("~ s(depth) + (1 | site)", {}),
        ("~ site + depth", {"factors": 2}),
        ("~ site + depth", {"tail": "trace"}),
    ],
)
def test_agrees_with_the_table(formula, options):
    fit = fit_of(formula, **options)
    grid = small_grid()
    grid["depth"][0, 0] = 4.0
    table = as_table(grid)
    species = list(fit.coefficients["species"].values[[7, 0]])
    with without_advice():
        found = fit.map(grid, species, level=0.8)
        expected = fit.richness(table, level=0.8)
        new_species = discovered(fit, table)
        predicted = fit.predict(table, species=species)
    for layer, name in [("richness", "estimate"), ("richness_lower", "lower"), ("richness_upper", "upper")]:
        np.testing.assert_allclose(found[layer].values.ravel(), expected[name], rtol=EP_TOLERANCE)
    np.testing.assert_allclose(found["new_species"].values.ravel(), new_species, rtol=EP_TOLERANCE)
    np.testing.assert_allclose(found["probability"].values.reshape(2, -1).T, predicted, rtol=1e-10)
    assert list(found["species"].values) == species


def test_the_truncated_model_agrees_with_its_forecast():
    fit = fit_of(method="laplace", iterations=20)
    grid = small_grid(1, 3)
    with without_advice():
        # The forecast is by quasi-Monte Carlo, with some thousand points that count: an error of up to 3%.
        expected = discovered(fit, as_table(grid))
        np.testing.assert_allclose(fit.map(grid)["new_species"][0], expected, rtol=0.03)


def test_a_level_that_the_grid_lacks_is_a_new_unit():
    fit = fit_of("~ depth + (1 | site)")
    grid = small_grid()
    lacking = fit.map(grid.drop_vars("site"))
    expected = fit.richness(as_table(grid)[["depth"]])["estimate"]
    np.testing.assert_allclose(lacking["richness"].values.ravel(), expected, rtol=EP_TOLERANCE)
    grid["site"][0, 0] = ""
    is_same = np.isclose(fit.map(grid)["richness"], lacking["richness"], rtol=EP_TOLERANCE)
    assert is_same.ravel().tolist() == [True] + [False] * 11


def test_limits_of_a_probability_are_its_draws_quantiles():
    fit = small_fit()
    grid = small_grid(1, 2)
    species = fit.coefficients["species"].values[:5]
    found = fit.map(grid, species)
    count = 20_000
    draws = fit.predict(as_table(grid), draws=count, species=species).values
    for limit, share in [("lower", 0.05), ("upper", 0.95)]:
        below = np.mean(draws < found[f"probability_{limit}"].values[:, 0].T[:, :, None], axis=2)
        np.testing.assert_allclose(below, share, atol=4 * np.sqrt(0.05 * 0.95 / count))


def test_limits_of_new_species_are_those_of_the_forecasts_mean():
    """Without sample effects or dispersion, a count's variance is its mean plus the variance of that mean."""
    fit = fit_of(tail="trace", sample_effects=False)
    grid = xr.Dataset({"depth": (("y", "x"), [[5.0]]), "site": "south"})
    with without_advice():
        found = fit.map(grid).squeeze()
        counts = fit.discover({"depth": 5.0, "site": "south"}, draws=200_000)["draws"].values
    log_sd = np.log(found["new_species_upper"] / found["new_species_lower"]) / (2 * 1.6449)
    excess = (counts.var() - counts.mean()) / counts.mean() ** 2
    # The standard error of a variance from these many draws, at a kurtosis of 20, is 1%.
    assert np.expm1(log_sd**2) == pytest.approx(excess, abs=0.04 * counts.var() / counts.mean() ** 2)


def test_limits_widen_beyond_the_data():
    grid = xr.Dataset({"depth": (("y", "x"), [[0.0, 3.0, 5.0]]), "site": "north"})
    found = small_fit().map(grid).isel(y=0)
    for name in ("richness", "new_species"):
        assert (np.diff(found[f"{name}_upper"] / found[f"{name}_lower"]) > 0).all()


def test_the_kernels_terms_are_the_textbooks():
    z = np.array([[-5.0, -2.0, -0.3, 0.0, 1.5]])
    rho = np.array([[0.1, 0.6, 0.3, 0.9, 0.0]])
    terms = richness._terms(2 * z, np.full_like(z, 4.0), 4 * rho)
    both = [multivariate_normal.cdf([a, a], cov=[[1, r], [r, 1]]) for a, r in zip(z[0], rho[0], strict=True)]
    np.testing.assert_allclose(terms.probability, ndtr(z), rtol=1e-11)
    np.testing.assert_allclose(terms.variance, both - ndtr(z) ** 2, atol=1e-7)


def test_uncertain_scores_add_their_variance_to_richness():
    """Against quadrature over the scores, of the richness given them."""
    record = record_of(fit_of(factors=2))
    model = record.model
    sample = samples_of(record, {"site": "north", "depth": 0.0})[0]
    x = sample.rows.x.copy()
    x[:, -2:] = [0.5, -0.3]
    sample = replace(sample, rows=replace(sample.rows, x=x))
    uncertain = np.minimum(sample.score_variance, [[0.04, 0.02]])
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    steps = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) * np.sqrt(uncertain)
    weights = np.outer(weights, weights).ravel() / weights.sum() ** 2
    copies = sample[np.zeros(len(steps), int)]
    rows = replace(
        copies.rows,
        x=copies.rows.x + np.pad(steps, [(0, 0), (x.shape[1] - 2, 0)]),
        noise=copies.rows.noise - uncertain.sum(),
    )
    with workers() as team:
        given_scores = replace(copies, rows=rows, score_variance=copies.score_variance - uncertain)
        means = richness.expected_richness(model, given_scores, team).mean
        without = richness.expected_richness(model, sample, team)
        within = richness.expected_richness(model, replace(sample, field_score_variance=uncertain), team)
    # The series' next term is smaller by a factor of the order of the scores' variance.
    expected = weights @ (means - weights @ means) ** 2
    assert (within.variance - without.variance).item() == pytest.approx(expected, rel=2 * uncertain.sum())
    assert within.mean == without.mean


@pytest.mark.parametrize("formula", ["~ site + poly(depth, 2)", "~ depth + (1 | site)"])
def test_interpolated_rates_are_the_exact_ones(formula, monkeypatch):
    fit = fit_of(formula)
    grid = small_grid(70, 70)
    computed = []
    rates_alone = History.rates_alone
    monkeypatch.setattr(
        History,
        "rates_alone",
        lambda self, rows, team: computed.append(len(rows)) or rates_alone(self, rows, team),
    )
    found = fit.map(grid)
    assert sum(computed) < 70 * 70 / 2
    monkeypatch.setattr(unseen, "MAX_EXACT", 70 * 70)
    xr.testing.assert_allclose(found, fit.map(grid), rtol=interpolation.TOLERANCE)


@pytest.mark.parametrize(("frequency", "is_smooth"), [(1.0, True), (300.0, False)])
def test_what_cannot_be_interpolated_is_computed(frequency, is_smooth):
    points = np.random.default_rng(1).uniform(-1, 1, (1500, 3))
    truth = np.column_stack([np.sin(frequency * points[:, 0]) * np.cos(points[:, 1]), points[:, 2]])
    asked = []
    with workers() as team:
        found = interpolation.interpolated(
            lambda chosen: asked.extend(chosen) or truth[chosen], points, 4096, team
        )
    assert len(asked) == len(set(asked)) == (320 if is_smooth else 1500)
    np.testing.assert_allclose(found, truth, atol=interpolation.TOLERANCE if is_smooth else 0)


@settings(max_examples=12)
@given(
    st.integers(1, 9),
    st.integers(1, 9),
    st.integers(1, 9),
    st.integers(1, 9),
    st.integers(1, 3),
    st.integers(0, 99),
)
def test_chunks_and_threads_change_nothing(rows, columns, chunk_rows, chunk_columns, count, seed):
    grid = small_grid(rows, columns, seed)
    grid["depth"] = grid["depth"].where(np.random.default_rng(seed).random((rows, columns)) < 0.7)
    species = small_fit().coefficients["species"].values[:2]
    with pytest.MonkeyPatch.context() as patch, without_advice():
        whole = small_fit().map(grid, species)
        patch.setattr(tiles, "MAX_SIDE", 4)
        eager = small_fit().map(grid, species)
        patch.setattr(threads, "processors", lambda: count)
        lazy = small_fit().map(grid.chunk(y=chunk_rows, x=chunk_columns), species)
        xr.testing.assert_identical(lazy.compute(num_workers=count), eager)
    xr.testing.assert_allclose(eager, whole, rtol=EP_TOLERANCE)
    for layer in eager.values():
        assert (layer.isnull() == grid["depth"].isnull()).all()


def test_a_lazy_map_computes_only_the_tiles_that_are_used(monkeypatch):
    shapes = []
    tile = tiles.Mapper.tile
    monkeypatch.setattr(
        tiles.Mapper,
        "tile",
        lambda self, rows, columns, values: (
            shapes.append(values[0].shape) or tile(self, rows, columns, values)
        ),
    )
    depth = dask.array.full((9000, 9000), 0.5, chunks=1000)
    lazy = small_fit().map(xr.Dataset({"depth": (("y", "x"), depth), "site": "north"}))
    assert shapes == []
    corner = lazy.isel(y=-1, x=-1).compute()
    assert shapes == [(150, 150)]
    expected = small_fit().richness({"depth": 0.5, "site": "north"})["estimate"].item()
    assert corner["richness"].item() == pytest.approx(expected)
