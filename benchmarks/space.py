"""What spatial() and temporal() do for held-out log loss, and what they cost.

python benchmarks/space.py [norberg] [surveys] [time] [noise] [scaling]
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit
from studies import is_real, load, print_machine, timed

import pytrace as pt

TERMS = {
    "bci": "spatial(UTM.EW, UTM.NS)",
    "biowide_fungi": "spatial(utm_x, utm_y)",
    "hja_malaise": "spatial(UTM_E, UTM_N)",
    "hawaii_endophytes": "spatial(Lon, Lat, lonlat = TRUE)",
    "iba_sweden_lepidoptera": "spatial(longitude, latitude, lonlat = TRUE)",
    "norberg_birds": "spatial(x, y)",
    "norberg_butterfly": "spatial(x, y)",
    "norberg_trees": "spatial(x, y, lonlat = TRUE)",
}
FOREST = {"norberg_birds": 0.2707, "norberg_butterfly": 0.2191, "norberg_trees": 0.1592}
"""A random forest's log loss on the real survey, given the coordinates."""


def on_split(survey, formula, is_held_out):
    """The log loss, and the seconds that the fit took."""
    training, test = survey.select(samples=~is_held_out), survey.select(samples=is_held_out)
    fit, seconds = timed(lambda: pt.fit(training, formula, seed=1), repeats=1)
    predicted = fit.predict(test.samples)
    observed = test.presence.sel(species=predicted.species)
    return -np.log(np.where(observed, predicted, 1 - predicted)).mean(), seconds


def compare_on_split(name, term, is_held_out, beside=""):
    survey, formula = load(name)
    formula += beside
    held_out = is_held_out(survey.samples)
    plain, _ = on_split(survey, formula, held_out)
    loss, seconds = on_split(survey, f"{formula} + {term}", held_out)
    forest = f", forest {FOREST[name]}" if name in FOREST and is_real(name) else ""
    print(f"{name}{beside} + {term}: {plain:.4f} to {loss:.4f}{forest}; fit {seconds:.1f} s", flush=True)


def norberg():
    for name in FOREST:
        compare_on_split(name, TERMS[name], lambda samples: samples["split"] != "train")


def time():
    """The last three years, from the earlier ones."""

    def is_late(samples):
        return samples["year"] > samples["year"].max() - 3

    for beside in ("", " + (1 | site)"):
        compare_on_split("kelp_forest", "temporal(year)", is_late, beside)


def surveys():
    """Over four random folds, with the time of a fit to all samples. The largest has a random quarter held out."""
    for name in ("bci", "biowide_fungi", "hja_malaise", "hawaii_endophytes"):
        survey, formula = load(name)
        with_term = f"{formula} + {TERMS[name]}"
        plain, loss = (float(pt.cross_validate(survey, f, seed=1)["log_loss"]) for f in (formula, with_term))
        _, seconds = timed(partial(pt.fit, survey, with_term), repeats=1)
        print(f"{name}: {plain:.5f} to {loss:.5f} ({loss / plain - 1:+.1%}); fit {seconds:.1f} s", flush=True)
    name = "iba_sweden_lepidoptera"
    compare_on_split(
        name, TERMS[name], lambda samples: np.random.default_rng(1).permutation(len(samples)) % 4 == 0
    )


def noise(runs=30):
    """How often smooth noise on the map of a real survey is called an effect on richness."""
    survey, _ = load("hja_malaise")
    table = survey.presence.to_pandas()
    points = survey.samples[["UTM_E", "UTM_N"]].to_numpy(float)
    for metres in (2000, 6000):
        variances, axes = np.linalg.eigh(np.exp(-((cdist(points, points) / metres) ** 2)))
        draws = axes * np.sqrt(variances.clip(0)) @ np.random.default_rng(1).normal(size=(len(points), runs))
        for formula in ("~ noise + period", f"~ noise + period + {TERMS['hja_malaise']}"):
            fits = (
                pt.fit(pt.Survey(table, survey.samples.assign(noise=x)), formula, seed=1) for x in draws.T
            )
            effects = pd.DataFrame([fit.richness_effects().iloc[0] for fit in fits])
            called = np.sum((effects["lower"] > 1) | (effects["upper"] < 1))
            print(f"noise over {metres} m, {formula}: an effect in {called} of {runs}", flush=True)


def simulated(places, species=200):
    """Three smooth patterns with loadings, and one that all species share."""
    rng = np.random.default_rng(1)
    frequencies, phases = rng.normal(0, 6, (4, 12, 2)), rng.uniform(0, 2 * np.pi, (4, 12, 1))
    loadings = np.vstack([rng.normal(0, 0.6, (3, species)), np.full(species, 0.4)])
    commonness, slopes = rng.normal(-4, 1.5, species), rng.normal(0, 0.5, species)
    points, moisture = rng.random((places, 2)), rng.normal(size=places)
    patterns = np.cos(frequencies @ points.T + phases).sum(axis=1).T / np.sqrt(6)
    present = rng.random((places, species)) < expit(
        commonness + np.outer(moisture, slopes) + patterns @ loadings
    )
    samples = pd.DataFrame({"x": 1000 * points[:, 0], "y": 1000 * points[:, 1], "moisture": moisture})
    return pt.Survey(pd.DataFrame(present.astype(int)).rename(columns=str), samples)


def scaling():
    seconds = {}
    for places in (100, 300, 1000, 3000, 10_000):
        _, seconds[places] = timed(
            partial(pt.fit, simulated(places), "~ moisture + spatial(x, y)"), repeats=1
        )
        ratio = (
            f", {seconds[places] / seconds[places // 10]:.1f} times that of a tenth" if places >= 1000 else ""
        )
        print(f"{places:,} places: {seconds[places]:.1f} s{ratio}", flush=True)


if __name__ == "__main__":
    print_machine()
    pt.fit(simulated(50), "~ moisture + spatial(x, y, factors = 1)")  # loads the compiled code
    for part in (norberg, surveys, time, noise, scaling):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
