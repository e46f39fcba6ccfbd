"""`fit`: check everything, choose the method, and label what it finds."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import numpy as np
import xarray as xr
from scipy.sparse import csc_array

from pytrace._arguments import one_of, seed_of, whole
from pytrace._version import __version__
from pytrace.analysis.discovery import filtering_advice
from pytrace.analysis.large import memory_budget
from pytrace.analysis.prediction import MOST_DRAWS
from pytrace.engine.workers import workers
from pytrace.errors import InputError, TraceWarning, advise
from pytrace.fitting import ep
from pytrace.fitting.problem import Problem, Solution
from pytrace.formula import Design, build_design
from pytrace.formula.scaling import Scaling, report_aliases, standardise
from pytrace.priors import Priors
from pytrace.results.fit import Fit
from pytrace.results.record import Diagnostics, Record
from pytrace.results.variables import POSTERIOR, labelled
from pytrace.survey import Survey


@contextmanager
def _noting(advice: list[str]) -> Iterator[None]:
    """Keep the advice given inside the block, so that it goes into the archive too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TraceWarning)
        yield
    advice += dict.fromkeys(str(warning.message) for warning in caught if warning.category is TraceWarning)
    for message in advice:
        advise(message)


def _checked_survey(survey: Survey) -> Survey:
    if not isinstance(survey, Survey):
        raise InputError(
            f"fit needs a Survey, not a {type(survey).__name__}. Make one with Survey(Y, samples=...) or read_survey."
        )
    if survey.n_presences == 0:
        raise InputError("No species is present in any sample, so there is nothing to fit.")
    if survey.n_samples < 2:
        raise InputError("One sample cannot tell rare species from common ones: at least two are needed.")
    return survey.select()  # a copy, which later changes to the user's tables cannot reach


def _checked_design(formula: str, survey: Survey) -> Design:
    design = build_design(formula, survey.samples)
    if not design.has_intercept:
        raise InputError(
            "The model needs each species' intercept: remove the '- 1' or '0 +' from the formula."
        )
    species, size = np.count_nonzero(survey._prevalence), len(design.columns)
    if (needed := 8 * species * size**2) > memory_budget():
        raise InputError(
            f"{species:,} species with {size} design columns need {needed / 1e9:.1f} GB for their covariances "
            "alone, which is more than this machine can spare. Use a formula with fewer columns."
        )
    return design


def _posterior(solution: Solution, design: Design) -> xr.Dataset:
    shape = (solution.chains, len(solution.draws) // solution.chains)
    arrays = {
        name: values.reshape(*shape, *values.shape[1:]) for name, values in solution.hyperparameters.items()
    }
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    if len(design.names) > 1:
        coords["covariate"] = np.array(design.names[1:], dtype=object)
    attributes = {"inference_library": "pytrace", "inference_library_version": __version__}
    return labelled(POSTERIOR, arrays, ("chain", "draw")).assign_coords(coords).assign_attrs(attributes)


def fit(
    survey: Survey,
    formula: str = "~ 1",
    *,
    method: Literal["ep"] = "ep",
    tail: Literal["flexible", "trace"] = "flexible",
    priors: Priors | None = None,
    sample_effects: bool | None = None,
    standardize: bool = True,
    draws: int = 1000,
    chains: int | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit TRACE to a survey.

    Args:
        survey: The data.
        formula: The covariates, as in R: "~ site + poly(week, 2)".
        method: "ep" fits the model with no limit on the number of species.
        tail: "flexible" learns from the data how the number of species grows towards rarity. "trace" fixes
            that at the paper's limit.
        priors: Hyperparameters to fix.
        sample_effects: Whether each sample has an effect of its own, shared by its species. On by default.
        standardize: Whether the priors apply to centred and scaled covariates. Results are in the
            covariates' own units either way.
        draws: Posterior draws in each chain.
        chains: The number of chains. EP's draws are independent, so one is enough.
        iterations: The most steps that the optimiser may take.
        seed: Makes the draws repeatable, whatever the number of threads.
        threads: By default, one for each processor.
        progress: Whether to show a progress bar. By default, at a terminal or in a notebook.
    """
    one_of("method", method, ("ep",))
    one_of("tail", tail, ("flexible", "trace"))
    one_of("sample_effects", sample_effects, (True, False, None))
    one_of("standardize", standardize, (True, False))
    if not isinstance(priors, Priors | None):
        raise InputError(f"priors must be a Priors, such as Priors(gamma=70), not a {type(priors).__name__}.")
    priors, seed, draws = priors or Priors(), seed_of(seed), whole("draws", draws, most=MOST_DRAWS)
    chains = None if chains is None else whole("chains", chains, most=64)
    iterations = None if iterations is None else whole("iterations", iterations)
    threads = None if threads is None else whole("threads", threads, most=1024)
    survey, advice = _checked_survey(survey), list[str]()

    with workers(threads) as team:
        with _noting(advice):
            design = _checked_design(formula, survey)
            matrix, offset = design.rows(survey.samples)
            report_aliases(matrix, design.names)
            if filtered := filtering_advice(survey):
                advise(filtered)
        scaling = (
            standardise(matrix, offset, design.columns)
            if standardize
            else Scaling(np.eye(matrix.shape[1]), 0.0)
        )
        present, missing = (
            csc_array(cells[:, survey._prevalence > 0]) for cells in (survey._present, survey._missing)
        )
        x, offset = scaling.apply(matrix, offset)
        problem = Problem(
            present, missing, x, offset, scaling, priors, seed, draws, chains, iterations, progress
        )
        solution = ep.solve(problem, tail, sample_effects is None or bool(sample_effects), team)
    for message in solution.advice:
        advise(message)

    call = {
        "formula": formula,
        "method": method,
        "tail": tail,
        "sample_effects": solution.draws.model.law.variance > 0,
        "standardize": bool(standardize),
        "draws": draws,
        "chains": solution.chains,
        "iterations": iterations,
    }
    diagnostics = Diagnostics(solution.diagnostics | {"advice": advice + solution.advice})
    posterior = _posterior(solution, design)
    return Fit(
        Record(
            survey,
            design,
            scaling,
            solution.draws.model,
            solution.draws,
            posterior,
            diagnostics,
            call,
            priors,
        )
    )
