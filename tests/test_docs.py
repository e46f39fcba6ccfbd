"""The vignettes and the manual's Python code run, and the reference lists all that is public."""

import inspect
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import pytrace as pt
from tests.outside import shared

ROOT = Path(__file__).parents[1]
QIIME = ["qiime2_table.qza", "qiime2_sample-metadata.tsv", "qiime2_taxonomy.qza"]
VIGNETTES = {
    "fungi_study.py": (lambda: [shared("studies/fungi/original")], "1,021 species"),
    "field_season.py": (list, "Samples needed"),
    "from_qiime2.py": (
        lambda: [*(shared(f"formats/{name}") for name in QIIME), "~ `body-site` + subject"],
        "Firmicutes",
    ),
}
PAGES = {
    page.name: re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.mark.parametrize("name", VIGNETTES)
def test_vignette(name, tmp_path):
    arguments, expected = VIGNETTES[name]
    assert expected in subprocess.check_output(
        [sys.executable, ROOT / "vignettes" / name, *arguments()], cwd=tmp_path, text=True
    )


@pytest.mark.parametrize("page", [name for name, blocks in PAGES.items() if blocks])
def test_python_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey = pt.datasets.demo()
    names = {"pt": pt, "survey": survey, "fit": pt.fit(survey, "~ site + week", draws=100, seed=1)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exec("\n".join(PAGES[page]), names)
    assert names["fit"].diagnostics.iterations > 0


def test_all_that_is_public_is_in_the_reference_and_has_an_example():
    modules = [pt, pt.baselines, pt.datasets, pt.plot, pt.r, pt.theory]
    members = [
        (name, getattr(module, name)) for module in modules for name in module.__all__ if name[0] != "_"
    ]
    members += [item for kind in (pt.Fit, pt.Survey) for item in vars(kind).items() if item[0][0] != "_"]
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name, _ in members if not re.search(rf"[`.]{name}\b", reference)] == []
    assert [
        name for name, member in members if inspect.isfunction(member) and ">>>" not in (member.__doc__ or "")
    ] == []
