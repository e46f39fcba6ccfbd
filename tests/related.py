"""A survey whose species have traits, a tree and a taxonomy, and its fits. Each is made once in a process."""

from functools import cache

import numpy as np
import pandas as pd

import pytrace as pt
from tests.surveys import advice_from

GRAMS = "ma$s_$g"
TIPS = 36
"""Of the 40 species: the last four are in neither the tree nor the taxonomy."""


def ladder(names):
    """An ultrametric tree in which each species branches off before the previous one."""
    steps = "".join(f",{name}:{depth}):1" for depth, name in enumerate(names[1:], 1))
    return f"{'(' * (len(names) - 1)}{names[0]}:1{steps};"


@cache
def related_survey():
    """Heavy species like depth. The tree lists the species in reverse."""
    rng = np.random.default_rng(4)
    names = [f"sp{j}" for j in range(40)]
    samples = pd.DataFrame({"depth": 50 * rng.normal(size=80), "heat": rng.normal(size=80)})
    mass = rng.normal(size=40)
    latent = np.outer(samples["depth"] / 50, 0.6 * mass) + rng.normal(-0.7, 0.4, 40)
    present = pd.DataFrame(latent > rng.normal(size=latent.shape), columns=names)
    traits = pd.DataFrame({GRAMS: 1000 * mass, "guild": ["grazer", "hunter"] * 20}, names)
    taxa = {"family": [f"F{j % 2}" for j in range(TIPS)], "genus": [f"G{j % 6}" for j in range(TIPS)]}
    taxonomy = pd.DataFrame(taxa, names[:TIPS]).reindex(names)
    return advice_from(pt.Survey, present, samples, taxonomy, traits, tree=ladder(names[:TIPS][::-1]))[0]


def _fit(formula, **options):
    return advice_from(pt.fit, related_survey(), formula, draws=200, seed=1, **options)[0]


@cache
def phylogeny_fit():
    return _fit("~ depth + heat", trait_formula="~ .", phylogeny=True)


@cache
def ranks_fit():
    return _fit("~ depth + heat", ranks=["genus", "family"])


@cache
def commonness_fit():
    return _fit("~ 1", trait_formula="~ guild")
