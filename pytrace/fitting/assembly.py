"""What every method shares: checking the survey, building the design, and labelling the solution."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csc_array

from pytrace._version import __version__
from pytrace.analysis.blockwise import memory_budget
from pytrace.analysis.forecasts.discovery import filtering_advice
from pytrace.engine.model.structure import Structure
from pytrace.errors import InputError, TraceWarning, advise, listing
from pytrace.fitting.borrowing import Relatives
from pytrace.fitting.problem import Options, Problem, Solution
from pytrace.formula import Design, build_design
from pytrace.formula.design import MOST_COLUMNS
from pytrace.formula.levels import units_of
from pytrace.formula.scaling import Scaling, report_aliases, standardise
from pytrace.numerics.workers import Workers, workers
from pytrace.record.record import Diagnostics, Record
from pytrace.record.variables import POSTERIOR, labelled
from pytrace.results.fit import Fit
from pytrace.survey import Survey, occurrences_of


@contextmanager
def _noting(advice: list[str]) -> Iterator[None]:
    """Keep the advice given inside the block, so that it goes into the archive too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TraceWarning)
        yield
    advice += dict.fromkeys(str(warning.message) for warning in caught if warning.category is TraceWarning)
    for message in advice:
        advise(message)


def checked_survey(survey: Survey) -> Survey:
    if not isinstance(survey, Survey):
        raise InputError(
            f"fit needs a Survey, not a {type(survey).__name__}. Make one with Survey(Y, samples=...) or read_survey."
        )
    if survey.n_presences == 0:
        raise InputError("No species is present in any sample, so there is nothing to fit.")
    if survey.n_samples < 2:
        raise InputError("One sample cannot tell rare species from common ones: at least two are needed.")
    return survey.select()  # a copy, which later changes to the user's tables cannot reach


def _checked_design(formula: str | Design, survey: Survey) -> Design:
    """Validation hands in a design made from all samples, so that a part of them may lack a level."""
    design = formula if isinstance(formula, Design) else build_design(formula, survey.samples)
    if not design.has_intercept:
        raise InputError(
            "The model needs each species' intercept: remove the '- 1' or '0 +' from the formula."
        )
    return design


def _structure(design: Design, survey: Survey, factors: dict[str, int]) -> Structure:
    names = [level.name for level in design.levels]
    if unknown := [name for name in factors if name not in [*names, "sample"]]:
        raise InputError(
            f"factors names {listing(unknown)}. It may name 'sample' and the formula's random levels."
        )
    levels = [
        names.index(name) if name in names else -1 for name, count in factors.items() for _ in range(count)
    ]
    structure = Structure(units_of(design.levels, survey.samples, survey.samples), np.array(levels, np.intp))
    species, size = (
        np.count_nonzero(occurrences_of(survey).prevalence),
        len(design.columns) + len(structure.column_level),
    )
    for level, count in zip(*np.unique(structure.factor_level, return_counts=True), strict=True):
        if count >= min(survey.n_samples if level < 0 else structure.sizes[level], species):
            raise InputError(f"{count} factors need more than that many species, and samples or units.")
    if size > MOST_COLUMNS:
        raise InputError(
            f"The model has {size} coefficients for each species, and the limit is {MOST_COLUMNS}. Each unit of a "
            "random level takes one, except in the level with the most units."
        )
    if (needed := 8 * species * size * (size + structure.sizes.max(initial=0))) > memory_budget():
        raise InputError(
            f"{species:,} species with {size} coefficients need {needed / 1e9:.1f} GB for their posteriors "
            "alone, which is more than this machine can spare. Use a formula with fewer columns or units."
        )
    return structure


def _posterior(solution: Solution, design: Design) -> xr.Dataset:
    shape = (solution.chains, len(solution.draws) // solution.chains)
    arrays = {
        name: values.reshape(*shape, *values.shape[1:]) for name, values in solution.hyperparameters.items()
    }
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    if len(design.names) > 1:
        coords["covariate"] = np.array(design.names[1:], dtype=object)
    labels = solution.coords | ({"level": [level.name for level in design.levels]} if design.levels else {})
    coords |= {name: np.array(values, dtype=object) for name, values in labels.items()}
    attributes = {"inference_library": "pytrace", "inference_library_version": __version__}
    return labelled(POSTERIOR, arrays, ("chain", "draw")).assign_coords(coords).assign_attrs(attributes)


def assemble_fit(
    survey: Survey, formula: str, options: Options, solve: Callable[[Problem, Workers], Solution], **call: Any
) -> Fit:
    """`call` is what the archive should record of the method."""
    survey, advice = checked_survey(survey), list[str]()
    with workers(options.threads, options.client) as team:
        with _noting(advice):
            design = _checked_design(formula, survey)
            matrix, offset = design.rows(survey.samples)
            structure = _structure(design, survey, call.get("factors") or {})
            relatives = None
            if call.get("ranks") or call.get("trait_formula"):
                relatives = Relatives.of(survey, call["ranks"], call["trait_formula"])
            report_aliases(matrix, design.names)
            if filtered := filtering_advice(survey):
                advise(filtered)
        scaling = (
            standardise(matrix, offset, design.columns)
            if options.standardize
            else Scaling(np.eye(matrix.shape[1]), 0.0)
        )
        present, missing = (
            csc_array(cells[:, occurrences_of(survey).prevalence > 0])
            for cells in (occurrences_of(survey).present, occurrences_of(survey).missing)
        )
        problem = Problem(present, missing, *scaling.apply(matrix, offset), scaling, options, structure)
        solution = (
            solve(problem, team) if relatives is None else relatives.applied(problem, solve(problem, team))
        )
    for message in solution.advice:
        advise(message)
    model, posterior = solution.draws.model, _posterior(solution, design)
    call |= {
        "formula": design.formula,
        "truncation": len(model.mean) + int(model.spare) if model.is_truncated else None,
        "sample_effects": model.law.variance > 0,
        "standardize": options.standardize,
        "draws": options.draws,
        "chains": solution.chains,
        "iterations": options.iterations,
    }
    diagnostics = Diagnostics(solution.diagnostics | {"advice": advice + solution.advice})
    return Fit(
        Record(survey, design, scaling, model, solution.draws, posterior, diagnostics, call, options.priors)
    )
