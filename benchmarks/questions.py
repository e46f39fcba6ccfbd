"""The seconds that each question of a paper takes on biowide_fungi."""

import tempfile
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

from studies import load, print_machine, timed

import pytrace as pt
from pytrace.cli import main

print_machine()
survey, formula = load("biowide_fungi")
fit = pt.fit(survey, formula, seed=1)
curved = pt.fit(survey, formula.replace("ph", "s(ph)"), seed=1)


def export():
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(StringIO()):
        fit.to_netcdf(Path(folder) / "fit.nc")
        main(["export", f"{folder}/fit.nc", "-o", f"{folder}/results.xlsx"])


QUESTIONS = {
    "`pt.anova(fit)`": lambda: pt.anova(fit),
    "`pt.compare`, with and without `s(ph)`": lambda: pt.compare({"linear": fit, "curved": curved}),
    "`pt.cross_validate(fit)`": lambda: pt.cross_validate(fit),
    "`fit.contrast`, for a rise of 1 in pH": lambda: fit.contrast({}, {"ph": survey.samples["ph"] + 1}),
    "`fit.dissimilarity()`": fit.dissimilarity,
    '`fit.niches("ph")`, with `s(ph)`': lambda: curved.niches("ph"),
    "`fit.communities()`": fit.communities,
    '`fit.diversity("region")`': lambda: fit.diversity("region"),
    "`fit.tables()`": fit.tables,
    "`pytrace export`, to a workbook": export,
}

print("| question | seconds |\n|---|---|")
for name, question in QUESTIONS.items():
    print(f"| {name} | {timed(question, repeats=1)[1]:.1f} |", flush=True)
