"""Whether `compare` ranks the true model first, and whether its standard error matches replicate surveys."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, stdtrit

import pytrace as pt
from verification.common import COVERS, RARELY, REPORTED, USUALLY, Target, drawn, fitted, labels, row

SURVEYS = 10
"""Of one community, in each run."""
SPECIES = 120
RANGE = 0.15
"""Of the patterns in space, in a unit square."""
HONEST = Target(0.7, 1.2, is_share=False)
"""The spread over the standard error. Eq. 17.6 allows 0.7, and beyond 1.2 two of them hold under 90%."""


class Design(NamedTuple):
    sites: int
    visits: int
    level: str
    """What both formulas end with."""
    folds: dict


DESIGNS = {
    "one visit": Design(48, 1, "", {}),
    "visits, by site": Design(16, 4, "", {"by": "site"}),
    "visits, with a level": Design(16, 4, " + (1 | site)", {}),
    "space, in blocks": Design(64, 1, "", {"blocks": ("east", "north")}),
}


def one_survey(rng, commonness, response, design):
    """Both covariates are measured once a site. In space, they and the sites' effects are alike at near sites."""
    site = np.repeat(np.arange(design.sites), design.visits)
    places = rng.random((design.sites, 2))
    values = rng.normal(size=(design.sites, 3 + SPECIES))
    if "blocks" in design.folds:
        values = np.linalg.cholesky(np.exp(-cdist(places, places) / RANGE)) @ values
    x, noise, shared = values[site, :3].T
    of_samples = 0.3 * shared + rng.normal(0, 0.25, len(site))
    logit = commonness + np.outer(x, response) + 0.8 * values[site, 3:] + of_samples[:, None]
    east, north = places[site].T
    return drawn(rng, expit(logit)), {
        "x": x,
        "noise": noise,
        "site": labels(site),
        "east": east,
        "north": north,
    }


@row(*({"design": design, "rival": rival} for design in DESIGNS for rival in ("~ 1", "~ x + noise")), runs=4)
def ranking(rng, design, rival):
    """The truth is ~ x, on the logit scale. Its rival lacks x, or has a covariate that does nothing."""
    design = DESIGNS[design]
    formulas = {"true": "~ x" + design.level, "rival": rival + design.level}
    commonness = rng.normal(-2.5, 1.5, SPECIES)
    response = rng.normal(0, 0.8, SPECIES)
    excess, se, degrees = np.empty((3, SURVEYS))
    for k in range(SURVEYS):
        present, samples = one_survey(rng, commonness, response, design)
        fits = {name: fitted(present, samples, formula, draws=20) for name, formula in formulas.items()}
        table = pt.compare(fits, **design.folds)
        excess[k] = table.loc["rival", "log_loss"] - table.loc["true", "log_loss"]
        se[k] = table["se"].iloc[1]
        degrees[k] = table.attrs["degrees_of_freedom"]
    # The surveys' mean stands in for the expected difference, and is pulled towards each of them.
    errors = (excess - excess.mean()) * np.sqrt(SURVEYS / (SURVEYS - 1))
    return {
        "true model first": (np.mean(excess > 0), USUALLY if rival == "~ 1" else REPORTED),
        "by 2 se": (np.mean(excess > 2 * se), REPORTED),
        "rival first by 2 se": (np.mean(excess < -2 * se), RARELY),
        "spread over se": (excess.std(ddof=1) / np.sqrt(np.mean(se**2)), HONEST),
        "90% interval": (np.mean(np.abs(errors) < stdtrit(degrees, 0.95) * se), COVERS),
    }
