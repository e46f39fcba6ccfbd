"""Trees and traits at the command line."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pytrace as pt
from pytrace.cli import main
from tests.surveys import advice_from, small

pytestmark = pytest.mark.usefixtures("folder")

NEW_TRAITS = pd.DataFrame({"size": [0.5, -1.0], "guild": ["02", "x"]}, index=["007", "new tip"])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The tree lacks the first species, and has the further tip "new tip"."""
    monkeypatch.chdir(tmp_path)
    presence = small().presence.to_pandas()
    presence.to_csv("counts.csv")
    small().samples.to_csv("samples.csv")
    species = presence.columns
    traits = {"size": np.sin(range(len(species))), "guild": np.resize(["02", "x"], len(species))}
    pd.DataFrame(traits, index=species).to_csv("traits.csv")
    tips = [f"'{name}':1" for name in [*species[1:], "new tip"]]
    clades = [f"({','.join(tips[start::5])}):2" for start in range(5)]
    (tmp_path / "tree.nwk").write_text(f"({','.join(clades)});", encoding="utf-8")
    return tmp_path


def test_check_says_what_was_matched(capsys):
    assert main(["check", "counts.csv", "--tree", "tree.nwk"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert f"species with a tip {small().n_species - 1} " in text
    assert f"species with no tip 1 '{small().presence.species.values[0]}'" in text
    assert "tips not in the survey 1 'new tip'" in text


def test_fit_and_predict_species_never_seen(folder):
    files = "counts.csv --samples samples.csv --traits traits.csv --tree tree.nwk"
    model = "--formula ~depth --trait-formula ~size+guild --phylogeny --draws 50 --seed 1"
    assert main(f"fit {files} {model} -o fit.nc".split()) == 0
    fit = pt.open_fit("fit.nc")
    assert "phylogenetic_signal" in fit.posterior

    # The names are not first, and a guild that looks like a number is still a level.
    (folder / "new.csv").write_text("size,guild,species\n0.5,02,007\n")
    assert main(["predict", "fit.nc", "--traits", "new.csv", "-o", "rows.nc"]) == 0
    expected, _ = advice_from(fit.predict, traits=NEW_TRAITS[:1])
    xr.testing.assert_equal(xr.load_dataarray("rows.nc"), expected)

    NEW_TRAITS.to_csv("new.csv")
    assert main(["predict", "fit.nc", "--traits", "new.csv", "--species", "new tip", "-o", "tip.nc"]) == 0
    expected, _ = advice_from(fit.predict, traits=NEW_TRAITS, species=["new tip"])
    xr.testing.assert_equal(xr.load_dataarray("tip.nc"), expected)

    NEW_TRAITS.to_csv("new.csv", index=False)
    assert main(["predict", "fit.nc", "--traits", "new.csv"]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit counts.csv --phylogeny -o fit.nc", "give one with --tree"),
        ("fit counts.csv --tree tree.nwk -o tree.nwk", "one of the inputs"),
        ("check counts.csv --tree traits.csv", "is not a tree"),
    ],
)
def test_mistakes(capsys, arguments, message):
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
