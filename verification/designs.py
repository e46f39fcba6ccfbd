"""Richness and its effects, under the designs that ecologists use."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import pytrace as pt
from verification.common import (
    COVERS,
    RARELY,
    UNBIASED,
    USUALLY,
    advice_of,
    drawn,
    draws_hold,
    fitted,
    holds,
    labels,
    row,
)


@row({"sites": 6, "visits": 8}, {"sites": 12, "visits": 8}, {"sites": 24, "visits": 3})
def repeated_visits(rng, sites, visits, species=300):
    """Sites differ in richness and composition. The noise is measured once a site."""
    site = np.repeat(np.arange(sites), visits)
    commonness = rng.normal(-4, 1.8, species)
    logit = commonness + rng.normal(0, 0.8, (sites, species))[site] + rng.normal(0, 0.5, (sites, 1))[site]
    present = drawn(rng, expit(logit + rng.normal(0, 0.25, (len(site), 1))))
    samples = {
        "noise": rng.normal(size=sites)[site],
        "site": labels(site),
        "shelf": labels(rng.permutation(site)),
    }
    fit = fitted(present, samples, "~ noise + (1 | site)")
    in_new_site = (
        expit(commonness + rng.normal(0, np.sqrt(0.8**2 + 0.5**2 + 0.25**2), (500, species))).sum() / 500
    )
    advice = advice_of(fitted(present, samples, "~ noise"))
    return {
        "false effect": (1 - holds(fit.richness_effects()[:1], 1), RARELY),
        "false response": (1 - holds(fit.coefficients.sel(covariate="noise"), 0), RARELY),
        "richness in a new site": (holds(fit.richness({"noise": [0]}), in_new_site), COVERS),
        "forgotten level named": ("(1 | site)" in advice and "shelf" not in advice, USUALLY),
    }


@row({"layout": "nested"}, {"layout": "crossed"})
def two_levels(rng, layout, species=200):
    """Eight large units, and 24 small ones within them or ten across them. The noise is measured once a large one."""
    large = np.repeat(np.arange(8), 9)
    small = np.arange(72) // 3 if layout == "nested" else np.arange(72) % 10
    probit = (
        rng.gamma(2, 0.7, species)
        - 3.2
        + rng.normal(0, 0.3, (8, 1))[large]
        + rng.normal(0, 0.2, (24, 1))[small]
    )
    probit += rng.normal(0, 0.5, (8, species))[large] + rng.normal(0, 0.5, (24, species))[small]
    samples = {"noise": rng.normal(size=8)[large], "large": labels(large), "small": labels(small)}
    fit = fitted(drawn(rng, ndtr(probit)), samples, "~ noise + (1 | large) + (1 | small)")
    own = fit.posterior["level_variance"]
    return {
        "false effect": (1 - holds(fit.richness_effects()[:1], 1), RARELY),
        "large's variance": (draws_hold(own.sel(level="large"), 0.25), COVERS),
        "small's variance": (draws_hold(own.sel(level="small"), 0.25), COVERS),
        "large's shared variance": (
            draws_hold(fit.posterior["level_shared_variance"].sel(level="large"), 0.09),
            COVERS,
        ),
    }


@row({"sites": 10, "variance": 0.8}, {"sites": 20, "variance": 0.2}, {"sites": 20, "variance": 1.6})
def level_variance(rng, sites, variance, species=500):
    site = np.repeat(np.arange(sites), 5)
    probit = rng.gamma(3, 0.5, species) - 3.7 + rng.normal(0, variance**0.5, (sites, species))[site]
    draws = fitted(drawn(rng, ndtr(probit)), {"site": labels(site)}, "~ (1 | site)").posterior[
        "level_variance"
    ]
    return {"interval": (draws_hold(draws, variance), COVERS), "ratio": (draws.mean() / variance, UNBIASED)}


@row({"replicates": 2, "detection": 0.7}, {"replicates": 3, "detection": 0.9})
def pcr_replicates(rng, replicates, detection, extracts=30, species=800):
    chance = ndtr(rng.normal(-2.6, 0.9, species))
    extract = np.repeat(np.arange(2 * extracts), replicates)
    present = drawn(rng, np.tile(chance, (2 * extracts, 1)))[extract] & (
        rng.random((len(extract), species)) < detection
    )
    samples = pd.DataFrame({"extract": labels(extract)})
    old = extract < extracts
    fit = fitted(present[old], samples[old], "~ (1 | extract)")
    new = np.sum(present[~old].any(axis=0) & ~present[old].any(axis=0))
    return {
        "richness, new extract": (
            fit.richness(samples[-1:])["estimate"][0] / (detection * chance.sum()),
            UNBIASED,
        ),
        "richness, fitted ones": (
            fit.richness()["estimate"].mean() / present[old].sum(axis=1).mean(),
            UNBIASED,
        ),
        "new species": (holds(fit.discover(samples[~old]).isel(effort=-1), new), COVERS),
    }


@row(*({"shape": shape, "n": n} for shape in ("flat", "humped", "saturating") for n in (40, 150)))
def turnover(rng, shape, n, species=500):
    """Bell-shaped niches, fitted with a linear formula."""
    optima = {
        "flat": rng.uniform(-4, 4, species),
        "humped": rng.normal(0, 0.8, species),
        "saturating": rng.uniform(-1, 4, species),
    }
    peaks = rng.beta(0.6, 1.2, species)

    def chance(x):
        return peaks * np.exp(-(((x[:, None] - optima[shape]) / 0.7) ** 2) / 2)

    x = rng.uniform(-2, 2, n)
    curve = fitted(drawn(rng, chance(x)), {"x": x}, "~ x").richness_curve("x", points=11)[{"x": slice(1, -1)}]
    truth = chance(curve["x"].values).sum(axis=1)
    return {"curve": (holds(curve, truth), COVERS), "ratio": (np.mean(curve["estimate"] / truth), UNBIASED)}


@row({"n": 50}, {"n": 150})
def seasons(rng, n, species=300):
    """Each species has a season of its own, and most are in summer."""
    peaks = rng.vonmises(np.pi, 1, species)
    commonness = rng.normal(-4, 1.5, species)

    def chance(day):
        return expit(commonness + 1.5 * np.cos(2 * np.pi * day[:, None] / 365 - peaks))

    day = rng.uniform(0, 365, n)
    fit = fitted(drawn(rng, chance(day)), {"day": day}, "~ s(day, period = 365)")
    days = np.arange(0.0, 365, 61)
    predicted = fit.predict({"day": days}, draws=200)
    lower, upper = np.quantile(predicted, [0.05, 0.95], axis=2)
    seen = predicted["species"].values.astype(int)
    return {
        "richness": (holds(fit.richness({"day": days}), chance(days).sum(axis=1)), COVERS),
        "probability": (holds({"lower": lower, "upper": upper}, chance(days)[:, seen]), COVERS),
    }


@row({"n": 40}, {"n": 160})
def before_and_after(rng, n, species=600):
    impact = np.arange(n) % 2
    after = np.arange(n) // 2 % 2
    commonness = rng.normal(-4.5, 1.8, species)
    present = drawn(rng, expit(commonness - (impact * after)[:, None] + rng.normal(0, 0.3, (n, 1))))
    effects = fitted(
        present, {"impact": impact > 0, "after": after > 0}, "~ impact * after"
    ).richness_effects()
    with_effects = commonness + rng.normal(0, 0.3, (200, 1))
    truth = expit(with_effects - 1).sum() / expit(with_effects).sum()
    return {"interaction": (holds(effects.query("kind == 'interaction'"), truth), COVERS)}


@row({"n": 60, "ratio": 3}, {"n": 30, "ratio": 3}, {"n": 60, "ratio": 1})
def sequencing_depth(rng, n, ratio, species=800):
    """One community, of which one group is sequenced more deeply."""
    deep = np.arange(n) % 2
    reads = (1000 * ratio**deep * rng.lognormal(0, 0.5, n)).astype(int)
    weights = np.exp(rng.normal(0, 2.5, species) + rng.normal(0, 1.5, (n, species)))
    counts = rng.multinomial(reads, weights / weights.sum(axis=1, keepdims=True))
    survey = pt.Survey(counts, pd.DataFrame({"group": labels(deep)}))
    plain, with_depth = (
        pt.fit(survey, formula, seed=1, threads=1) for formula in ("~ group", "~ group + log(total_count)")
    )
    return {
        "advised": ("total_count" in advice_of(plain), USUALLY if ratio > 1 else RARELY),
        "false effect, given depth": (1 - holds(with_depth.richness_effects()[:1], 1), RARELY),
    }
