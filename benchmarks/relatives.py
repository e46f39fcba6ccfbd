"""What traits, taxonomy and a phylogeny gain in held-out log loss, what limits that, and what a tree costs in time.

Four random folds of each survey. Log loss is over held-out cells of the species that the training part holds, and a
rare species has at most five presences there.

python benchmarks/relatives.py gain [STUDY ...]
python benchmarks/relatives.py limit [STUDY | simulated ...]
python benchmarks/relatives.py speed [TIPS ...]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr
from structure import folds, losses
from studies import load, print_machine, timed

import pytrace as pt
from pytrace.formula import build_design
from pytrace.validation.splits import fit_part

sys.path.append(str(Path(__file__).resolve().parents[1]))
from verification.trees import simulated_tree

NAMES = [
    "gllvm_fungi",
    "fungi",
    "hja_malaise",
    "biowide_fungi",
    "hawaii_endophytes",
    "kelp_forest",
    "iba_sweden_lepidoptera",
    "midas_sludge",
]
RANKS = ["phylum", "class", "order", "family", "genus"]
RARE = 5


def options_for(survey):
    if survey.tree is None:
        return {"ranks": {"ranks": [rank for rank in RANKS if rank in survey.taxonomy]}}
    traits = {"trait_formula": "~ ."}
    return {"tree": {"phylogeny": True}, "traits": traits, "both": traits | {"phylogeny": True}}


def is_rare(train):
    counts = train.presence.sum("sample").values
    return counts[counts > 0] <= RARE


def change(without, with_them):
    """Of the total over species, with its standard error among them."""
    error = np.sqrt(len(without)) * np.std(with_them - without) / without.sum()
    return f"{with_them.sum() / without.sum() - 1:+.3%} ± {error:.3%}"


def gain(name):
    survey, formula = load(name)
    design = build_design(formula, survey.samples)
    choices = {"none": {}} | options_for(survey)
    by_species = {label: [] for label in choices}
    rare = []
    for train, test in folds(survey):
        rare.append(is_rare(train))
        for label, options in choices.items():
            predicted = fit_part(train, design, options | {"seed": 1}).predict(test.samples)
            by_species[label].append(losses(predicted, test).sum(axis=0))
    rare = np.concatenate(rare)
    without = np.concatenate(by_species.pop("none"))
    for label, parts in by_species.items():
        found = np.concatenate(parts)
        yield f"{name}, {label}: all {change(without, found)}; rare {change(without[rare], found[rare])}"


def log_loss(truth, predicted):
    """Its expectation, summed over samples and species."""
    predicted = np.clip(predicted, 1e-12, 1 - 1e-12)
    return -np.sum(truth * np.log(predicted) + (1 - truth) * np.log1p(-predicted))


def limit(name):
    """For the rare species of one fold, with posterior draws standing in for the truth."""
    if name == "simulated":
        for signal in (0.2, 0.5, 0.9):
            train, test = folds(simulated(np.random.default_rng(0), 2000, 130, signal))[0]
            fits = (pt.fit(train, "~ .", phylogeny=phylogeny, seed=1) for phylogeny in (False, True))
            found = (losses(fit.predict(test.samples), test).sum(axis=0)[is_rare(train)] for fit in fits)
            yield f"simulated, signal {signal}: rare {change(*found)}"
        return
    survey, formula = load(name)
    design = build_design(formula, survey.samples)
    train, test = folds(survey)[0]
    *_, options = options_for(survey).values()
    plain, related = (fit_part(train, design, each | {"seed": 1}) for each in ({}, options))
    rare = np.flatnonzero(is_rare(train))[:: 1 + is_rare(train).sum() // 1000]
    asked = {"newdata": test.samples[:100], "species": plain.coefficients["species"].values[rare]}
    draws = plain.predict(**asked, draws=200).values
    known = log_loss(draws, draws) / log_loss(draws, draws.mean(axis=2, keepdims=True)) - 1
    truth = related.predict(**asked).values
    expected = log_loss(truth, truth) / log_loss(truth, plain.predict(**asked).values) - 1
    if survey.tree is None:
        share = sum(related.diagnostics.rank_shares.values())
    else:
        share = float(related.posterior["phylogenetic_signal"].mean())
    yield (
        f"{name}: every coefficient known {known:+.1%}; relatives' share {share:.0%}, so at most {known * share:+.1%}; "
        f"expected from these relatives {expected:+.2%}"
    )


def simulated(rng, tips, n, signal=0.5, columns=3, mean=-2.0, sd=0.4):
    """A survey in which every tip is listed."""
    tree = simulated_tree(rng, tips)
    x = rng.normal(size=(n, columns))
    alpha = mean + 0.7 * tree.evolved(rng, signal)[:, 0]
    chance = ndtr(alpha + x @ (sd * tree.evolved(rng, signal, columns)).T)
    table = pd.DataFrame(rng.random(chance.shape) < chance, columns=np.arange(tips).astype(str))
    return pt.Survey(table.astype(np.int8), pd.DataFrame(x).add_prefix("x"), tree=tree.newick())


def speed(tips):
    survey = simulated(np.random.default_rng(0), int(tips), n=100)
    repeats = 5 if int(tips) < 20_000 else 1
    pt.fit(simulated(np.random.default_rng(0), 50, n=30), "~ .", phylogeny=True)  # loads the compiled code
    _, without = timed(lambda: pt.fit(survey, "~ .", seed=1), repeats)
    fit, with_tree = timed(lambda: pt.fit(survey, "~ .", phylogeny=True, seed=1), repeats)
    signal = float(fit.posterior["phylogenetic_signal"].mean())
    yield (
        f"{survey.n_species:,} tips, {fit.coefficients.sizes['species']:,} seen: {without:.2f} s, and "
        f"{with_tree:.2f} s with the tree: {with_tree / without:.1f} times. Signal {signal:.2f} of 0.5"
    )


if __name__ == "__main__":
    measure = {"gain": gain, "limit": limit, "speed": speed}[sys.argv[1]]
    if measure is speed:
        print_machine()
    for case in sys.argv[2:] or ([1000, 100_000] if measure is speed else NAMES):
        for line in measure(case):
            print(line, flush=True)
