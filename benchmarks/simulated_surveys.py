"""Simulated surveys that stand in for the real ones: the same size, columns and formula, and no real value.

The generator is not pytrace's model. The link is logistic, the list of species is finite, log odds and slopes have
heavy tails, each species has an optimum along one gradient, and some effects belong to units and places.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

RANKS = ["phylum", "class", "order", "family", "genus"]
SPECIES_PER_BLOCK = 500
"""Keeps the generator's memory below a fit's, which the benchmarks report."""


class Plan(NamedTuple):
    n_samples: int
    n_species: int
    fill: float
    """The share of cells that are presences."""
    formula: str
    columns: Callable
    """From a Sampler to the table of samples."""
    drivers: list
    """The columns that species respond to."""
    unit: str | None = None
    place: tuple = ()
    factors: int = 0
    spread: float = 1.6
    """Of the species' log odds."""
    has_tree: bool = False


class Sampler:
    """Draws columns. Those drawn `by_unit` are equal within a unit, such as a site or a trap."""

    def __init__(self, rng, n_samples):
        self.rng = rng
        self.n_samples = n_samples
        self.unit = np.arange(n_samples)

    def units(self, prefix, count):
        self.unit = self.rng.permutation(self.n_samples) % count
        return [f"{prefix}{k + 1}" for k in self.unit]

    def by_unit(self, values):
        return values[self.unit]

    def normal(self, sd=1.0):
        return self.rng.normal(0, sd, self.n_samples)

    def uniform(self, low, high):
        return self.rng.uniform(low, high, self.n_samples)

    def whole(self, low, high):
        return self.rng.integers(low, high + 1, self.n_samples)

    def choice(self, *labels):
        return self.rng.permutation(np.resize(labels, self.n_samples))


def bci(draw):
    plot = np.arange(draw.n_samples)
    return {
        "UTM.EW": 600_000.0 + 100 * (plot // 5),
        "UTM.NS": 1_000_000.0 + 100 * (plot % 5),
        "EnvHet": draw.uniform(0, 0.7),
        "Stream": draw.choice("No", "No", "No", "Yes"),
    }


def biowide_fungi(draw):
    return {name: draw.normal() for name in ("ph", "soil_moisture", "soil_fertility", "light")} | {
        "region": draw.choice(*"ABCDE"),
        "utm_x": draw.uniform(4e5, 7e5),
        "utm_y": draw.uniform(6e6, 6.3e6),
        "reads": draw.whole(3000, 130_000),
    }


def fungi(draw):
    return {"site": draw.units("Site", 4), "week": draw.whole(0, 23)}


def gllvm_fungi(draw):
    return {
        "RESERVE": draw.units("reserve", 53),
        "DBH.CM": draw.whole(15, 200),
        "AVERDP": draw.whole(0, 6),
        "CONNECT10": draw.by_unit(draw.uniform(0, 6)),
        "TEMPR": draw.by_unit(draw.uniform(20, 30)),
        "PRECIP": draw.by_unit(draw.whole(550, 1350)),
    }


def hawaii_endophytes(draw):
    return {
        "Elevation": draw.uniform(0, 2000),
        "Rainfall": draw.uniform(10, 550),
        "Evapotranspiration": draw.uniform(1, 140),
        "NDVI": draw.uniform(0.2, 0.8),
        "Lat": draw.uniform(19, 22),
        "Lon": draw.uniform(-160, -155),
    }


def hja_malaise(draw):
    return {
        "site": draw.units("site", 94),
        "period": draw.choice("S1", "S2"),
        "elevation_f": draw.by_unit(draw.uniform(1300, 5100)),
        "canopyHeight_f": draw.by_unit(draw.uniform(0, 200)),
        "YrsSinceDist": draw.by_unit(draw.whole(1, 200)),
        "insideHJA": draw.by_unit(draw.choice("no", "yes")),
        "UTM_E": draw.by_unit(draw.whole(555_000, 570_000)),
        "UTM_N": draw.by_unit(draw.whole(4_890_000, 4_905_000)),
    }


def iba_sweden_lepidoptera(draw):
    return {
        "trap": draw.units("trap", 198),
        "latitude": draw.by_unit(draw.uniform(55, 68)),
        "longitude": draw.by_unit(draw.uniform(12, 24)),
        "day_of_year": draw.whole(20, 345),
        "trap_days": draw.whole(4, 30),
    }


def kelp_forest(draw):
    return {
        "site": draw.units("site", 11),
        "year": draw.whole(2000, 2020),
        "kelp_fronds": np.expm1(draw.uniform(0, 3.5)),
        "percent_rocky": draw.uniform(0, 100),
    }


def midas_sludge(draw):
    return {
        "plant": draw.units("plant", 36),
        "year": draw.whole(2006, 2015),
        "season": draw.choice("Spring", "Summer", "Fall", "Winter"),
        "reads": draw.whole(10_000, 45_000),
    }


def norberg(n_species, fill, components, factors):
    """Principal components, coordinates that may be read as degrees, and an even split."""
    names = [f"pc{k + 1}" for k in range(components)]

    def columns(draw):
        return {name: draw.normal(2) for name in names} | {
            "x": draw.uniform(-100, -70),
            "y": draw.uniform(25, 50),
            "split": draw.choice("train", "test"),
        }

    formula = "~ " + " + ".join(f"poly({name}, 2)" for name in names)
    return Plan(1200, n_species, fill, formula, columns, names, place=("x", "y"), factors=factors, spread=1.2)


PLANS = {
    "bci": Plan(50, 225, 0.4, "~ UTM.EW + UTM.NS + EnvHet + Stream", bci, ["EnvHet", "UTM.EW", "Stream"]),
    "biowide_fungi": Plan(
        130,
        10_489,
        0.027,
        "~ ph + soil_moisture + soil_fertility + light + log(reads)",
        biowide_fungi,
        ["ph", "soil_moisture", "soil_fertility", "light"],
        place=("utm_x", "utm_y"),
    ),
    "fungi": Plan(
        134, 1021, 0.068, '~ relevel(site, ref = "Site2") + week', fungi, ["week"], "site", factors=2
    ),
    "gllvm_fungi": Plan(
        1666,
        215,
        0.052,
        "~ DBH.CM + AVERDP + CONNECT10 + TEMPR + PRECIP",
        gllvm_fungi,
        ["AVERDP", "DBH.CM", "CONNECT10", "TEMPR", "PRECIP"],
        "RESERVE",
        spread=0.8,
        has_tree=True,
    ),
    "hawaii_endophytes": Plan(
        760,
        3479,
        0.008,
        "~ Elevation + Rainfall + Evapotranspiration + NDVI",
        hawaii_endophytes,
        ["Elevation", "Rainfall", "Evapotranspiration", "NDVI"],
        place=("Lon", "Lat"),
    ),
    "hja_malaise": Plan(
        237,
        1210,
        0.036,
        "~ period + elevation_f + canopyHeight_f + YrsSinceDist + insideHJA",
        hja_malaise,
        ["elevation_f", "period", "canopyHeight_f", "YrsSinceDist"],
        "site",
        ("UTM_E", "UTM_N"),
    ),
    "iba_sweden_lepidoptera": Plan(
        4558,
        1700,
        0.005,
        "~ latitude + day_of_year + I(day_of_year^2) + log(trap_days)",
        iba_sweden_lepidoptera,
        ["day_of_year", "latitude"],
        "trap",
        ("longitude", "latitude"),
    ),
    "kelp_forest": Plan(
        836,
        130,
        0.115,
        "~ log1p(kelp_fronds) + percent_rocky",
        kelp_forest,
        ["percent_rocky", "kelp_fronds", "year"],
        "site",
    ),
    "midas_sludge": Plan(
        658, 14_969, 0.13, "~ year + season + log(reads)", midas_sludge, ["year", "season"], "plant"
    ),
    "norberg_birds": norberg(141, 0.22, components=5, factors=6),
    "norberg_butterfly": norberg(50, 0.42, components=5, factors=4),
    "norberg_trees": norberg(63, 0.06, components=3, factors=4),
}
"""Sizes, fills and formulas are those of the real surveys."""


def standardised(column):
    values = column.to_numpy(float) if column.dtype.kind in "if" else column.factorize()[0]
    return (values - values.mean()) / values.std()


def gradients(rng, plan, samples):
    """(sample, gradient): all that species respond to, scaled by the size of a typical response."""
    drivers = [standardised(samples[name]) for name in plan.drivers]
    found = [0.8 / np.sqrt(len(drivers)) * driver for driver in drivers]
    found += [0.7 / np.sqrt(k + 1) * rng.normal(size=len(samples)) for k in range(plan.factors)]
    if plan.unit:
        codes, units = samples[plan.unit].factorize()
        found += [0.3 * rng.normal(size=len(units))[codes] for _ in range(3)]
    if plan.place:
        points = np.column_stack([standardised(samples[name]) for name in plan.place])
        found += [0.4 * np.cos(points @ rng.normal(0, 1.5, 2) + rng.uniform(0, 2 * np.pi)) for _ in range(3)]
    return np.column_stack(found)


def presences(rng, plan, samples):
    """The sample and the species of each presence. Species are drawn until enough have been seen."""
    x = gradients(rng, plan, samples)
    bend = standardised(samples[plan.drivers[0]]) ** 2
    sample_effect = rng.normal(0, 0.4, len(samples))
    if "reads" in samples:
        sample_effect += 0.3 * standardised(np.log(samples["reads"]))

    def log_odds():
        commonness = plan.spread * rng.standard_t(8, SPECIES_PER_BLOCK)
        slopes = 0.8 * rng.standard_t(5, (x.shape[1], SPECIES_PER_BLOCK))
        narrowness = rng.exponential(0.25, SPECIES_PER_BLOCK)
        return commonness + x @ slopes - np.outer(bend, narrowness) + sample_effect[:, None]

    def fill_among_seen(shift):
        chance = expit(trial + shift)
        return chance.mean(axis=0).sum() / (1 - np.prod(1 - chance, axis=0)).sum()

    trial = log_odds()
    shift = brentq(lambda shift: fill_among_seen(shift) - plan.fill, -20, 10, xtol=0.01)
    rows = []
    while len(rows) < plan.n_species:
        is_present = rng.random(trial.shape) < expit(log_odds() + shift)
        rows += [np.flatnonzero(column) for column in is_present.T if column.any()]
    rows = rows[: plan.n_species]
    return np.concatenate(rows), np.repeat(np.arange(len(rows)), [len(each) for each in rows])


def newick(rng, names):
    """A tree that splits its tips at random."""
    if len(names) == 1:
        return f"{names[0]}:{rng.exponential():.3f}"
    cut = rng.integers(1, len(names))
    return f"({newick(rng, names[:cut])},{newick(rng, names[cut:])}):{rng.exponential():.3f}"


def write(plan, folder, seed=1):
    """In the files that a real survey has. The taxonomy, traits and tree say nothing of the responses."""
    rng = np.random.default_rng(seed)
    sample_ids = pd.Index([f"s{k + 1}" for k in range(plan.n_samples)], name="sample")
    species = pd.Index([f"otu{k + 1}" for k in range(plan.n_species)], name="species")
    samples = pd.DataFrame(plan.columns(Sampler(rng, plan.n_samples)), sample_ids)
    samples.to_csv(folder / "samples.csv")
    rows, columns = presences(rng, plan, samples)
    occurrences = pd.DataFrame({"sample": sample_ids[rows], "species": species[columns]})
    occurrences.to_csv(folder / "occurrences.csv.gz", index=False)
    genus = rng.integers(plan.n_species // 3, size=plan.n_species)
    taxonomy = {rank: [f"{rank}{k}" for k in genus // 3**up] for up, rank in enumerate(reversed(RANKS))}
    pd.DataFrame(taxonomy, species)[RANKS].to_csv(folder / "taxonomy.csv.gz")
    if plan.has_tree:
        traits = {"size": rng.normal(size=plan.n_species), "form": rng.choice(list("abc"), plan.n_species)}
        pd.DataFrame(traits, species).to_csv(folder / "traits.csv")
        (folder / "tree.nwk").write_text(newick(rng, species) + ";")
    (folder / "SOURCE.md").write_text(f"Simulated.\n\nFormula: `{plan.formula}`\n")
