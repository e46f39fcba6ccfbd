"""The public interface as plain data: Python's names and arguments, results' names, flags, and R's exports.

`interface.json` holds that of the last release. After a release: python -m tests.release.interface
"""

import argparse
import dataclasses
import inspect
import json
import subprocess
from pathlib import Path

import pandas as pd
import xarray as xr

import pytrace as pt
from pytrace.cli.parser import build_parser
from tests.outside import rscript
from tests.release.archives import structured_survey
from tests.surveys import advice_from

RELEASED = Path(__file__).with_name("interface.json")
R_PACKAGE = Path(__file__).parents[2] / "r-wrapper"
R_SCRIPT = """
functions <- new.env()
for (file in list.files("R", full.names = TRUE)) sys.source(file, functions)
namespace <- parseNamespaceFile(basename(getwd()), "..")
methods <- paste(namespace$S3methods[, 1], namespace$S3methods[, 2], sep = ".")
defaults <- function(name) lapply(formals(functions[[name]]), deparse1)
cat(jsonlite::toJSON(sapply(c(namespace$exports, methods), defaults, simplify = FALSE), auto_unbox = TRUE))
"""


def arguments(function):
    """Each argument's default, in order. A star marks those that must be given by name."""
    described = {}
    for name, parameter in inspect.signature(function).parameters.items():
        stars = {parameter.KEYWORD_ONLY: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        described[stars + name] = "" if parameter.default is parameter.empty else repr(parameter.default)
    return described


def python_names():
    found = {}
    for module in (pt, pt.baselines, pt.datasets, pt.plot, pt.r, pt.theory):
        for name in module.__all__:
            member = getattr(module, name)
            is_called_by_users = inspect.isfunction(member) or member in (pt.Survey, pt.Priors)
            found[f"{module.__name__}.{name}"] = arguments(member) if is_called_by_users else {}
    for kind in (pt.Fit, pt.Survey, pt.baselines.Baseline):
        for name, member in inspect.getmembers(kind):
            if not name.startswith("_"):
                found[f"{kind.__name__}.{name}"] = arguments(member) if inspect.isfunction(member) else {}
    return found


def flags():
    """By command, each flag's default and choices. Arguments without a dash are numbered."""
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for command, parser in commands.choices.items():
        found[command] = {}
        for position, action in enumerate(parser._actions):
            for flag in action.option_strings or [f"argument {position}"]:
                found[command][flag] = {
                    "default": action.default,
                    "required": action.required,
                    "choices": list(action.choices or []),
                }
    return found


def r_names():
    output = subprocess.check_output([rscript(), "-e", R_SCRIPT], cwd=R_PACKAGE, text=True)
    return {name: defaults or {} for name, defaults in json.loads(output).items()}


def names_in(result):
    """What a script can ask a result for."""
    if isinstance(result, xr.DataArray):
        return [f"{result.name}({', '.join(result.dims)})", *map(str, result.coords)]
    if isinstance(result, xr.Dataset):
        variables = [f"{name}({', '.join(variable.dims)})" for name, variable in result.variables.items()]
        return variables + [f"attrs.{name}" for name in result.attrs]
    if isinstance(result, xr.DataTree):
        return list(result.children)
    if isinstance(result, pd.DataFrame):
        return list(result.columns)
    if dataclasses.is_dataclass(result):
        return [field.name for field in dataclasses.fields(result) if not field.name.startswith("_")]
    return list(result)


def _results():
    survey = structured_survey()
    fit = pt.fit(
        survey, "~ depth + (1 | site)", factors=2, trait_formula="~ size", ranks=["genus"], draws=20, seed=1
    )
    paper = pt.fit(survey, "~ depth", method="laplace", iterations=40, seed=1)
    associations = fit.associations("hierarchical")
    folds = pt.cross_validate(survey, "~ depth", folds=2, seed=1)
    backtest = pt.backtest(survey, "~ depth", splits=1, seed=1)
    simulation = pt.simulate(10, seed=1)
    return {
        "accumulation": fit.accumulation(3),
        "associated_pairs": pt.associated_pairs(associations),
        "association_shares": pt.association_shares(associations, survey.taxonomy["genus"]),
        "associations": associations,
        "backtest.forecasts": backtest.forecasts,
        "backtest.scores": backtest.scores,
        "baseline": pt.baselines.chao2(simulation.survey),
        "coefficients": fit.coefficients,
        "coverage": fit.coverage(),
        "cross_validate": folds,
        "diagnostics": fit.diagnostics,
        "diagnostics, laplace": paper.diagnostics,
        "discover": fit.discover(survey.samples[:3]),
        "discover, by taxon": fit.discover(3, by="genus"),
        "effort_needed": fit.effort_needed(new_species=2),
        "evaluate": pt.evaluate(folds),
        "evaluate, by prevalence": pt.evaluate(folds, by="prevalence"),
        "frequencies": fit.frequencies(),
        "gradient": fit.gradient("depth"),
        "ordination": fit.ordination(),
        "plan": fit.plan(survey.samples, 2, costs=1),
        "pool": fit.pool(),
        "posterior": fit.posterior,
        "posterior, laplace": paper.posterior,
        "predict": fit.predict(draws=2),
        "presence": survey.presence,
        "rarest": fit.rarest(),
        "residuals": pt.residuals(fit),
        "richness": fit.richness(),
        "richness_effects": fit.richness_effects(),
        "simulate": simulation,
        "simulate.truth": simulation.truth,
        "to_datatree": fit.to_datatree(),
        "variance_partition": pt.variance_partition(fit),
        "waic": pt.waic(fit),
    }


def result_names():
    results, _ = advice_from(_results)
    return {name: names_in(result) for name, result in results.items()}


if __name__ == "__main__":
    parts = {"python": python_names(), "results": result_names(), "flags": flags(), "r": r_names()}
    RELEASED.write_text(json.dumps(parts, indent=1) + "\n")
