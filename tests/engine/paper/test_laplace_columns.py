"""The first stage against SciPy, sample by sample."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csc_array
from scipy.special import log_ndtr
from scipy.stats import norm

from pytrace.engine.ep.patterns import Patterns
from pytrace.engine.paper.laplace import Columns, in_blocks
from pytrace.engine.paper.laplace_kernel import log_likelihoods


@settings(max_examples=20, deadline=None, derandomize=True)
@given(count=st.integers(2, 400), kinds=st.sampled_from([1, 3, 40, 1000]), seed=st.integers(0, 99))
def test_likelihoods_modes_and_hessians_with_replicates_and_gaps(count, kinds, seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(count), rng.choice(rng.normal(0, 2, (kinds, 2)), count)])
    offset = rng.choice([0, -0.5], count)
    signs = np.sign(x @ rng.normal(0, 1, (3, 70)) + rng.normal(size=(count, 70))) * (
        rng.random((count, 70)) > 0.1
    )
    patterns = Patterns.merge(csc_array(signs > 0), csc_array(signs == 0))
    columns = Columns(patterns, 0, x, offset)

    anywhere = rng.normal(0, 3, (70, 3))
    found = log_likelihoods(columns.all_counts, columns.groups, in_blocks(anywhere)).ravel()[:70]
    expected = (abs(signs) * log_ndtr(signs * (x @ anywhere.T + offset[:, None]))).sum(axis=0)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)

    mean = np.array([-2, 0.3, 0])
    covariance = np.array([[9, 1, 0], [1, 2, -1], [0, -1, 4.0]])
    precision = np.linalg.inv(covariance)
    laplace = columns.approximate(mean, covariance, columns.start(), 1e-9)
    assert laplace.last_step <= 1e-9
    modes = laplace.modes[patterns.of_species]
    z = signs * (x @ modes.T + offset[:, None])
    ratio = np.exp(norm.logpdf(z) - log_ndtr(z))
    np.testing.assert_allclose((signs * ratio).T @ x, (modes - mean) @ precision, atol=1e-7)
    hessians = precision + np.einsum("ij,ia,ib->jab", abs(signs) * ratio * (z + ratio), x, x)
    np.testing.assert_allclose(laplace.covariances[patterns.of_species], np.linalg.inv(hessians), atol=1e-7)
