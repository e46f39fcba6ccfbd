"""Species' own results, where commonness is skewed and responses have heavy tails."""

import numpy as np
from scipy.special import expit, ndtr

import pytrace as pt
from verification.common import COVERS, RARELY, Target, drawn, draws_hold, fitted, holds, row


@row({"n": 30, "species": 300}, {"n": 100, "species": 1000}, {"n": 300, "species": 300})
def coefficients(rng, n, species):
    """The link is the probit, so that coefficients have a true value. No law is normal."""
    x = rng.normal(size=n)
    alpha = rng.gamma(2, 0.7, species) - 3.5
    beta = 0.2 + 0.3 * np.sqrt(3 / 5) * rng.standard_t(5, species)
    effects = 0.3 * (2 - rng.gamma(4, 0.5, n))
    fit = fitted(drawn(rng, ndtr(alpha + np.outer(x, beta) + effects[:, None])), {"x": x}, "~ x")
    seen = fit.coefficients["species"].values.astype(int)
    chance = ndtr((alpha + beta) / np.hypot(1, 0.3))
    lower, upper = np.quantile(fit.predict({"x": [1]}, draws=200)[0], [0.05, 0.95], axis=1)
    return {
        "alpha": (holds(fit.coefficients.isel(covariate=0), alpha[seen]), COVERS),
        "beta": (holds(fit.coefficients.isel(covariate=1), beta[seen]), COVERS),
        "probability": (holds({"lower": lower, "upper": upper}, chance[seen]), COVERS),
        "nu": (draws_hold(fit.posterior["nu"], 0.2), COVERS),
        "beta_sd": (draws_hold(fit.posterior["beta_sd"], 0.3), COVERS),
        "sample_variance": (draws_hold(fit.posterior["sample_variance"], 0.09), COVERS),
    }


@row({"n": 60, "columns": 6}, {"n": 30, "columns": 6}, {"n": 60, "columns": 12})
def useless_covariates(rng, n, columns, species=500):
    samples = {f"noise{k}": rng.normal(size=n) for k in range(columns)} | {"real": rng.normal(size=n)}
    logit = rng.normal(-3, 1.8, species) + np.outer(samples["real"], rng.normal(0, 0.7, species))
    fit = fitted(drawn(rng, expit(logit + rng.normal(0, 0.5, (n, 1)))), samples, "~ .")
    right, noisy = (
        pt.cross_validate(fit.survey, formula, seed=1, threads=1) for formula in ("~ real", "~ .")
    )
    shares = pt.variance_partition(fit).mean("species")
    effects = fit.richness_effects().query("kind == 'main'")[:columns]
    return {
        "false effect": (1 - holds(effects, 1), RARELY),
        "share of variance": (shares[:columns].sum(), RARELY),
        "log loss over the right model's": (noisy["log_loss"] / right["log_loss"], Target(0, 1.015, False)),
    }


@row({"n": 50}, {"n": 200})
def associations(rng, n, species=40):
    """Ten species share an unmeasured cause. The others are independent, given the sample's effect."""
    logit = rng.normal(-0.7, 1, species) + rng.normal(0, 0.4, (n, 1))
    logit[:, :10] += rng.normal(0, 1.5, (n, 1))
    pairs = fitted(drawn(rng, expit(logit))).associations()
    shares_cause = pairs["species"].values.astype(int) < 10
    is_flagged = ((pairs["lower"] > 0) | (pairs["upper"] < 0)).values
    false, true = (
        is_flagged[np.triu(np.outer(side, side), 1)].mean() for side in (~shares_cause, shares_cause)
    )
    return {"false pair": (false, RARELY), "true pair": (true, Target(0, 1))}
