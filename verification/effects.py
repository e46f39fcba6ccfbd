"""Tests of terms and contrasts: how often they find an effect that is not there, and one that is."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit, ndtr, xlogy

import pytrace as pt
from pytrace.survey import occurrences_of
from verification.common import REPORTED, Target, drawn, fitted, labels, peer_r, real_survey, row

AT_LEVEL = Target(0.02, 0.09)
"""A test at 5%, with no effect to find."""
NOT_ABOVE_LEVEL = Target(0, 0.09)
SELDOM = Target(0, 0.1)
"""A list at q < 0.05 has a false entry, or this share of it is false."""


def halves(rng, count):
    return rng.permutation(count) % 2


def verdicts(fit, term, target=AT_LEVEL):
    tests = pt.anova(fit).loc[term]
    return {name: (tests[f"p_{name}"] <= 0.05, target) for name in ("richness", "composition")}


def listed(fit):
    """The species that differ between the labels."""
    change = fit.contrast({"label": "u0"}, {"label": "u1"})
    return change["species"].values[change["q_value"] < 0.05]


def real_table(name):
    survey, _ = real_survey(name)
    return occurrences_of(survey).present.toarray(), survey.samples.reset_index(drop=True)


@row(
    {"survey": "bci", "given": "UTM.EW"},
    {"survey": "biowide_fungi"},
    {"survey": "fungi", "level": "site"},
    {"survey": "hja_malaise", "level": "site"},
    {"survey": "hja_malaise", "level": "site", "dealt_to": "units"},
)
def shuffled_labels(rng, survey, given="1", level=None, dealt_to="samples"):
    """A label is dealt at random to the samples of a real survey, or to its units."""
    present, samples = real_table(survey)
    units = np.arange(len(samples)) if dealt_to == "samples" else pd.factorize(samples[level])[0]
    formula = f"~ label + {given}" + (f" + (1 | {level})" if level else "")
    fit = fitted(present, samples.assign(label=labels(halves(rng, units.max() + 1)[units])), formula)
    return verdicts(fit, "label") | {"a species listed": (len(listed(fit)) > 0, SELDOM)}


@row({"sites": 40}, {"sites": 12})
def placebo_impact(rng, sites):
    """Half of so many sites of hja_malaise are said to be treated between its two periods."""
    present, samples = real_table("hja_malaise")
    site = rng.permutation(samples["site"].nunique())[pd.factorize(samples["site"])[0]]
    kept = site < sites
    samples = samples.assign(arm=labels(site % 2))
    return verdicts(fitted(present[kept], samples[kept], "~ arm * period + (1 | site)"), "arm:period")


@row({"years": 6})
def placebo_on_kelp(rng, years):
    """Half of the 11 sites are said to be treated from 2011, which the formula has as a column of its own."""
    present, samples = real_table("kelp_forest")
    site = pd.factorize(samples["site"])[0]
    arm = halves(rng, site.max() + 1)[site]
    after = (samples["year"] >= 2011).to_numpy(int)
    samples = samples.assign(arm=labels(arm), period=labels(after), label=labels(arm * after))
    kept = samples["year"].between(2011 - years // 2, 2010 + years // 2).to_numpy()
    fit = fitted(present[kept], samples[kept], "~ arm + period + label + (1 | site/period)")
    return verdicts(fit, "label") | {"a species listed": (len(listed(fit)) > 0, SELDOM)}


def _adonis_rejects(present, label):
    script = """
    set.seed(1)
    kept <- rowSums(Y) > 0
    data.frame(p = vegan::adonis2(Y[kept, ] ~ label, X[kept, , drop = FALSE], method = "jaccard")[1, "Pr(>F)"])
    """
    return peer_r(script, ["vegan"], Y=present.astype(int), X={"label": labels(label)})["p"][0] <= 0.05


@row({"smaller": "wider"}, {"smaller": "narrower"})
def unequal_spread(rng, smaller, species=300):
    """Groups of 15 and 45 samples. Each species is as frequent in both, but one group's samples differ more."""
    label = np.repeat([0, 1], [15, 45])
    spread = np.where(label == (smaller == "narrower"), 1.0, 0.3)[:, None]
    loadings = rng.normal(0, 0.5, (6, species))
    latent = spread * rng.normal(size=(len(label), 6)) @ loadings + rng.normal(size=(len(label), species))
    present = ndtr(latent / np.sqrt(1 + spread**2 * np.sum(loadings**2, axis=0))) < rng.beta(0.4, 3, species)
    return verdicts(fitted(present, {"label": labels(label)}, "~ label"), "label", NOT_ABOVE_LEVEL)


@row({"loss": "presences"}, {"loss": "reads"})
def unequal_depth(rng, loss):
    """Half of the samples lose half of the presences of bci at random, or are simulated with a third of the reads."""
    if loss == "presences":
        present, _ = real_table("bci")
        label = halves(rng, len(present))
        fit = fitted(
            present & drawn(rng, (1 - label / 2)[:, None] + 0 * present), {"label": labels(label)}, "~ label"
        )
    else:
        label = halves(rng, 50)
        patchiness = rng.uniform(0.5, 2.5, 400)
        abundance = np.exp(rng.normal(0, 2, 400) + patchiness * rng.normal(size=(50, 400)))
        depth = rng.lognormal(8 - np.log(3) * label, 0.5)
        reads = rng.poisson(depth[:, None] * abundance / abundance.sum(axis=1, keepdims=True))
        survey = pt.Survey(pd.DataFrame(reads).rename(columns=str), pd.DataFrame({"label": labels(label)}))
        fit = pt.fit(survey, "~ label", seed=1, threads=1)
    tests = verdicts(fit, "label", NOT_ABOVE_LEVEL)
    return {
        "composition": tests["composition"],
        "richness, which does differ": (tests["richness"][0], REPORTED),
    }


@row({"term": "b"}, {"term": "a:label"})
def other_terms(rng, term, species=300, count=80):
    """Species respond strongly to a and to the label, on the logit scale. b is correlated with a, and does nothing."""
    a = rng.normal(size=count)
    label = halves(rng, count)
    samples = {"a": a, "b": 0.7 * a + 0.7 * rng.normal(size=count), "label": labels(label)}
    logit = rng.normal(-3, 1.5, species) + np.column_stack([a, label - 0.5]) @ rng.normal(0, 1, (2, species))
    logit += rng.normal(0, 0.4, (count, 1)) + rng.normal(size=(count, 3)) @ rng.normal(0, 0.4, (3, species))
    return verdicts(fitted(drawn(rng, expit(logit)), samples, f"~ a + label + {term}"), term, NOT_ABOVE_LEVEL)


@row({"field": "spatial(x, y)"}, {"field": "temporal(x)"})
def smooth_covariate(rng, field, species=150, count=100):
    """The species and a covariate that does nothing both vary smoothly, each in its own way."""
    points = rng.random((count, 2)) * [1, field == "spatial(x, y)"]
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / 0.25) + 1e-9 * np.eye(count))
    logit = rng.normal(-2.5, 1.5, species) + 0.4 * root @ rng.normal(size=(count, 1))
    logit += root @ (rng.normal(size=(count, 3)) @ rng.normal(0, 0.5, (3, species)))
    logit += root @ rng.normal(0, 0.7, (count, species))
    present = drawn(rng, expit(logit))
    noise = root @ rng.normal(size=count)
    samples = {"x": points[:, 0], "y": points[:, 1], "noise": noise}
    fit = fitted(present, samples, f"~ noise + {field}")
    q_values = fit.contrast({}, {"noise": noise + 1})["q_value"]
    ignored = verdicts(fitted(present, samples, "~ noise"), "noise", REPORTED)["composition"]
    return verdicts(fit, "noise", NOT_ABOVE_LEVEL) | {
        "a species listed": (bool((q_values < 0.05).any()), SELDOM),
        "composition, without the field": ignored,
    }


def _likelihood_ratio_rejects(present, label, rng):
    """The sum over species of the binomial likelihood ratio, referred to permutations of the samples."""
    in_second = np.array([label, *(rng.permutation(label) for _ in range(999))])
    total = 0
    for group in (in_second, 1 - in_second):
        size = group[0].sum()
        found = group @ present.astype(float)
        total += np.sum(xlogy(found, found / size) + xlogy(size - found, 1 - found / size), axis=1)
    return np.mean(total >= total[0] - 1e-9) <= 0.05


def _with_effect(rng, count, effects):
    """A logistic community with hidden gradients. `effects` are the differences between two equal groups."""
    species = len(effects)
    label = halves(rng, count)
    logit = rng.normal(-3, 1.8, species) + np.outer(label - 0.5, effects) + rng.normal(0, 0.4, (count, 1))
    logit += rng.normal(size=(count, 3)) @ rng.normal(0, 0.5, (3, species))
    return drawn(rng, expit(logit)), label


@row(
    {"samples": 10, "responding": 1.0, "size": 1.1},
    {"samples": 40, "responding": 1.0, "size": 0.45},
    {"samples": 40, "responding": 0.05, "size": 2.0},
    {"samples": 120, "responding": 0.3, "size": 0.45},
    runs=100,
)
def power_of_tests(rng, samples, responding, size, species=400):
    """This share of the species differ between two groups, by this much in log odds, up or down."""
    present, label = _with_effect(
        rng, samples, size * rng.choice([-1, 1], species) * (rng.random(species) < responding)
    )
    ours = verdicts(fitted(present, {"label": labels(label)}, "~ label"), "label", REPORTED)["composition"]
    adonis = _adonis_rejects(present, label)
    return {
        "composition": ours,
        "adonis2": (adonis, REPORTED),
        "sum of likelihood ratios": (_likelihood_ratio_rejects(present, label, rng), REPORTED),
        "ours less adonis2's": (int(ours[0]) - int(adonis), Target(0, 1)),
    }


@row({"samples": 40}, {"samples": 120}, runs=30)
def power_of_lists(rng, samples, species=400):
    """A tenth of the species differ by 2.5 in log odds. multipatt's p-values are corrected for the FDR."""
    responds = np.arange(species) < species // 10
    present, label = _with_effect(rng, samples, 2.5 * rng.choice([-1, 1], species) * responds)
    script = """
    set.seed(1)
    Y <- Y[colSums(Y) > 1]
    found <- indicspecies::multipatt(Y, X$label, func = "r.g", control = permute::how(nperm = 4999))$sign
    data.frame(species = rownames(found), q = p.adjust(found$p.value, "BH"))
    """
    theirs = peer_r(script, ["indicspecies"], Y=present.astype(int), X={"label": labels(label)})
    lists = {
        "ours": listed(fitted(present, {"label": labels(label)}, "~ label")).astype(int),
        "multipatt": theirs.query("q < 0.05")["species"].to_numpy(int),
    }
    figures = {}
    for name, chosen in lists.items():
        figures[f"found by {name}"] = (responds[chosen].sum() / responds.sum(), REPORTED)
        false_share = np.sum(~responds[chosen]) / max(len(chosen), 1)
        figures[f"false in {name}"] = (false_share, SELDOM if name == "ours" else REPORTED)
    return figures
