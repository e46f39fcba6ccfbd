"""Dissimilarity and the richness of groups: on held-out samples, beside iNEXT, and in simulated communities."""

import numpy as np
import pandas as pd
from scipy.special import expit

import pytrace as pt
from verification.common import (
    COVERS,
    REPORTED,
    UNBIASED,
    Target,
    drawn,
    fitted,
    holds,
    labels,
    peer_r,
    real_survey,
    row,
)
from verification.forecasts import LAWS

NUMBER = Target(-np.inf, np.inf, is_share=False)
CLOSE = Target(-0.03, 0.03, is_share=False)
"""A difference between two dissimilarities."""


def sorensen(table):
    """(..., sample, other), of presences or of probabilities (..., sample, species)."""
    table = np.asarray(table, np.float32)
    richness = table.sum(axis=-1)
    with np.errstate(invalid="ignore"):  # two empty samples have no index
        return 1 - 2 * table @ np.swapaxes(table, -1, -2) / (richness[..., None] + richness[..., None, :])


def pairs(matrix):
    return np.asarray(matrix)[np.triu_indices(len(matrix), 1)]


@row({"study": "biowide_fungi"}, {"study": "hawaii_endophytes"}, runs=4)
def held_out_dissimilarity(rng, study):
    """A quarter of the samples are held out. Their observed index counts the species that the fit never saw."""
    survey, formula = real_survey(study)
    is_held_out = rng.permutation(survey.n_samples) < survey.n_samples // 4
    fit = pt.fit(survey.select(samples=~is_held_out), formula, seed=1, threads=1)
    held_out = survey.select(samples=is_held_out)
    observed = pairs(sorensen(held_out.presence))
    expected = pairs(fit.dissimilarity(held_out)["estimate"])
    plugged_in = pairs(sorensen(fit.predict(held_out)))
    correlation, of_plugged_in = np.corrcoef([observed, expected, plugged_in])[0, 1:]
    return {
        "error of the mean": (expected.mean() - observed.mean(), CLOSE),
        "plugged in": (plugged_in.mean() - observed.mean(), NUMBER),
        "correlation": (correlation, Target(0.35, 1, is_share=False)),
        "gain over plugging in": (correlation - of_plugged_in, Target(0, 1, is_share=False)),
    }


@row({"design": "gradient"}, {"design": "uneven samples"}, {"design": "new plots"}, runs=20)
def known_dissimilarity(rng, design, n=48, species=500):
    """Logistic species along a gradient. Of the six new samples, each two share a plot that the fit never saw."""
    intercept = rng.normal(-4, 2, species)
    slope = rng.normal(0, 1, species)
    sample_sd = 0.7 if design == "uneven samples" else 0.0
    plot_sd = 1.5 if design == "new plots" else 0.0

    def taken(x, plot, repeats):
        of_plots = rng.normal(0, plot_sd, (repeats, plot.max() + 1, species))[:, plot]
        of_samples = rng.normal(0, sample_sd, (repeats, len(x), 1))
        return drawn(rng, expit(intercept + np.outer(x, slope) + of_plots + of_samples))

    x, plot = rng.uniform(-1.5, 1.5, n), np.arange(n) // 3
    formula = "~ x + (1 | plot)" if plot_sd else "~ x"
    fit = fitted(taken(x, plot, 1)[0], {"x": x, "plot": labels(plot)}, formula)
    new_x, new_plot = np.array([-1, -1, 0, 0.5, 1, 1]), np.arange(6) // 2
    result = fit.dissimilarity({"x": new_x, "plot": labels(new_plot + n)})
    truth = sorensen(taken(new_x, new_plot, 1000))
    mean = pairs(np.nanmean(truth, axis=0))
    return {
        "error": (np.mean(pairs(result["estimate"]) - mean), CLOSE),
        "error within a plot": (result["estimate"].values[0, 1] - mean[0], CLOSE),
        "interval": (holds({end: pairs(result[end]) for end in ("lower", "upper")}, mean), COVERS),
        "pair_sd over the truth": (
            pairs(result["pair_sd"]).mean() / pairs(np.nanstd(truth, axis=0)).mean(),
            UNBIASED,
        ),
    }


INEXT = """
groups <- lapply(split(as.data.frame(present), label$group), function(rows) c(nrow(rows), colSums(rows)))
at <- function(base, level) iNEXT::estimateD(groups, 0, "incidence_freq", base = base, level = level, nboot = 0)
rbind(at("size", goal$effort), at("coverage", goal$coverage), at("coverage", NULL))
"""


@row({"study": "biowide_fungi", "by": "region"}, {"study": "hawaii_endophytes", "by": "Island"}, runs=1)
def beside_inext(rng, study, by):
    """With no covariates: at the smallest group's effort, at a coverage that all groups have, and by default."""
    survey, _ = real_survey(study)
    fit = pt.fit(survey, "~ 1", seed=1, threads=1)
    effort = int(survey.samples[by].value_counts().min())
    at_effort = fit.diversity(by, effort=effort)
    coverage = 0.9 * float(at_effort["coverage"].min())
    ours = [at_effort, fit.diversity(by, coverage=coverage), fit.diversity(by)]
    theirs = peer_r(
        INEXT,
        ["iNEXT"],
        present=np.asarray(survey.presence, int),
        label={"group": pd.Categorical(survey.samples[by], at_effort[by].values).codes},
        goal={"effort": [effort], "coverage": [coverage]},
    )
    ratios = np.array([result["estimate"] for result in ours]) / theirs["qD"].to_numpy().reshape(3, -1)
    differences = np.abs(ratios - 1)
    is_forecast = ours[2]["is_forecast"].values
    level = theirs["SC"].to_numpy()[-1]
    return {
        "largest difference in % at equal effort": (
            100 * differences[0].max(),
            Target(0, 0.01, is_share=False),
        ),
        "at equal coverage": (100 * differences[1].max(), Target(0, 0.5, is_share=False)),
        "in the default coverage": (
            100 * abs(ours[2]["coverage"].values[0] - level),
            Target(0, 0.01, is_share=False),
        ),
        "in the forecasts there": (100 * differences[2, is_forecast].max(), NUMBER),
    }


@row({"study": "biowide_fungi", "by": "region"}, {"study": "hawaii_endophytes", "by": "Island"}, runs=8)
def held_out_diversity(rng, study, by):
    """From a third of each group's samples to all of them. The grouping is not in the formula."""
    survey, formula = real_survey(study)
    column = survey.samples[by]
    size = 3 * (int(column.value_counts().min()) // 3)
    chosen = [rng.permutation(np.flatnonzero(column == value))[:size] for value in sorted(set(column))]
    parts = [np.isin(np.arange(len(column)), rows[: size // 3]) for rows in chosen]
    fit = pt.fit(survey.select(samples=np.any(parts, axis=0)), formula, seed=1, threads=1)
    present = np.asarray(survey.presence, bool)
    truth = np.array([present[rows].any(axis=0).sum() for rows in chosen])
    result = fit.diversity(by, effort=size)
    by_chao = [pt.baselines.chao2(survey.select(samples=part)).discover(2 * size // 3) for part in parts]
    chao = result["observed"].values + [forecast["estimate"].values[-1] for forecast in by_chao]
    return {
        "ratio": (np.mean(result["estimate"].values / truth), UNBIASED),
        "Chao2's": (np.mean(chao / truth), NUMBER),
        "error": (np.mean(np.abs(result["estimate"].values / truth - 1)), REPORTED),
        "Chao2's error": (np.mean(np.abs(chao / truth - 1)), REPORTED),
    }


def true_curves(chance, horizon):
    """The expected richness, and the coverage, of 0, 1, ... samples."""
    missed = (1 - chance) ** np.arange(horizon + 1)[:, None]
    return np.sum(1 - missed, axis=1), 1 - missed @ chance / chance.sum()


@row(
    *({"n": n, "formula": formula} for n in (8, 30) for formula in ("~ 1", "~ habitat")),
    {"n": 2, "formula": "~ habitat"},
    {"n": 30, "formula": "~ habitat", "missing": 0.2},
    runs=40,
)
def known_diversity(rng, n, formula, missing=0.0, shape=4):
    """Three habitats, whose species follow three laws. The samples' sizes are gamma with this shape."""
    rates = np.zeros((3, 1500))
    for habitat, law in zip(rates, ("log-normal", "log series", "strays"), strict=True):
        largest = np.sort(-np.log1p(-LAWS[law](rng)))[-len(habitat) :]
        habitat[rng.permutation(len(habitat))[: len(largest)]] = largest
    sizes = rng.gamma(shape, 1 / shape, (3 * n, 1))
    present = drawn(rng, -np.expm1(-sizes * np.repeat(rates, n, axis=0)))
    table = np.where(rng.random(present.shape) < missing, np.nan, present)
    table = pd.DataFrame(table[:, np.nansum(table, axis=0) > 0]).rename(columns=str)
    samples = pd.DataFrame({"habitat": np.repeat(list("abc"), n)})
    fit = pt.fit(pt.Survey(table, samples, missing="unassessed"), formula, seed=1, threads=1)

    curves = [true_curves(1 - (1 + habitat / shape) ** -shape, 16 * n) for habitat in rates]
    figures = {}
    for name, effort in {"half": n // 2, "own effort": n, "three times": 3 * n}.items():
        result = fit.diversity("habitat", effort=effort)
        truth = np.array([richness[effort] for richness, _ in curves])
        figures[name] = (holds(result, truth), COVERS)
    figures["ratio there"] = (np.mean(result["estimate"].values / truth), UNBIASED)
    result = fit.diversity("habitat")
    truth = [
        np.interp(reached, coverage, richness)
        for reached, (richness, coverage) in zip(result["coverage"].values, curves, strict=True)
    ]
    figures["equal coverage"] = (holds(result, truth), COVERS)
    figures["its ratio"] = (np.mean(result["estimate"].values / truth), UNBIASED)
    return figures


@row({"traps": 5, "visits": 6}, runs=40)
def diversity_of_traps(rng, traps, visits, species=400):
    """Two habitats alike, with traps of their own. The truth is the mean richness of surveys of this design."""
    intercept = rng.normal(-4, 1.5, species)

    def chances(count):
        return expit(intercept + rng.normal(0, 0.5, (count, 1)) + rng.normal(0, 1, (count, species)))

    trap = np.repeat(np.arange(2 * traps), visits)
    samples = {"trap": labels(trap), "habitat": labels(trap // traps)}
    fit = fitted(drawn(rng, chances(2 * traps)[trap]), samples, "~ habitat + (1 | trap)")
    missed_by_a_trap = np.mean((1 - chances(2000)) ** visits, axis=0)
    truth = np.sum(1 - missed_by_a_trap**traps)
    return {"own effort": (holds(fit.diversity("habitat", effort=traps * visits), truth), COVERS)}
