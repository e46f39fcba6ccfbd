"""Messages along a tree, against dense matrices over all pairs of species."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.own_part import Likelihoods, conditional
from pytrace.engine.relatives.regression import Layout, TreeRegression
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.engine.relatives.variances import VarianceProblem

SEEDS = st.integers(0, 2**32 - 1)


def random_tree(rng, nodes=14):
    """With polytomies, single children, zero lengths and uneven depths. The last species has no tip."""
    parent = np.array([-1, *(rng.integers(node) for node in range(1, nodes))])
    length = rng.exponential(size=nodes) * (rng.random(nodes) < 0.8)
    length[0] = 0
    return parent, length, np.append(np.setdiff1d(np.arange(nodes), parent), -1)


def dense_correlation(parent, length, tips):
    """The length that two species' paths from the root share, scaled as ape's vcv(corr = TRUE) does."""
    on_path = np.zeros((len(tips), len(parent)))
    for row, tip in zip(on_path, tips, strict=True):
        node = tip
        while node > 0:
            row[node] = 1
            node = parent[node]
    shared = on_path * length @ on_path.T
    sds = np.sqrt(np.where(np.diag(shared) > 0, np.diag(shared), 1))
    correlation = shared / np.outer(sds, sds)
    np.fill_diagonal(correlation, 1)
    return correlation


def correlation_of(relatedness, part):
    """What the passes make of the tree: the prior covariance, a column at a time."""
    count = len(relatedness.node)
    layout = Layout(relatedness, np.zeros((count, 1)))
    columns = []
    for shift in np.eye(count):
        messages = Messages(shift[:, None], np.zeros((count, 1, 1)))
        regression = TreeRegression(layout, messages, relatedness.lengths[:, [part]])
        columns.append(regression.species_means(regression.effects(np.eye(1))).mean[:, 0])
    return np.array(columns) + np.diag(relatedness.tip_lengths[:, part])


def random_covariances(rng, count, size):
    roots = rng.normal(size=(count, size, size))
    return roots @ roots.transpose(0, 2, 1) + 0.2 * np.eye(size)


@given(SEEDS)
def test_a_phylogeny_gives_its_correlation_matrix(seed):
    tree = random_tree(np.random.default_rng(seed))
    relatedness = Relatedness.of_phylogeny(*tree)
    np.testing.assert_allclose(correlation_of(relatedness, 0), dense_correlation(*tree), atol=1e-10)
    assert relatedness.mean_correlations() == pytest.approx([dense_correlation(*tree).mean()])


@given(SEEDS)
def test_species_share_a_rank_only_along_the_same_known_path(seed):
    family, genus = np.random.default_rng(seed).integers(-1, 3, (2, 15))
    relatedness = Relatedness.of_ranks([family, genus], 15)
    same_family = family[:, None] == family
    same_genus = same_family & (genus[:, None] == genus) & (genus >= 0)
    of_family = (same_family & (family >= 0)) | same_genus
    for part, expected in enumerate([of_family, same_genus]):
        np.testing.assert_allclose(
            correlation_of(relatedness, part), expected | np.eye(15, dtype=bool), atol=1e-10
        )


@given(SEEDS, st.integers(1, 3), st.floats(0.01, 0.99))
def test_the_regression_is_generalised_least_squares(seed, size, signal):
    rng = np.random.default_rng(seed)
    tree = random_tree(rng)
    count = len(tree[2])
    traits = np.column_stack([np.ones(count), rng.normal(size=(count, 2))])
    observed = Normals(rng.normal(size=(count, size)), random_covariances(rng, count, size))
    scales = rng.uniform(0.5, 2, size)
    relatedness = Relatedness.of_phylogeny(*tree)
    own = np.outer(1 - signal + signal * relatedness.tip_lengths, scales)
    messages, log_constants = observed.as_messages().widened(own)
    regression = TreeRegression(Layout(relatedness, traits), messages, signal * relatedness.lengths * scales)
    effects = regression.effects(np.eye(3 * size))

    design = np.kron(traits, np.eye(size))
    of_errors = np.kron(signal * dense_correlation(*tree) + (1 - signal) * np.eye(count), np.diag(scales))
    noise = block_diag(*observed.covariance)
    total = design @ design.T + of_errors + noise
    y = observed.mean.ravel()
    log_ratio = multivariate_normal(cov=total).logpdf(y) - multivariate_normal(cov=noise).logpdf(y)
    assert effects.log_evidence + log_constants.sum() == pytest.approx(log_ratio)
    np.testing.assert_allclose(effects.mean, design.T @ np.linalg.solve(total, y), atol=1e-8)
    expected = np.eye(3 * size) - design.T @ np.linalg.solve(total, design)
    np.testing.assert_allclose(effects.covariance, expected, atol=1e-8)

    of_means = total - noise - np.diag(own.ravel())
    means = regression.species_means(effects)
    np.testing.assert_allclose(means.mean.ravel(), of_means @ np.linalg.solve(total, y), atol=1e-8)
    covariance = (of_means - of_means @ np.linalg.solve(total, of_means)).reshape(count, size, count, size)
    np.testing.assert_allclose(means.covariance, np.einsum("jajb->jab", covariance), atol=1e-8)


def random_problem(rng, size=2, *, selects):
    """Each species' estimate is off by its own noise, and by `on_error` times the error of its commonness."""
    count = 12
    relatedness = Relatedness.of_ranks(rng.integers(-1, 3, (2, count)), count)
    observed = Normals(rng.normal(size=(count, size)), random_covariances(rng, count, size))
    on_error = rng.normal(0, 0.3, (count, size))
    vague = Normals(rng.normal(size=(count, size)), 10 * observed.covariance)
    selection = conditional(vague, on_error / 2) if selects else Messages.flat(count, size + 1)
    likelihoods = Likelihoods(
        conditional(observed, on_error), selection, rng.normal(size=count), rng.random(count)
    )
    layout = Layout(relatedness, np.column_stack([np.ones(count), rng.normal(size=count)]))
    lacking = 1.0 * (rng.random(count) < 0.3)
    return (
        VarianceProblem(layout, lacking, likelihoods, np.eye(2 * size), np.full(size, 0.2)),
        observed,
        on_error,
    )


@given(SEEDS)
def test_the_error_of_commonness_is_integrated_out(seed):
    rng = np.random.default_rng(seed)
    problem, observed, on_error = random_problem(rng, selects=False)
    solved = problem(rng.normal(0, 0.5, 6)).detail
    shares, scales, explained = solved.variances
    _, _, commonness, error = problem.likelihoods

    tree = problem.layout.relatedness
    correlation = sum(shares[part] * correlation_of(tree, part) for part in (0, 1)) + shares[2] * np.eye(12)
    through_error = np.outer(error, solved.slope) - on_error
    noise = block_diag(*observed.covariance)
    total = np.kron(correlation, np.diag(scales)) + np.kron(np.diag(problem.lacks_traits), np.diag(explained))
    total += np.kron(problem.layout.traits @ problem.layout.traits.T, np.eye(2))
    total += noise + block_diag(*(np.outer(row, row) for row in through_error))
    y = observed.mean.ravel()
    log_density = multivariate_normal(np.outer(commonness, solved.slope).ravel(), total).logpdf(y)
    log_ratio = log_density - multivariate_normal(cov=noise).logpdf(y)
    assert solved.effects.log_evidence + solved.own_parts.log_constant == pytest.approx(log_ratio)


@given(SEEDS)
def test_the_gradient_is_that_of_the_value(seed):
    rng = np.random.default_rng(seed)
    problem, _, _ = random_problem(rng, selects=True)
    position = rng.normal(0, 0.5, 6)
    differences = [
        problem(position + step).value - problem(position - step).value for step in 1e-5 * np.eye(6)
    ]
    np.testing.assert_allclose(problem(position).gradient, np.array(differences) / 2e-5, atol=1e-6)
