import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp
from scipy.stats import kstest

import pytrace as pt
from tests.surveys import small, small_fit, without_site


@without_site
def test_waic_matches_the_draws():
    fit = pt.fit(small(), "~ depth", draws=3000, seed=1)
    draws = fit.posterior.isel(chain=0)
    signs = 2 * small().presence.values - 1
    predictors = (
        draws.alpha.values[:, None] + draws.beta.values[:, None, :, 0] * small().samples[["depth"]].values
    )
    logs = log_ndtr(signs * (predictors + draws.sample_effect.values[:, :, None]))
    found = pt.waic(fit)
    assert found["parameters"].item() == pytest.approx(logs.var(axis=0).sum(), rel=0.02)
    assert found["elpd"].item() == pytest.approx(
        np.sum(logsumexp(logs, axis=0) - np.log(3000) - logs.var(axis=0)), rel=0.003
    )


def test_residuals_are_normal_and_keep_their_sign():
    residuals = pt.residuals(small_fit()).values
    assert kstest(residuals.ravel(), "norm").statistic < 0.02
    assert residuals[small().presence.values > 0].mean() > 1


def test_variance_partition_finds_the_covariate_that_matters():
    survey = pt.simulate(
        150, covariates=2, gamma=40, delta=0.3, beta_variance=[0.6, 0.2], sample_variance=0.2, seed=1
    ).survey
    shares = pt.variance_partition(pt.fit(survey, "~ x1 + x2")).mean("species").values
    assert shares.sum() == pytest.approx(1)
    assert shares[0] > 1.8 * shares[1]
