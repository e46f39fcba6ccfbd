import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.stats import binom

from pytrace.analysis.checks.moran import NEIGHBOURS, Products, pairs_at_all_scales


@pytest.mark.parametrize("seed", range(8))
def test_pairs_are_distinct_few_and_hold_every_near_neighbour(seed):
    rng = np.random.default_rng(seed)
    count = int(8 * 2.0 ** rng.uniform(0, 8))
    points = rng.normal(size=(count, rng.integers(1, 4))) ** 3
    pairs = pairs_at_all_scales(points)
    found = set(zip(pairs.first, pairs.second, strict=True))
    assert (pairs.first < pairs.second).all()
    assert len(found) == len(pairs.first) <= NEIGHBOURS * count * np.log2(count) / 2
    _, nearest = KDTree(points).query(points, min(NEIGHBOURS + 1, count))
    assert {(min(own, other), max(own, other)) for own, *others in nearest for other in others} <= found
    assert pairs.rank.max() >= count / 2


@pytest.mark.parametrize(("axes", "columns"), [(1, 1), (2, 1), (2, 30)])
def test_p_values_hold_with_unequal_variances_and_a_fitted_trend(axes, columns):
    rng = np.random.default_rng(1)
    points = rng.random((60, axes))
    pairs = pairs_at_all_scales(points)
    design = np.column_stack([np.ones(60), points])
    sd = rng.lognormal(0, 0.3, (60, 1))
    runs = 600
    alarms = sum(
        Products.of(sd * rng.normal(size=(60, columns)) + 9 * points[:, :1], pairs, design).likeness().p_value
        < 0.05
        for _ in range(runs)
    )
    fewest, most = binom.interval(0.999, runs, 0.05)
    assert fewest <= alarms <= most


def test_the_correlogram_of_an_autoregression_is_its_powers():
    rng = np.random.default_rng(1)
    times = np.arange(40.0)[:, None]
    series = 4000
    residuals = np.linalg.cholesky(0.6 ** np.abs(times - times.T)) @ rng.normal(size=(40, series))
    products = Products.of(residuals, pairs_at_all_scales(times), np.zeros((40, 1)))
    expected = Products(products.pairs, 0.6**products.pairs.distance, products.basis).by_distance()
    found = products.by_distance()
    assert found["distance"].is_monotonic_increasing
    # One product of two standard normals has a variance of at most 2.
    np.testing.assert_allclose(found["correlation"], expected["correlation"], atol=3 * np.sqrt(2 / series))
    assert products.likeness().p_value < 1e-4
