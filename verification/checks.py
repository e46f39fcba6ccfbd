"""`check_fit`: quiet on sound fits, and loud on each kind of wrong one."""

import numpy as np
from scipy.special import expit

import pytrace as pt
from verification.common import RARELY, USUALLY, drawn, fitted, labels, row


@row({"n": 30, "gamma": 10}, {"n": 100, "gamma": 50}, {"n": 300, "gamma": 20}, {"n": 50, "gamma": 500})
def own_model(rng, n, gamma):
    """The one row that draws from pytrace's own model."""
    options = {"gamma": gamma, "delta": 0.3, "sample_variance": 0.1, "seed": int(rng.integers(2**31))}
    survey = pt.simulate(n, covariates=2, **options).survey
    survey.samples["shelf"] = labels(rng.integers(8, size=n))
    fit = pt.fit(survey, "~ x1 + x2", seed=1, threads=1)
    return {
        "any alarm": (not pt.check_fit(fit)["ok"].all(), RARELY),
        "any advice": (bool(fit.diagnostics["advice"]), RARELY),
    }


@row(
    *(
        {"fault": fault}
        for fault in ("none", "none, with a level", "niches", "failed samples", "groups", "hidden cause")
    ),
)
def faults(rng, fault, n=80, species=300):
    x = rng.uniform(-2, 2, n)
    site = np.arange(n) % 10
    logit = (
        rng.normal(-3, 1.8, species) + np.outer(x, rng.normal(0, 0.4, species)) + rng.normal(0, 0.3, (n, 1))
    )
    by_site = rng.normal(0, 0.7, (10, species))[site]
    added, check = {
        "none": (0, None),
        "none, with a level": (by_site, None),
        "niches": (np.outer(x**2 - 4 / 3, rng.normal(0, 0.5, species)), "responses along x"),
        "failed samples": (-6.0 * (np.arange(n) < 2)[:, None], "spread of richness"),
        "groups": (by_site, "groups by site"),
        "hidden cause": (np.outer(rng.normal(size=n), rng.normal(0, 0.8, species)), "association"),
    }[fault]
    formula = "~ x + (1 | site)" if fault == "none, with a level" else "~ x"
    ok = pt.check_fit(fitted(drawn(rng, expit(logit + added)), {"x": x, "site": labels(site)}, formula))["ok"]
    return {"any alarm": (not ok.all(), RARELY)} if check is None else {"found": (not ok[check], USUALLY)}
