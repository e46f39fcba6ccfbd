"""The shared collections of awkward files give the sizes that their indexes state."""

import csv
import json

import pytest

import pytrace as pt
from tests.outside import shared
from tests.surveys import advice_from


def outcome(folder, row):
    paths = [f"{folder}/{row[key]}" for key in ("file", "samples_file") if row[key]]
    try:
        survey, _ = advice_from(pt.read_survey, *paths, **json.loads(row["options"]))
    except pt.InputError as problem:
        return "refuse" if "does not exist" not in str(problem) else "absent"
    return [str(survey.n_samples), str(survey.n_species), str(survey.n_presences)]


@pytest.mark.parametrize("name", ["cases", "formats/more"])
def test_sizes(name):
    folder = shared(name)
    with open(folder / "index.tsv", encoding="utf-8", newline="") as index:
        rows = list(csv.DictReader(index, delimiter="\t", quoting=csv.QUOTE_NONE))
    assert len(rows) >= 12
    for row in rows:
        sizes = [row["n_samples"], row["n_species"], row["n_presences"]]
        assert outcome(folder, row) == (sizes if row["expect"] == "read" else "refuse"), row["file"]
