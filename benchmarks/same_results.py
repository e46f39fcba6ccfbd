"""Whether a change left every public result as it was: the working tree against a commit, with fixed seeds.

python benchmarks/same_results.py COMMIT [CASE ...]

It prints the largest difference in each case, relative to the size of the result, and fails above 1e-8.
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from studies import load

import pytrace as pt

ROOT = Path(__file__).resolve().parents[1]
TOLERANCE = 1e-8


def demo():
    """With two more groupings, an offset, a trait, and some cells that were not assessed."""
    survey = pt.datasets.demo()
    rng = np.random.default_rng(0)
    samples = survey.samples.assign(
        batch=np.arange(survey.n_samples) % 11, days=rng.uniform(5, 9, survey.n_samples)
    )
    table = survey.presence.to_pandas().astype(float)
    traits = pd.DataFrame({"size": rng.normal(size=survey.n_species)}, table.columns)
    return pt.Survey(table.mask(rng.random(table.shape) < 0.02), samples, survey.taxonomy, traits)


def study(name, further_terms="", **options):
    survey, formula = load(name)
    return survey, formula + further_terms, options


CASES = {
    "demo": lambda: (pt.datasets.demo(), "~ site + week", {}),
    "demo, structured": lambda: (
        demo(),
        "~ week + offset(log(days)) + (1 | site) + (1 | batch)",
        {"factors": {"sample": 1, "batch": 1}, "trait_formula": "~ size", "ranks": ["order", "family"]},
    ),
    "demo, fixed": lambda: (
        demo(),
        "~ week + (1 | site)",
        {"tail": "trace", "priors": pt.Priors(gamma=60, beta_variance=0.3)},
    ),
    "demo, no sample effects": lambda: (demo(), "~ site * week", {"sample_effects": False}),
    "demo, laplace": lambda: (demo(), "~ week", {"method": "laplace", "iterations": 60}),
    "fungi": lambda: study("fungi"),
    "fungi, factors": lambda: study("fungi", factors=2, ranks=["order"]),
    "hja_malaise": lambda: study("hja_malaise", " + (1 | site)"),
    "gllvm_fungi": lambda: study("gllvm_fungi"),
}


def questions(survey, formula, options):
    """Each public result, as a function that gives it."""
    fit = pt.fit(survey, formula, draws=50, seed=1, **options)
    covariate = fit.richness_effects()["covariate"].iloc[-1]
    new = survey.samples.iloc[::9].copy()
    unknown = new.assign(**{name: "new" for name in ("site", "batch") if f"| {name}" in formula})
    new = pd.concat([new, unknown.set_axis("new " + new.index)])
    common = survey.presence.sum("sample").to_series().nlargest(40).index
    given = survey.presence.to_pandas()[common].iloc[: len(new)].set_axis(new.index)
    half = np.arange(survey.n_samples) % 2 == 0

    def reopened():
        with tempfile.TemporaryDirectory() as folder:
            fit.to_netcdf(Path(folder) / "fit.nc")
            return pt.open_fit(Path(folder) / "fit.nc").predict(new, draws=2)

    def page(write, name):
        with tempfile.TemporaryDirectory() as folder:
            write(fit, Path(folder) / name)
            return (Path(folder) / name).read_text()

    asked = {
        "coefficients": lambda: fit.coefficients,
        "posterior": lambda: fit.posterior,
        "diagnostics": lambda: repr(fit.diagnostics),
        "summary": lambda: str(fit.summary()),
        "predict": fit.predict,
        "predict, draws": lambda: fit.predict(draws=2),
        "predict, presence": lambda: fit.predict(kind="presence"),
        "predict new": lambda: fit.predict(new),
        "predict new, draws": lambda: fit.predict(new, draws=3, species=common),
        "predict new, presence": lambda: fit.predict(new, draws=3, kind="presence"),
        "predict new, given": lambda: fit.predict(new, given=given),
        "predict new, given, draws": lambda: fit.predict(new, given=given, draws=2),
        "reopened": reopened,
        "richness": fit.richness,
        "richness new": lambda: fit.richness(new),
        "richness_effects": fit.richness_effects,
        "gradient": lambda: fit.gradient(covariate, others="regression"),
        "rarest": lambda: fit.rarest(10, new),
        "discover": lambda: fit.discover(60),
        "discover new": lambda: fit.discover(new),
        "discover, relative": lambda: fit.discover(10, relative_to=half),
        "accumulation": lambda: fit.accumulation(10),
        "coverage": lambda: fit.coverage(10),
        "effort_needed": lambda: fit.effort_needed(new_species=1),
        "pool": fit.pool,
        "frequencies": fit.frequencies,
        "plan": lambda: fit.plan(new, 5),
        "associations": lambda: fit.associations("hierarchical", species=common),
        "associations, lkj": lambda: fit.associations("lkj", species=common),
        "associations, common": lambda: fit.associations("common", species=common),
        "waic": lambda: pt.waic(fit),
        "residuals": lambda: pt.residuals(fit),
        "variance_partition": lambda: pt.variance_partition(fit),
        "evaluate": lambda: pt.evaluate(fit),
        "cross_validate": lambda: pt.cross_validate(survey, formula, folds=2, seed=1, **options),
        "backtest": lambda: pt.backtest(survey, formula, splits=1, seed=1, **options).forecasts,
    }
    if survey.taxonomy is not None:
        asked["discover, by taxon"] = lambda: fit.discover(new, by="order")
        asked["krona"] = lambda: page(pt.krona, "wheel.txt")
    if "factors" in options:
        asked["ordination"] = fit.ordination
        asked["associations, factor"] = lambda: fit.associations(species=common)
    if not options and survey.n_samples < 200:
        asked["report"] = lambda: page(pt.report, "report.html")
        asked["probit"] = lambda: pt.baselines.multivariate_probit(survey, iterations=20, seed=1).posterior
        asked["ibp"] = lambda: pt.baselines.three_parameter_ibp(survey).discover(5, seed=1)
        asked["simulate"] = lambda: pt.simulate(30, covariates=2, sample_variance=0.1, seed=1).truth
        asked["simulate, paper"] = lambda: pt.simulate(30, covariates=2, scenario="t", seed=1).truth
    return asked


def arrays(result):
    if isinstance(result, xr.DataArray):
        result = result.to_dataset()
    if isinstance(result, xr.Dataset):
        return {name: variable.values for name, variable in result.variables.items()}
    if isinstance(result, pd.DataFrame):
        return {name: column.to_numpy() for name, column in result.reset_index().items()}
    return {"text": np.array(result)}


def results(cases):
    found = {}
    for case in cases:
        for question, ask in questions(*CASES[case]()).items():
            found |= {(case, question, name): values for name, values in arrays(ask()).items()}
    return found


def difference(before, now):
    if now is None or before.shape != now.shape:
        return np.inf
    if before.dtype.kind != "f":
        return 0.0 if np.array_equal(before, now) else np.inf
    finite = np.isfinite(before)
    if not np.array_equal(before[~finite], now[~finite], equal_nan=True):
        return np.inf
    return np.abs(before[finite] - now[finite]).max(initial=0) / np.abs(before[finite]).max(initial=1e-300)


def results_of(source, cases):
    """From a process that imports pytrace from this folder."""
    command = [sys.executable, __file__, "--print", *cases]
    return pickle.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)}))


def compare(before, now):
    """Prints the differences, and says whether all are within the tolerance."""
    differences = pd.Series({key: difference(values, now.get(key)) for key, values in before.items()})
    differences = differences.fillna(np.inf)
    for case, own in differences.groupby(level=0, sort=False):
        print(f"{case}: {len(own)} arrays, differing by at most {own.max():.1e}")
    for key, size in differences[differences > TOLERANCE].items():
        print(f"  {', '.join(key)}: {size:.1e}")
    return differences.max() <= TOLERANCE


if __name__ == "__main__":
    commit = sys.argv[1]
    cases = sys.argv[2:] or list(CASES)
    if commit == "--print":
        with redirect_stdout(sys.stderr):  # the notice of a simulated survey
            found = results(cases)
        pickle.dump(found, sys.stdout.buffer)
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(
            fileobj=io.BytesIO(subprocess.check_output(["git", "archive", commit], cwd=ROOT))
        ) as tar:
            tar.extractall(folder, filter="data")
        sys.exit(not compare(results_of(folder, cases), results_of(ROOT, cases)))
