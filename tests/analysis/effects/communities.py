"""Simulated communities with planted effects. They are logistic, so none is from pytrace's model."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import pytrace as pt


def simulated_fit(samples, formula, effects=0.0, species=150, seed=0, **options):
    """`effects` (sample, species) are in log odds. Species are named by their column."""
    rng = np.random.default_rng(seed)
    samples = pd.DataFrame(samples)
    logit = np.linspace(1, -4, species) + effects + rng.normal(0, 0.2, (len(samples), 1))
    return fit_to(rng.random(logit.shape) < expit(logit), samples, formula, **options)


def fit_to(cells, samples, formula, **options):
    survey = pt.Survey(
        pd.DataFrame(cells).astype(float).rename(columns=str), pd.DataFrame(samples), missing="unassessed"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pt.TraceWarning)
        return pt.fit(survey, formula, seed=1, draws=50, **options)


def responses(values, sd, seed=1, species=150):
    """(sample, species): each species' own slope on these values."""
    return np.outer(values - np.mean(values), np.random.default_rng(seed).normal(0, sd, species))


def named(numbers):
    return [f"u{number}" for number in numbers]
