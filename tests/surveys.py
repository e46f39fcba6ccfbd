"""Surveys and fits that several test files use. Each is made once in a process."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pytrace as pt
from tests.outside import shared

FUNGI_FORMULA = '~ relevel(site, ref = "Site2") + week'


@cache
def fungi():
    folder = shared("studies/fungi")
    return pt.read_survey(folder / "occurrences.csv.gz", folder / "samples.csv", folder / "taxonomy.csv.gz")


@cache
def fungi_fit():
    return pt.fit(fungi(), FUNGI_FORMULA, seed=1)


@cache
def small():
    """A simulated survey with a factor and a number."""
    rng = np.random.default_rng(3)
    samples = pd.DataFrame(
        {"site": rng.choice(["north", "south", "Öland"], 40), "depth": rng.normal(size=40)}
    )
    return pt.simulate(
        40, covariates=samples, gamma=15, nu=0.2, delta=0.2, sample_variance=0.1, seed=3
    ).survey


@cache
def small_fit():
    return pt.fit(small(), "~ site + depth", draws=200, seed=5)


def advice_from(function, *arguments, **options):
    """The function's result, and all its advice as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pt.TraceWarning)
        result = function(*arguments, **options)
    return result, "\n".join(str(warning.message) for warning in caught)


def survey_of(present, **covariates):
    """From a simulated table of presences. Species are named by their column, and those never found are left out."""
    seen = np.flatnonzero(present.any(axis=0))
    table = pd.DataFrame(present[:, seen].astype(int), columns=seen.astype(str))
    return pt.Survey(table, pd.DataFrame(covariates) if covariates else None)


def drawn(rng, logit):
    """Presences under the logistic link, which is not the model's."""
    return rng.logistic(size=logit.shape) < logit


without_site = pytest.mark.filterwarnings("ignore:Samples with the same site")
"""For tests that fit `small()` without its site, which rightly brings advice."""
