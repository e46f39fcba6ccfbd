"""Traits and phylogeny. Species are a finite list, of which many are never seen, and commonness is skewed."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from verification.common import (
    COVERS,
    RARELY,
    REPORTED,
    UNBIASED,
    USUALLY,
    Target,
    drawn,
    draws_hold,
    fitted,
    row,
)
from verification.trees import simulated_tree

AT_MOST_A_FIFTH = Target(0, 0.2)


@row(
    {"on_commonness": 0},
    {"on_commonness": 1},
    {"on_commonness": 3},
    {"on_commonness": 1, "n": 20},
    {"on_commonness": 0.5, "n": 200},
    {"on_commonness": 1, "species": 5000},
    {"on_commonness": 1, "lacking": 0.4},
    {"on_commonness": 1, "link": "logit"},
)
def traits(rng, on_commonness, n=50, species=1000, lacking=0, link="probit"):
    """Size has no effect on the response. Shape has one. With the logit link, no probit coefficient is constant."""
    x = rng.normal(size=n)
    table = pd.DataFrame({"size": rng.normal(size=species), "shape": rng.normal(size=species)})
    alpha = -2.3 + on_commonness * table["size"].to_numpy() + rng.normal(0, 0.6, species)
    beta = rng.normal(0.3 + 0.2 * table["shape"], 0.3)
    latent = alpha + np.outer(x, beta) + rng.normal(0, 0.2, (n, 1))
    table[rng.random(species) < lacking] = np.nan
    present = drawn(rng, ndtr(latent) if link == "probit" else expit(1.8 * latent))
    posterior = fitted(present, {"x": x}, "~ x", table, trait_formula="~ size + shape").posterior
    effects = posterior["trait_effect"]
    figures = {
        "false effect": (not draws_hold(effects.sel(trait="size"), 0), RARELY),
        "true effect": (not draws_hold(effects.sel(trait="shape"), 0), USUALLY),
    }
    if link == "probit":
        figures["its size"] = (draws_hold(effects.sel(trait="shape"), 0.2), COVERS)
        figures["commonness"] = (
            draws_hold(posterior["trait_commonness"].sel(trait="size"), on_commonness),
            COVERS,
        )
        figures["share explained"] = (draws_hold(posterior["trait_share"], 0.04 / 0.13), COVERS)
    return figures


@row(
    *({"signal": signal} for signal in (0, 0.4, 0.8)),
    *({"signal": signal, "tree": "coalescent"} for signal in (0, 0.4, 0.8)),
    {"signal": 0.4, "tree": "uneven"},
    {"signal": 0.4, "n": 40, "columns": 1},
    {"signal": 0, "of_commonness": 1},
)
def phylogeny(rng, signal, tree="birth", n=100, columns=2, of_commonness=None):
    """500 tips. A trait that evolved on the same tree does nothing. Commonness has the same signal, or its own."""
    simulated = simulated_tree(rng, 500, tree)
    x = rng.normal(size=(n, columns))
    alpha = -1.8 + 0.8 * simulated.evolved(rng, signal if of_commonness is None else of_commonness)[:, 0]
    beta = 0.2 + 0.4 * simulated.evolved(rng, signal, columns)
    present = drawn(rng, ndtr(alpha + x @ beta.T + rng.normal(0, 0.2, (n, 1))))
    given = (present, pd.DataFrame(x).add_prefix("x"), "~ .", {"size": simulated.evolved(rng)[:, 0]})
    posterior = fitted(*given, simulated.newick(), trait_formula="~ size", phylogeny=True).posterior
    without = fitted(*given, trait_formula="~ size").posterior
    estimate = float(posterior["phylogenetic_signal"].mean())
    figures = {
        "signal": (estimate, Target(signal - 0.15, signal + 0.15, is_share=False)),
        "within 0.15": (abs(estimate - signal) <= 0.15, REPORTED),
    }
    if signal:
        figures["covered"] = (draws_hold(posterior["phylogenetic_signal"], signal), COVERS)
    return figures | {
        "false effect": (not draws_hold(posterior["trait_effect"][..., 0], 0), AT_MOST_A_FIFTH),
        "on commonness": (not draws_hold(posterior["trait_commonness"], 0), AT_MOST_A_FIFTH),
        "without the tree": (not draws_hold(without["trait_effect"][..., 0], 0), REPORTED),
    }


@row({"n": 30}, {"n": 100}, runs=40)
def never_seen(rng, n, species=800):
    """Every tip that the survey missed is predicted at both ends of a gradient."""
    simulated = simulated_tree(rng, species)
    x = rng.normal(size=n)
    size = rng.normal(size=species)
    alpha = -2.4 + 0.4 * size + 0.7 * simulated.evolved(rng, 0.5)[:, 0]
    beta = 0.2 * size + 0.35 * simulated.evolved(rng, 0.8)[:, 0]
    present = drawn(rng, ndtr(alpha + np.outer(x, beta)))
    fit = fitted(
        present, {"x": x}, "~ x", {"size": size}, simulated.newick(), trait_formula="~ size", phylogeny=True
    )
    missed = np.flatnonzero(~present.any(axis=0))
    table = pd.DataFrame({"size": size[missed]}, missed.astype(str))
    predicted = fit.predict({"x": [-1, 1]}, traits=table).values
    truth = ndtr(alpha[missed] + np.outer([-1, 1], beta[missed]))
    slopes = np.diff(np.log(predicted), axis=0)[0]
    return {
        "their richness": (predicted.sum() / truth.sum(), UNBIASED),
        "correlation of responses": (np.corrcoef(slopes, beta[missed])[0, 1], Target(0.5, 1, is_share=False)),
    }
