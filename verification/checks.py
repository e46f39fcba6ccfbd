"""`check_fit`: quiet on sound fits, and loud on each kind of wrong one."""

import numpy as np
from scipy.special import expit

import pytrace as pt
from verification.common import RARELY, USUALLY, Target, drawn, fitted, labels, row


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


def _waves(rng, points, count):
    """(point, count): smooth patterns with variance 1, each a sum of waves about half the survey's extent long."""
    waves = 8
    frequencies = rng.normal(0, 8, (count, waves, points.shape[1]))
    phases = rng.uniform(0, 2 * np.pi, (count, waves, 1))
    return np.sqrt(2 / waves) * np.cos(frequencies @ points.T + phases).sum(axis=1).T


def _survey_in(rng, over, points, added, **columns):
    """`added(species)` is added to the logits. The covariate has a trend, as real ones do."""
    species = 300
    moisture = 2 * points[:, 0] + rng.normal(0, 0.7, len(points)) - 1
    logit = rng.normal(-3, 1.8, species) + np.outer(moisture, rng.normal(0, 0.4, species))
    logit += rng.normal(0, 0.3, (len(points), 1)) + added(species)
    coordinates = dict(zip(("x", "y") if over == "space" else ("day",), 300 * points.T, strict=True))
    return drawn(rng, expit(logit)), {"moisture": moisture, **coordinates, **columns}


@row(
    {"over": "space", "sites": 100, "visits": 1},
    {"over": "space", "sites": 30, "visits": 4},
    {"over": "space", "sites": 30, "visits": 4, "level": True},
    {"over": "space", "sites": 30, "visits": 4, "level": True, "scatter": 0.01},
    {"over": "time", "sites": 100, "visits": 1},
    {"over": "time", "sites": 15, "visits": 8},
)
def correlogram_false_alarms(rng, over, sites, visits, level=False, scatter=0.0):
    """Sites, or days, differ in richness and in composition, but near ones no less than far ones."""
    site = np.repeat(np.arange(sites), visits)
    points = rng.random((sites, 2 if over == "space" else 1))[site]
    points += rng.normal(0, scatter, points.shape)

    def by_site(species):
        return (rng.normal(0, 0.7, (sites, species)) + rng.normal(0, 0.3, (sites, 1)))[site]

    formula = "~ moisture + (1 | site)" if level else "~ moisture"
    table = pt.check_fit(fitted(*_survey_in(rng, over, points, by_site, site=labels(site)), formula))
    return {
        f"{kind} p < 0.05": (table["p_value"][f"{kind} in {over}"] < 0.05, Target(0, 0.05))
        for kind in ("richness", "composition")
    }


@row(*({"over": over, "kind": kind} for over in ("space", "time") for kind in ("richness", "composition")))
def correlogram_power(rng, over, kind, n=100):
    """A smooth pattern with a standard deviation of 0.5 logits: in all species alike, or two with loadings."""
    points = rng.random((n, 2 if over == "space" else 1))

    def pattern(species):
        loadings = (
            np.ones((1, species)) if kind == "richness" else rng.normal(0, np.sqrt(1 / 2), (2, species))
        )
        return 0.5 * _waves(rng, points, len(loadings)) @ loadings

    survey = _survey_in(rng, over, points, pattern)
    term = "spatial(x, y)" if over == "space" else "temporal(day)"
    before = pt.check_fit(fitted(*survey, "~ moisture")).loc[f"{kind} in {over}"]
    after = pt.check_fit(fitted(*survey, f"~ moisture + {term}")).loc[f"{kind} in {over}"]
    return {
        "term advised": (term in before["advice"], USUALLY),
        "alarm with the term": (not after["ok"], RARELY),
    }
