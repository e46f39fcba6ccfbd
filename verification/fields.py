"""spatial() and temporal(): no effect is made of smooth noise, and the range is found."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from verification.common import COVERS, USUALLY, Target, drawn, draws_hold, fitted, holds, row

SELDOM = Target(0, 0.2)
"""A false alarm at 90%, where the covariate and the community are both smooth, so few samples are independent."""
WITHIN_A_FACTOR_OF_2 = Target(-np.log(2), np.log(2), is_share=False)
SIZE = 1000
"""Of the map, or of the period."""
TERMS = {"space": "spatial(x, y)", "time": "temporal(x)"}
RANGES = {"space": "spatial_range", "time": "temporal_range"}


def _points(rng, over, places):
    return SIZE * rng.random((places, 2 if over == "space" else 1))


def _processes(rng, correlations, count):
    """(place, process)."""
    variances, axes = np.linalg.eigh(correlations)
    return axes * np.sqrt(variances.clip(0)) @ rng.normal(size=(len(correlations), count))


def _smooth(rng, points, scale, count):
    """With a Gaussian kernel, which the model does not have."""
    return _processes(rng, np.exp(-((cdist(points, points) / scale) ** 2)), count)


def _columns(points):
    return dict(zip("xy", points.T, strict=False))


@row(
    {"over": "space", "places": 120, "visits": 1, "scale": 150},
    {"over": "space", "places": 120, "visits": 1, "scale": 400},
    {"over": "space", "places": 40, "visits": 3, "scale": 250},
    {"over": "time", "places": 120, "visits": 1, "scale": 80},
    {"over": "time", "places": 20, "visits": 6, "scale": 200},
)
def smooth_noise(rng, over, places, visits, scale, species=300):
    """Richness and composition are smooth, and so is a covariate that has nothing to do with them."""
    points = np.repeat(_points(rng, over, places), visits, axis=0)
    noise, shared, *own = _smooth(rng, points, scale, 5).T
    logit = rng.normal(-3.5, 1.8, species) + 0.5 * shared[:, None] + rng.normal(0, 0.25, (len(points), 1))
    logit += np.transpose(own) @ rng.normal(0, 0.4, (3, species))
    survey = drawn(rng, expit(logit)), {"noise": noise, **_columns(points)}
    fit = fitted(*survey, f"~ noise + {TERMS[over]}")
    return {
        "false effect": (1 - holds(fit.richness_effects()[:1], 1), SELDOM),
        "false response": (1 - holds(fit.coefficients.sel(covariate="noise"), 0), SELDOM),
        "false effect without the term": (
            1 - holds(fitted(*survey, "~ noise").richness_effects()[:1], 1),
            Target(0, 1),
        ),
    }


@row(
    {"over": "space", "range_": 80, "patterns": 3},
    {"over": "space", "range_": 250, "patterns": 3},
    {"over": "space", "range_": 150, "patterns": 0},
    {"over": "space", "range_": 150, "patterns": "each species"},
    {"over": "time", "range_": 30, "patterns": 3},
    {"over": "time", "range_": 120, "patterns": 3},
)
def field_range(rng, over, range_, patterns, places=150, new=30, species=300):
    """A shared pattern and some with loadings, all with one range. The link is the logit."""
    points = _points(rng, over, places + new)
    correlations = np.exp(-cdist(points, points) / range_)
    if patterns == "each species":
        own = 0.8 * _processes(rng, correlations, species)
    else:
        own = _processes(rng, correlations, patterns) @ rng.laplace(0, 0.45, (patterns, species))
    chance = expit(rng.normal(-3.5, 1.8, species) + 0.6 * _processes(rng, correlations, 1) + own)
    fit = fitted(drawn(rng, chance[:places]), _columns(points[:places]), f"~ {TERMS[over]}")
    return {
        "range": (draws_hold(fit.posterior[RANGES[over]], range_), USUALLY),
        "log of its ratio": (np.log(fit.posterior[RANGES[over]].median() / range_), WITHIN_A_FACTOR_OF_2),
        "richness at a new point": (
            holds(fit.richness(_columns(points[places:])), chance[places:].sum(axis=1)),
            COVERS,
        ),
    }


@row({"over": "space"}, {"over": "time"})
def no_field(rng, over, places=120, species=300):
    """Nothing is smooth, and the covariate has an effect."""
    points = _points(rng, over, 2 * places)
    moisture = rng.normal(size=len(points))
    logit = rng.normal(-3.5, 1.8, species) + np.outer(moisture, rng.normal(0.2, 0.4, species))
    present = drawn(rng, expit(logit + rng.normal(0, 0.3, (len(points), 1))))
    samples = {"moisture": moisture, **_columns(points)}
    training, test = (
        {name: values[part] for name, values in samples.items()}
        for part in np.split(np.arange(len(points)), 2)
    )
    losses = []
    for formula in (f"~ moisture + {TERMS[over]}", "~ moisture"):
        predicted = fitted(present[:places], training, formula).predict(test)
        observed = present[places:, predicted.species.values.astype(int)]
        losses.append(-np.log(np.where(observed, predicted, 1 - predicted)).mean())
    return {
        "log loss, % above that without the term": (
            100 * (losses[0] / losses[1] - 1),
            Target(-0.5, 0.5, is_share=False),
        )
    }
