"""Make the simulated demo survey in data/demo. Nothing in it was observed, and every name is made up.

It is shaped like the paper's survey of airborne fungi: four unevenly sampled sites, one season, and about
a thousand species of which a third turn up once. Run it as `python data/make_demo.py`.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import pytrace as pt

SITES = {"Forest": 60, "Heath": 36, "Island": 12, "Meadow": 24}
RANKS = {
    "phylum": (3, "mycota"),
    "class": (8, "mycetes"),
    "order": (22, "ales"),
    "family": (60, "aceae"),
    "genus": (220, "a"),
}
SYLLABLES = [
    "bel",
    "cor",
    "dun",
    "fal",
    "gim",
    "hol",
    "jar",
    "kes",
    "lum",
    "mor",
    "nev",
    "pol",
    "rud",
    "sab",
    "tor",
    "vin",
]


def made_up_taxonomy(responses, rng):
    """Genera are clusters of species with similar responses, and each higher rank groups the one below."""
    words = iter(rng.permutation([a + b + c for a in SYLLABLES for b in SYLLABLES for c in SYLLABLES]))
    points = responses / responses.std(axis=0)
    member = np.arange(len(responses))
    ranks = {}
    for rank, (count, ending) in reversed(RANKS.items()):
        centres = points[rng.choice(len(points), count, replace=False)]
        blurred = points + rng.normal(0, 0.6, points.shape)
        member = np.argmin(((blurred[:, None] - centres) ** 2).sum(axis=2), axis=1)[member]
        ranks[rank] = np.array([next(words).capitalize() + ending for _ in range(count)], dtype=object)[
            member
        ]
        points = centres
    table = pd.DataFrame({"kingdom": "Fungi"} | {rank: ranks[rank] for rank in RANKS})
    resolved = rng.choice([3, 4, 5, 6], len(table), p=[0.05, 0.1, 0.15, 0.7])
    return table.where(np.arange(table.shape[1]) < resolved[:, None], "unk")


def main(folder):
    rng = np.random.default_rng(2024)
    sites = np.repeat(list(SITES), list(SITES.values()))
    samples = pd.DataFrame({"site": sites, "week": rng.integers(20, 43, len(sites))})
    simulation = pt.simulate(
        len(samples),
        covariates=samples,
        formula="~ site + I((week - 31) / 10)",
        gamma=60,
        nu=[-0.25, -0.5, 0.1, 0.15],
        beta_variance=[0.2, 0.35, 0.2, 0.2],
        kappa=0.95,
        delta=0.25,
        sample_variance=0.1,
        seed=2024,
    )
    survey = simulation.survey
    cells = survey.presence.to_series()
    cells[cells > 0].index.to_frame().to_csv(folder / "occurrences.csv", index=False)
    survey.samples.to_csv(folder / "samples.csv")
    taxonomy = made_up_taxonomy(simulation.truth["coefficients"].values[:, 1:], rng)
    taxonomy.set_axis(survey.presence.indexes["species"]).to_csv(folder / "taxonomy.csv")
    print(survey)


if __name__ == "__main__":
    main(Path(__file__).parent / "demo")
