"""Random surveys, written as long tables in the ways that people write them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

USUAL = {
    "sample": ["sample", "Sample ID", "plot", "Site", "station", "eventID"],
    "species": ["species", "OTU", "Taxon", "scientificName", "ASV_ID"],
    "count": ["count", "Reads", "abundance", "n", "cover"],
}
UNUSUAL = {"sample": ["net", "Fläche"], "species": ["beast", "Art"], "count": ["seen", "Anzahl"]}
SAMPLE_IDS = ["s{}", "{}", "Plot {}", "0{}"]
SPECIES_IDS = ["OTU_{}", "Aus b{}us", "{}", "c{}"]

# Each makes the column of an annotation, for so many samples, species or records.
ABOUT_SAMPLES = {
    "habitat": lambda rng, n: rng.choice(["fen", "bog", "old wood"], n),
    "pH": lambda rng, n: rng.integers(40, 80, n) / 10,
    "Snow depth": lambda rng, n: rng.integers(0, 3, n),
    "Shrub_cover": lambda rng, n: rng.integers(0, 3, n),
    "year": lambda rng, n: rng.integers(2019, 2022, n),
    "date": lambda rng, n: rng.choice(["2020-05-13", "2021-06-20"], n),
    "block": lambda rng, n: rng.integers(1, 3, n),
    "latitude": lambda rng, n: 60 + rng.integers(1, 99, n) / 100,
}
ABOUT_SPECIES = {
    "family": lambda rng, n: rng.choice(["Aidae", "Bidae"], n),
    "guild": lambda rng, n: rng.choice(["grazer", "hunter"], n),
    "body_size": lambda rng, n: rng.integers(1, 90, n),
    "native": lambda rng, n: rng.integers(0, 2, n),
}
ABOUT_RECORDS = {
    "remark": lambda rng, n: rng.choice(["", 'a "b"', "c, d;\ne"], n),
    "observer": lambda rng, n: rng.choice(["me", "you"], n),
    "height": lambda rng, n: rng.integers(0, 9, n),
    "id": lambda rng, n: np.arange(1, n + 1),
}


@dataclass
class Written:
    table: pd.DataFrame
    """The records."""
    counts: pd.DataFrame
    """(sample, species): the truth, for those that are in the records."""
    headers: dict
    """By role."""
    covariates: pd.DataFrame
    columns: dict | None
    suffix: str

    def save(self, folder):
        path = folder / f"records.{self.suffix}"
        if self.suffix == "xlsx":
            self.table.to_excel(path, index=False)
        elif self.suffix == "parquet":
            self.table.to_parquet(path)
        else:
            self.table.to_csv(path, sep="," if self.suffix == "csv" else "\t", index=False)
        return path


def _annotations(rng, makers, n, share):
    return pd.DataFrame(
        {name: make(rng, n) for name, make in makers.items() if rng.random() < share}, range(n)
    )


def _ids(rng, patterns, n):
    pattern = rng.choice(patterns)
    numbers = (rng.permutation(n) + 1).tolist()
    return np.array(numbers if pattern == "{}" else [pattern.format(k) for k in numbers])


def random_records(seed):
    rng = np.random.default_rng(seed)
    n_samples, n_species = rng.integers(3, 14, 2)
    counts = rng.integers(1, 40, (n_samples, n_species)) * (rng.random((n_samples, n_species)) < 0.5)
    counts[:2, :2] = [[2, 3], [4, 0]]  # so that ids repeat, and something is absent
    has_counts = rng.random() < 0.7
    share_of_zero_rows = rng.choice([0, 0, 0.5, 1]) if has_counts else 0
    rows, columns = np.nonzero((counts > 0) | (rng.random(counts.shape) < share_of_zero_rows))
    order = np.arange(len(rows))
    if rng.random() < 0.3:
        order = np.append(order, rng.choice(order, 3))
    order = [np.sort(order), rng.permutation(order), order[np.argsort(columns[order])]][rng.integers(3)]
    rows, columns = rows[order], columns[order]

    has_usual_headers = rng.random() < 0.5
    headers = {}
    for role in USUAL:
        headers[role] = str(rng.choice((USUAL if has_usual_headers or rng.random() < 0.4 else UNUSUAL)[role]))
    samples = _ids(rng, SAMPLE_IDS, n_samples)
    species = _ids(rng, SPECIES_IDS, n_species)
    values = counts[rows, columns] if has_counts else np.ones(len(rows), int)
    table = pd.DataFrame({headers["sample"]: samples[rows], headers["species"]: species[columns]})
    if has_counts:
        table[headers["count"]] = values
    else:
        headers["count"] = None
    share = rng.choice([0, 0.1, 0.4])
    covariates = _annotations(rng, ABOUT_SAMPLES, n_samples, share)
    traits = _annotations(rng, ABOUT_SPECIES, n_species, share)
    for annotations in (
        covariates.iloc[rows],
        traits.iloc[columns],
        _annotations(rng, ABOUT_RECORDS, len(rows), share),
    ):
        table = table.join(annotations.reset_index(drop=True))
    if rng.random() < 0.7:
        table = table[rng.permutation(table.columns)]

    truth = pd.crosstab(
        samples[rows].astype(str), species[columns].astype(str), values, aggfunc="sum"
    ).fillna(0)
    unusual = {role: name for role, name in headers.items() if name in UNUSUAL[role]}
    # Nothing tells a lone column of numbers from a count, so there the user has to say that there is none.
    if (
        not has_counts
        and table.shape[1] == 3
        and table.columns.isin(["height", *ABOUT_SAMPLES, *ABOUT_SPECIES]).any()
    ):
        unusual["count"] = None
    named = headers if rng.random() < 0.3 else unusual or None
    suffix = rng.choice(["csv", "tsv", "xlsx", "parquet"], p=[0.4, 0.3, 0.1, 0.2])
    covariates = covariates.set_axis(samples.astype(str))
    return Written(table, truth, headers, covariates, named, str(suffix))
