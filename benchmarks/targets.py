"""The speed that pytrace aims for on two cores, and whether this machine reaches it.

python benchmarks/targets.py [fungi] [noise] [factors] [large] [samples] [species] [start_up] [paper]

A target in seconds is set for a reference machine, and is scaled by this one's time for scipy.special.log_ndtr. Ratios
and memory are not scaled. Times are on the clock, once the kernels are compiled, so run this on an idle machine.
"""

import re
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import simulated_surveys
from studies import label, load, peak_megabytes, print_machine, read, timed

import pytrace as pt

OPTIONS = {"seed": 1, "threads": 2}
TRUTH = {
    "covariates": 5,
    "beta_variance": 0.05,
    "kappa": 1.9,
    "delta": 0.35,
    "sample_variance": 0.05,
    "seed": 1,
}
"""Of the surveys that are simulated from the model."""

# The samples, and the gamma that gives the number of species.
LARGE = (2874, 842)  # 255,000 species
BASE = (500, 55)  # 8,000
MORE_SAMPLES = (5000, 21.3)  # 8,000
MORE_SPECIES = (500, 550)  # 80,000

NOISE_COLUMNS = 16
LIKE_NORBERG = {
    "90 species with 8 factors": simulated_surveys.norberg(90, 0.3, components=5, factors=8),
    "200 species with 3 factors": simulated_surveys.norberg(200, 0.1, components=4, factors=3),
}
"""One has more factors than the five that are fitted, and one has fewer."""


class Result(NamedTuple):
    work: str
    measured: float
    target: float
    unit: str = "s"
    converged: bool | None = None


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@cache
def warm_up():
    """Compiles or loads the kernels."""
    for factors in (0, 1):
        pt.fit(pt.datasets.demo(), "~ week", factors=factors, **OPTIONS).discover(10)


def time_fit(work, target, survey, formula, repeats=3, **options):
    warm_up()
    fit, seconds = timed(lambda: pt.fit(survey, formula, **options, **OPTIONS), repeats)
    return Result(work, seconds, target, converged=fit.diagnostics.converged)


def fungi():
    yield time_fit(f"{label('fungi')}, default fit", 0.09, *load("fungi"), repeats=9)


def noise():
    survey, formula = load("biowide_fungi")
    rng = np.random.default_rng(0)
    for k in range(NOISE_COLUMNS):
        survey.samples[f"noise{k}"] = rng.normal(size=survey.n_samples)
        formula += f" + noise{k}"
    yield time_fit(f"{label('biowide_fungi')}, {NOISE_COLUMNS} more columns of noise", 1.4, survey, formula)


def factors():
    studies = {label(name): load(name) for name in ("norberg_birds", "norberg_butterfly", "norberg_trees")}
    for seed, (name, plan) in enumerate(LIKE_NORBERG.items(), 2):
        with tempfile.TemporaryDirectory() as folder:
            simulated_surveys.write(plan, Path(folder), seed)
            studies[f"{name} (simulated)"] = read(Path(folder))
    for name, (survey, formula) in studies.items():
        training = survey.select(samples=survey.samples["split"] == "train")
        yield time_fit(f"five factors, {name}", 2.3, training, formula, factors=5)


def simulate(size):
    samples, gamma = size
    return pt.simulate(samples, gamma=gamma, **TRUTH).survey


def size_of(survey):
    return f"{survey.n_samples:,} samples by {survey.n_species:,} species"


def write_survey(size, path):
    simulate(size).to_netcdf(path)


def whole_job(path):
    warm_up()
    survey = pt.read_survey(path)
    fit, fitting = timed(lambda: pt.fit(survey, "~ .", **OPTIONS), 1)
    _, forecasting = timed(lambda: fit.discover(survey.n_samples), 1)
    _, saving = timed(lambda: fit.to_netcdf(path.with_name("fit.nc")), 1)
    gigabytes = peak_megabytes() / 1000
    work = f"{size_of(survey)}: fit {fitting:.1f} s, forecast {forecasting:.1f} s, save {saving:.1f} s"
    tail = ", ".join(
        f"{name} {float(fit.posterior[name].mean()):.2f} of {TRUTH[name]}" for name in ("kappa", "delta")
    )
    return [
        Result(f"{work}; {tail}", fitting + forecasting + saving, 28, converged=fit.diagnostics.converged),
        Result("its peak memory", gigabytes, 2, "GB"),
    ]


def large():
    """The simulation has its own process, so that its memory is not counted."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "survey.nc"
        in_new_process(write_survey, LARGE, path)
        yield from in_new_process(whole_job, path)


@cache
def fit_and_forecast(size):
    """Each repeat has a fresh fit, since a fit keeps what its first forecast works out."""
    warm_up()
    survey = simulate(size)

    def work():
        fit = pt.fit(survey, "~ .", **OPTIONS)
        fit.discover(survey.n_samples)
        return fit.diagnostics.converged

    converged, seconds = timed(work)
    return f"{size_of(survey)} in {seconds:.2f} s", seconds, converged


def growth(size):
    base, base_seconds, base_converged = fit_and_forecast(BASE)
    grown, seconds, converged = fit_and_forecast(size)
    work = f"fit and first forecast: {grown}, over {base}"
    return Result(work, seconds / base_seconds, 11, "times", base_converged and converged)


def samples():
    yield growth(MORE_SAMPLES)


def species():
    yield growth(MORE_SPECIES)


def figures_from(script, *patterns):
    """Runs another benchmark, and gives the number that each pattern finds in what it prints."""
    printed = subprocess.check_output([sys.executable, Path(__file__).with_name(script)], text=True)
    matches = [re.search(pattern, printed) for pattern in patterns]
    if not all(matches):
        sys.exit(f"A figure is missing from what {script} printed:\n{printed}")
    return [float(match[1]) for match in matches]


def start_up():
    ratio, first = figures_from("start_up.py", r"which is ([\d.]+) times", r"compiling: ([\d.]+)")
    yield Result(f"`pytrace fit` on {label('fungi')}, over importing the libraries", ratio, 1.7, "times")
    yield Result("the same command, the first time", first, 5)


def paper():
    (seconds,) = figures_from("paper_speed.py", r"all pairs: ([\d.]+) s")
    yield Result(f"the paper's analysis of {label('fungi')}, all pairs", seconds, 1.5)


def table_row(result, scale):
    allowed = result.target * scale if result.unit == "s" else result.target
    is_met = result.measured <= allowed and result.converged in (True, None)
    figures = [f"{value:.3g} {result.unit}" for value in (result.measured, allowed, result.target)]
    converged = {True: "yes", False: "no", None: ""}[result.converged]
    return f"| {' | '.join([result.work, *figures, 'met' if is_met else 'missed', converged])} |"


# The large job is first, since on Linux a new process inherits its parent's peak memory.
ROWS = {row.__name__: row for row in (large, fungi, noise, factors, samples, species, start_up, paper)}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(ROWS)
    if unknown := [name for name in chosen if name not in ROWS]:
        sys.exit(f"There is no row {unknown[0]!r}. Choose among {', '.join(ROWS)}.")
    scale = print_machine()
    print("| work | measured | target here | unscaled target | result | converged |\n" + "|---" * 6 + "|")
    for name, row in ROWS.items():
        if name in chosen:
            for result in row():
                print(table_row(result, scale), flush=True)
