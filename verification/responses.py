"""Niches and communities, planted by generators that are not the model."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, ndtr

from verification.common import COVERS, RARELY, REPORTED, USUALLY, Target, drawn, fitted, holds, row

SHAPES = ("gaussian", "monotone", "saturating", "flat")
COMMON = 10
"""Presences from which a species is expected to show its response."""


def planted_niches(rng, x, species):
    """Presences along a gradient from 0 to 10, with each species' shape, optimum and tolerance."""
    shape = rng.choice(SHAPES, species, p=[0.55, 0.15, 0.15, 0.15])
    optimum = rng.uniform(2, 8, species)
    tolerance = rng.uniform(0.7, 1.8, species)
    height = expit(rng.normal(-1, 1.5, species))
    oriented = np.where(rng.random(species) < 0.5, x[:, None], 10 - x[:, None])
    curves = {
        "gaussian": np.exp(-((x[:, None] - optimum) ** 2) / (2 * tolerance**2)),
        "monotone": np.exp((oriented - 10) / (2 * tolerance)),
        "saturating": expit(2 * (oriented - optimum + 1) / tolerance),
        "flat": np.full((len(x), species), 0.6),
    }
    chance = height * np.select([shape == name for name in curves], list(curves.values()))
    return drawn(rng, chance), shape, optimum, tolerance


@row(
    {"formula": "~ s(x)", "n": 150},
    {"formula": "~ x + I(x^2)", "n": 150},
    {"formula": "~ x + I(x^2)", "n": 50},
    {"formula": "~ poly(x, 2)", "n": 500},
    runs=20,
)
def niches(rng, formula, n, species=300):
    """Gaussian curves among monotone, saturating and flat ones. Errors are shares of the gradient's length."""
    x = rng.uniform(0, 10, n)
    present, *truth = planted_niches(rng, x, species)
    found = fitted(present, {"x": x}, formula).niches("x")
    seen = found["species"].values.astype(int)
    shape, optimum, tolerance = (values[seen] for values in truth)
    is_given = found["optimum"].notnull().values
    is_peaked = shape == "gaussian"
    is_common = present.sum(axis=0)[seen] >= COMMON
    hits = found.isel(species=is_given & is_peaked)
    optimum = optimum[is_given & is_peaked]
    tolerance = tolerance[is_given & is_peaked]
    return {
        "error": (np.abs(hits["optimum"].values - optimum).mean() / 10, Target(0, 0.05)),
        "correlation": (np.corrcoef(hits["optimum"], optimum)[0, 1], Target(0.9, 1, False)),
        "optimum": (holds(hits, optimum), COVERS),
        "breadth over tolerance": (np.median(hits["breadth"].values / tolerance), Target(0.8, 1.25, False)),
        "peaks found in common species": (is_given[is_peaked & is_common].mean(), USUALLY),
        "in rarer ones": (is_given[is_peaked & ~is_common].mean(), REPORTED),
        **{f"invented in {name}": (is_given[shape == name].mean(), RARELY) for name in SHAPES[1:]},
    }


@row({"years": 1}, {"years": 3}, runs=20)
def seasonal_optima(rng, years, n=150, species=300):
    """Half of the species peak on a day of the year, which may be at its turn. The others have no season."""
    day = rng.uniform(0, 365 * years, n)
    optimum = rng.uniform(0, 365, species)
    is_peaked = np.arange(species) % 2 == 0
    days_away = (day[:, None] - optimum + 182.5) % 365 - 182.5
    curve = np.where(is_peaked, np.exp(-(days_away**2) / (2 * rng.uniform(25, 60, species) ** 2)), 0.6)
    present = drawn(rng, expit(rng.normal(-1, 1.5, species)) * curve)
    found = fitted(present, {"day": day}, "~ s(day, period = 365)").niches("day")
    seen = found["species"].values.astype(int)
    is_given = found["optimum"].notnull().values
    is_common = present.sum(axis=0)[seen] >= COMMON
    hits = found.isel(species=is_given & is_peaked[seen])
    errors = (hits["optimum"].values - optimum[seen][is_given & is_peaked[seen]] + 182.5) % 365 - 182.5
    return {
        "error": (np.abs(errors).mean() / 365, Target(0, 0.05)),
        "optimum": (holds(hits, hits["optimum"].values - errors), COVERS),
        "peaks found in common species": (is_given[is_peaked[seen] & is_common].mean(), USUALLY),
        "invented in flat": (is_given[~is_peaked[seen]].mean(), RARELY),
    }


SPREADS = {
    "none": lambda rng, size: np.zeros(size),
    "normal": lambda rng, size: rng.normal(size=size),
    "skewed": lambda rng, size: rng.exponential(size=size) - 1,
    "heavy tails": lambda rng, size: rng.standard_t(3, size) / np.sqrt(3),
    "uniform": lambda rng, size: rng.uniform(-1, 1, size) * np.sqrt(3),
}
"""Laws of slopes. Each has the variance 1, apart from the first."""


def _survey_of_slopes(rng, x, slopes, link="logit"):
    """Commonness is skewed, so that many species are rare, and samples differ in richness."""
    commonness = rng.gamma(2, 1.1, len(slopes)) - 5.5
    predictor = commonness + x @ slopes.T + rng.normal(0, 0.4, (len(x), 1))
    present = drawn(rng, {"logit": expit, "probit": ndtr}[link](predictor))
    return present, fitted(present, {f"x{k}": column for k, column in enumerate(x.T)}, "~ .")


@row(
    *({"slopes": name} for name in SPREADS),
    {"slopes": "uniform", "n": 400, "covariates": 1},
    {"slopes": "uniform", "species": 5000},
    {"slopes": "skewed", "species": 3000},
    {"slopes": "uniform", "species": 4000, "covariates": 1, "link": "probit"},
    {"slopes": "normal", "species": 60, "covariates": 6},
    {"slopes": "normal", "species": 2000, "treatment": 3},
    runs=20,
)
def no_communities(rng, slopes, n=100, species=600, covariates=2, treatment=0, link="logit"):
    """Responses vary continuously. With a `treatment` of this spread, many species keep to one side of it."""
    x = rng.normal(size=(n, covariates))
    if treatment:
        x[:, 0] = treatment * (np.arange(n) % 2 - 0.5)
    _, fit = _survey_of_slopes(rng, x, SPREADS[slopes](rng, (species, covariates)), link)
    return {"false groups": (fit.communities().sizes["community"] > 1, Target(0, 0.1))}


@row(
    {"groups": 2},
    {"groups": 3},
    {"groups": 4},
    {"groups": 5},
    {"groups": 3, "n": 50},
    {"groups": 3, "species": 100},
    {"groups": 3, "species": 3000, "covariates": 6},
    runs=20,
)
def planted_communities(rng, groups, n=120, species=600, covariates=3):
    """Groups lie on a circle, 2 logits from their neighbours. The largest is three times the smallest."""
    shares = np.linspace(3, 1, groups)
    group = rng.choice(groups, species, p=shares / shares.sum())
    angles = 2 * np.pi * np.arange(groups) / groups
    plane = np.linalg.qr(rng.normal(size=(covariates, 2))).Q
    centres = np.column_stack([np.cos(angles), np.sin(angles)]) @ plane.T / np.sin(np.pi / groups)
    slopes = centres[group] + rng.normal(0, 0.2, (species, covariates))
    present, fit = _survey_of_slopes(rng, rng.normal(size=(n, covariates)), slopes)
    membership = fit.communities()["membership"]
    seen = membership["species"].values.astype(int)
    likeliest = membership.values.argmax(axis=1)
    matched = dict(
        zip(*linear_sum_assignment(membership.values.T @ np.eye(groups)[group[seen]], True), strict=True)
    )
    is_right = np.array([matched.get(community) for community in likeliest]) == group[seen]
    is_common = present.sum(axis=0)[seen] >= COMMON
    return {
        "right number": (membership.sizes["community"] == groups, USUALLY),
        "common species placed": (is_right[is_common].mean(), Target(0.9, 1)),
        "rarer ones": (is_right[~is_common].mean(), REPORTED),
        "as their membership claims": (membership.values.max(axis=1)[~is_common].mean(), REPORTED),
    }
