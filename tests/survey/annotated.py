"""Simulated surveys as people keep them: any way round, with annotations in other rows and columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SYLLABLES = ["ba", "ce", "dri", "fo", "gu", "la", "me", "ni", "pho", "ru", "sa", "te", "vi", "xo"]


def word(rng, n=3):
    return "".join(rng.choice(SYLLABLES, n))


def distinct(rng, n, make):
    found = {}
    while len(found) < n:
        found[make(len(found) + 1)] = None
    return list(found)


def sample_ids(rng, n):
    stem = word(rng, 1).upper()
    styles = [
        lambda k: f"{stem}{k}",
        lambda k: f"{stem}-{rng.integers(999):03}",
        lambda k: f"{rng.choice(['N', 'S', 'E'])}{rng.integers(99)}{rng.choice(['a', 'b'])}",
        lambda k: f"Site_{k}_rep{rng.integers(1, 3)}",
        lambda k: str(100 + 3 * k),
        lambda k: word(rng).capitalize() + "by",
    ]
    return distinct(rng, n, styles[rng.integers(len(styles))])


def species_ids(rng, n):
    space = rng.choice([" ", "_", "."])
    styles = [
        lambda k: f"OTU_{rng.integers(9999)}",
        lambda k: f"ASV{k}",
        lambda k: f"{word(rng).capitalize()}us{space}{word(rng)}{rng.choice(['ensis', 'a', 'um', 'x'])}",
        lambda k: f"k__Fungi;p__{word(rng)};c__{word(rng)};g__{word(rng)}",
        lambda k: "".join(rng.choice(list("ACGT"), 45)),
    ]
    return distinct(rng, n, styles[rng.integers(len(styles))])


def _levels(*levels):
    return lambda rng, counts: rng.choice(levels, len(counts))


def _uniform(low, high, digits=0):
    def make(rng, counts):
        values = rng.uniform(low, high, len(counts)).round(digits)
        return values if digits else values.astype(int)

    return make


# Each takes the counts, with a row for each thing that it describes. Half have names that the reader does not know.
ABOUT_SPECIES = {
    "pident": _uniform(80, 100, 2),
    "Length": _uniform(200, 320),
    "mismatch": _uniform(0, 4),
    "Total": lambda rng, counts: counts.sum(axis=1),
    "total_reads": lambda rng, counts: counts.sum(axis=1) + rng.integers(0, 9, len(counts)),
    "Prevalence": lambda rng, counts: (counts > 0).sum(axis=1),
    "Guild": _levels("saprotroph", "parasite", "lichen"),
    "Phylum": _levels("Ascomycota", "Mucoromycota"),
    "BLAST_hit": _uniform(0.5, 1, 4),
    "Bp": _uniform(200, 320),
    "ncbi": _uniform(1000, 900000),
    "Summe": lambda rng, counts: counts.sum(axis=1),
    "wingspan": _uniform(0, 60),
    "Feuchtezahl": _uniform(1, 9),
    "redlisted": _levels("yes", "no"),
}
ABOUT_SAMPLES = {
    "pH": _uniform(4, 8, 1),
    "Elevation": _uniform(5, 2000),
    "slope": _uniform(0, 6),
    "Year": _uniform(2015, 2020),
    "Richness": lambda rng, counts: (counts > 0).sum(axis=1),
    "Habitat": _levels("fen", "heath", "forest"),
    "Soil moisture": _uniform(5, 60),
    "Recorder": _levels("AB", "CD"),
    "NO3": _uniform(0, 9, 4),
    "Tmin": _uniform(-20, 2, 1),
    "snowmelt": _uniform(100, 200),
    "Hoehe": _uniform(300, 2000),
    "grazed": _uniform(0, 1.4),
    "burnt": _levels("yes", "no"),
}


@dataclass
class Annotated:
    counts: pd.DataFrame
    """The truth, with samples in rows."""
    rows: list
    """The cells of the file, header first."""
    is_transposed: bool
    annotations: list


def _some(rng, makers, counts, most):
    chosen = rng.choice(list(makers), rng.integers(most + 1), replace=False)
    return {str(name): makers[name](rng, counts) for name in chosen}


def _placed(rng, members, annotations):
    """At either end, or now and then anywhere."""
    order = list(members)
    for name in annotations:
        ends = [0, len(order)]
        order.insert(rng.integers(len(order) + 1) if rng.random() < 0.1 else rng.choice(ends), name)
    return order


def _tellable(makers, ids):
    """Among samples whose names are plain words, an unknown word over small whole numbers is just another sample."""
    if not ids[0].isalpha():
        return makers
    return {name: make for name, make in makers.items() if name not in ("wingspan", "Feuchtezahl")}


def annotated(seed, most=4):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(6, 30), rng.integers(6, 40)
    is_present = rng.random((n, p)) < rng.beta(1, 2, p)
    scale = rng.choice([1, 5, 3000])
    values = is_present * (1 + (scale - 1) * rng.random((n, p)) ** 3).round().astype(int)
    counts = pd.DataFrame(values, sample_ids(rng, n), species_ids(rng, p))

    is_transposed = bool(rng.integers(2))
    table = counts.T if is_transposed else counts
    about_species = _tellable(ABOUT_SPECIES, counts.index)
    for_rows = about_species if is_transposed else ABOUT_SAMPLES
    for_columns = ABOUT_SAMPLES if is_transposed else about_species
    columns = _some(rng, for_rows, table.to_numpy(), most)
    rows = _some(rng, for_columns, table.to_numpy().T, most if rng.random() < 0.4 else 0)

    cells = (
        table.astype(str).replace("0", str(rng.choice(["0", "0", "0", ""]))).assign(**columns).astype(object)
    )
    for name, entries in rows.items():
        cells.loc[name] = [*entries, *[""] * len(columns)]
    cells = cells.loc[_placed(rng, table.index, rows), _placed(rng, table.columns, columns)]
    corner = rng.choice(["", "#OTU ID", "Species"] if is_transposed else ["", "sample", "Plot"])
    lines = [
        [corner, *cells.columns],
        *([id_, *entries] for id_, entries in zip(cells.index, cells.to_numpy(), strict=True)),
    ]
    return Annotated(counts, lines, is_transposed, [*columns, *rows])
