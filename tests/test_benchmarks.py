"""The benchmarks run for someone who has only the repository, and say when a survey is simulated."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

BENCHMARKS = Path(__file__).resolve().parents[1] / "benchmarks"


def run(surveys, *arguments, **environment):
    """What Python prints, with this folder of surveys."""
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=BENCHMARKS,
        env=os.environ | {"PYTRACE_SURVEYS": str(surveys)} | environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


@pytest.fixture
def pond(tmp_path):
    """A folder with one survey. A newt is in 4 of the 8 training samples, and an eel only in a held-out one."""
    folder = tmp_path / "surveys" / "pond"
    folder.mkdir(parents=True)
    samples = {"sample": list("abcdefghij"), "depth": range(10), "split": ["train"] * 8 + ["test"] * 2}
    pd.DataFrame(samples).to_csv(folder / "samples.csv", index=False)
    found = {"newt": "acegi", "frog": "abcdfhj", "toad": "bi", "eel": "j"}
    rows = [(sample, species) for species, where in found.items() for sample in where]
    pd.DataFrame(rows, columns=["sample", "species"]).to_csv(folder / "occurrences.csv.gz", index=False)
    (folder / "SOURCE.md").write_text("Formula: `~ depth`")
    return folder.parent


def test_an_absent_survey_is_simulated_and_said_to_be(tmp_path):
    printed = run(tmp_path, "held_out.py")
    assert printed.count("fungi is SIMULATED") == 1
    assert printed.count("log loss 0.") == 2


def test_a_survey_in_the_named_folder_is_read_with_no_notice(pond):
    printed = run(pond, "-c", "from studies import *; print(label('pond'), load('pond')[0].n_species)")
    assert printed == "pond 4\n"


def test_each_simulated_survey_has_the_columns_of_its_formula(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(BENCHMARKS)
    from simulated_surveys import PLANS, write

    from pytrace.formula import build_design

    for plan in PLANS.values():
        write(plan._replace(n_samples=100, n_species=30, fill=0.2), tmp_path)
        samples = pd.read_csv(tmp_path / "samples.csv")
        assert np.isfinite(build_design(plan.formula, samples).rows(samples)[0]).all()
        assert pd.read_csv(tmp_path / "occurrences.csv.gz")["species"].nunique() == 30


@pytest.mark.skipif(sys.platform == "win32", reason="the peers' limits need Linux or macOS")
@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("sys.exit(3)", "Hmsc is skipped: it is not installed"),
        ("while True: pass", "not finished in 0.01 minutes"),
        ("sys.exit(1)", "failed with status 1"),
        (
            "open('predicted.csv', 'w').write('a,b,c\\n' + 2 * '0.2,0.2,0.2\\n')\n"
            "open('run.csv', 'w').write('version,cpu_seconds,wall_seconds,note\\n3.0,7,9,\\n')",
            # Three of the six held-out cells of the species seen in training are presences.
            f"| pond | Hmsc 3.0 | 7.00 | {-np.log(0.2 * 0.8) / 2:.4f} |",
        ),
    ],
    ids=["absent", "endless", "failing", "finished"],
)
def test_how_a_peer_ends_is_reported(pond, tmp_path, script, expected):
    rscript = tmp_path / "Rscript"
    rscript.write_text(f"#!{sys.executable}\nimport sys\n{script}\n")
    rscript.chmod(0o755)
    options = ["--only", "Hmsc", "--minutes", "0.01", "--output", tmp_path / "results"]
    assert expected in run(pond, "peers.py", "pond", *options, PEER_RSCRIPT=str(rscript))
