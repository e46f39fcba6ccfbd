"""The low-rank Gaussian process, against dense textbook formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv, logsumexp

from pytrace.engine.estimation.field_range import Observations, knot_basis, variances_given_range
from pytrace.engine.estimation.field_scores import _Posterior
from pytrace.engine.model.field import SMOOTH_RATE, SMOOTHNESSES, matern
from pytrace.engine.model.priors import MEAN_SD


def places(count, seed=0):
    return np.random.default_rng(seed).random((count, 2))


@pytest.mark.parametrize(("smoothness", "rate"), [(0.5, 1.0), (2.5, SMOOTH_RATE)])
def test_the_kernels_are_materns_and_fall_to_one_over_e_at_the_range(smoothness, rate):
    distances = np.array([0.3, 1.0, 2.0, 7.0])
    scaled = rate * distances / 2
    bessel = 2 ** (1 - smoothness) / gamma(smoothness) * scaled**smoothness * kv(smoothness, scaled)
    found = matern(distances[:, None], np.zeros((1, 1)), 2.0, smoothness)[:, 0]
    np.testing.assert_allclose(found, bessel, rtol=1e-10)
    assert found[2] == pytest.approx(np.exp(-1), rel=1e-5)


@given(st.integers(0, 1000), st.floats(0.02, 3), st.sampled_from(SMOOTHNESSES))
def test_columns_are_orthogonal_and_exact_with_a_knot_at_every_place(seed, range_, smoothness):
    points = places(25, seed)
    basis = knot_basis(points, points, range_, smoothness)
    columns = basis.columns(points)
    np.testing.assert_allclose(columns @ columns.T, matern(points, points, range_, smoothness), atol=1e-6)
    np.testing.assert_allclose(columns.T @ columns / 25, np.diag(basis.mean_square), atol=1e-6)


def test_what_the_columns_lack_at_a_new_place_is_the_kriging_variance():
    points, new = places(30), 3 * places(8, seed=1)
    basis = knot_basis(points, points, 0.4, 0.5)
    cross = np.exp(-cdist(points, new) / 0.4)
    kriging = 1 - np.sum(cross * np.linalg.solve(np.exp(-cdist(points, points) / 0.4), cross), axis=0)
    np.testing.assert_allclose(basis.unexplained(basis.columns(new)), kriging, atol=1e-6)


def test_the_scores_posterior_is_that_of_a_dense_process():
    points = places(40)
    columns = knot_basis(points, points[:12], 0.3, 0.5).columns(points)
    curvature = np.random.default_rng(1).gamma(2, 5, 40)
    prior = 0.7 * columns @ columns.T + 0.05 * np.eye(40)
    dense = np.linalg.inv(np.linalg.inv(prior) + np.diag(curvature))
    posterior = _Posterior(columns, 0.7, 0.05, curvature)
    np.testing.assert_allclose(posterior.times_covariance(np.eye(40)), dense, atol=1e-10)
    np.testing.assert_allclose(posterior.variance, np.diag(dense), atol=1e-10)


def dense_restricted(points, x, y, range_, noise):
    """The log evidence and the mean variance, by a plain grid over both standard deviations."""
    contrasts = np.linalg.svd(x)[0][:, x.shape[1] :]
    eigenvalues, axes = np.linalg.eigh(contrasts.T @ np.exp(-cdist(points, points) / range_) @ contrasts)
    squares = (y @ contrasts @ axes) ** 2
    sd, nugget_sd = np.meshgrid(np.arange(0.005, 4, 0.01), np.arange(0.005, 1.5, 0.01))
    total = sd[..., None] ** 2 * eigenvalues + nugget_sd[..., None] ** 2 + noise
    log_density = -np.sum(np.log(total) + squares / total, axis=-1) / 2 - (sd + nugget_sd) / MEAN_SD
    return logsumexp(log_density), np.sum(np.exp(log_density - logsumexp(log_density)) * sd**2)


def test_the_evidence_for_a_range_is_the_restricted_likelihood_averaged_over_the_variances():
    rng = np.random.default_rng(2)
    points = places(60)
    x = np.column_stack([np.ones(60), points[:, 0]])
    y = np.linalg.cholesky(np.exp(-cdist(points, points) / 0.2)) @ rng.normal(size=60) + rng.normal(
        0, 0.4, 60
    )
    observed = Observations((y + x @ [5, -3])[:, None], np.array([0.1]))
    ranges = [0.05, 0.2, 1.0]
    found = [variances_given_range(points, x, knot_basis(points, points, r, 0.5), observed) for r in ranges]
    evidences, variances = np.transpose([dense_restricted(points, x, y, r, 0.1) for r in ranges])
    # Both are midpoint rules. An error of 0.05 in a log evidence moves no quantile noticeably.
    np.testing.assert_allclose(
        np.diff([each.log_evidence[0] for each in found]), np.diff(evidences), atol=0.05
    )
    np.testing.assert_allclose([each.variance[0] for each in found], variances, rtol=0.05)
