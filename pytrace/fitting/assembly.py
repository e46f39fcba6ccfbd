"""What every method shares: checking the survey, building the design, and labelling the solution."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pytrace._version import __version__
from pytrace.analysis.checks.design import design_advice
from pytrace.analysis.forecasts.filtering import filtering_advice
from pytrace.engine.estimation.fit import Data
from pytrace.engine.model.terms import Predictor
from pytrace.errors import InputError, TraceWarning, advise
from pytrace.fitting.predictor import check_size, covariates_of, fields_of, terms_of
from pytrace.fitting.problem import Options, Problem, Solution
from pytrace.fitting.usable import assessed_samples, complete_samples, design_to_fit
from pytrace.formula import Design
from pytrace.formula.scaling import Scaling, report_aliases, standardise
from pytrace.numerics.workers import Workers, workers
from pytrace.record.record import Diagnostics, Record
from pytrace.record.variables import POSTERIOR, labelled
from pytrace.results.fit import Fit
from pytrace.support.arguments import one_of
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.covariates import covariate_table


@contextmanager
def _noting(advice: list[str]) -> Iterator[None]:
    """Keep the advice given inside the block, so that it goes into the archive too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TraceWarning)
        yield
    advice += dict.fromkeys(str(warning.message) for warning in caught if warning.category is TraceWarning)
    for message in advice:
        advise(message)


def _check_evidence(survey: Survey) -> None:
    if survey.n_presences == 0:
        raise InputError("No species is present in any sample, so there is nothing to fit.")
    if occurrences_of(survey).is_sample_assessed.sum() < 2:
        raise InputError("One sample cannot tell rare species from common ones: at least two are needed.")


def checked_copy(survey: Survey, formula: str | Design = "~ 1", drop_incomplete: bool = False) -> Survey:
    """Later changes to the user's tables cannot reach it. It still has the samples in which nothing was assessed."""
    one_of("drop_incomplete", drop_incomplete, (True, False))
    if not isinstance(survey, Survey):
        raise InputError(
            f"fit needs a Survey, not a {type(survey).__name__}. Make one with Survey(Y, samples=...) or read_survey."
        )
    _check_evidence(survey)
    survey = survey.select()
    if drop_incomplete and isinstance(formula, str):
        survey = complete_samples(survey, formula)
    _check_evidence(survey)
    return survey


def _problem(survey: Survey, design: Design, options: Options, factors: dict[str, int]) -> Problem:
    design.require_intercept()
    table = covariate_table(survey)
    matrix, offset = design.rows(table)
    scaling = Scaling(np.eye(matrix.shape[1]), 0.0)
    if options.standardize:
        scaling = standardise(matrix, offset, design.columns)
    terms = terms_of(design, table, factors, sample_effects=options.sample_effects)
    predictor = Predictor(*scaling.apply(matrix, offset), terms)
    seen = occurrences_of(survey).seen()
    fields = fields_of(design, table)
    check_size(predictor, fields, len(seen.species))
    report_aliases(matrix, design.names)
    return Problem(
        Data(seen.present, seen.missing, predictor, covariates_of(design), fields), design, scaling, options
    )


def _posterior(solution: Solution, design: Design) -> xr.Dataset:
    chains = solution.chains
    draws = len(solution.draws) // chains
    arrays = {
        name: values.reshape(chains, draws, *values.shape[1:])
        for name, values in solution.hyperparameters.items()
    }
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    labels = {"covariate": design.names[1:], **solution.coords}
    coords |= {name: np.array(values, dtype=object) for name, values in labels.items() if values}
    attributes = {"inference_library": "pytrace", "inference_library_version": __version__}
    posterior = labelled(POSTERIOR, arrays, ("chain", "draw"), coords)
    posterior.attrs = attributes
    for name, note in solution.notes.items():
        posterior[name].attrs["note"] = note
    for field in design.fields:
        posterior[f"{field.family}_range"].attrs["unit"] = field.unit
    return posterior


def _call(problem: Problem, solution: Solution) -> dict[str, Any]:
    """What the archive records of every method."""
    model = solution.draws.model
    return {
        "formula": problem.design.formula,
        "truncation": len(model.species) + int(model.spare) if model.is_truncated else None,
        "sample_effects": model.has_sample_effects,
        "min_prevalence": model.min_prevalence,
        "standardize": problem.options.standardize,
        "draws": problem.options.draws,
        "chains": solution.chains,
        "iterations": problem.options.iterations,
    }


def _with_known_hyperparameters(record: Record) -> Record:
    """Their errors moved real standardised residuals by under 0.05, and with many columns take most of its time."""
    errors = record.model.sensitivity
    none = replace(
        errors, log_scale=errors.log_scale[:0], shift=errors.shift[:0], precision=errors.precision[:0]
    )
    return replace(record, draws=replace(record.draws, model=replace(record.model, sensitivity=none)))


def _with_data_advice(record: Record) -> Record:
    found = [*filter(None, [filtering_advice(record)])]
    if record.diagnostics["converged"]:
        found += design_advice(_with_known_hyperparameters(record))
    for message in found:
        advise(message)
    advice = record.diagnostics["advice"] + found
    return replace(record, diagnostics=Diagnostics({**record.diagnostics, "advice": advice}))


def assemble_fit(
    survey: Survey,
    formula: str | Design,
    options: Options,
    solve: Callable[[Problem, Workers], Solution],
    **call: Any,
) -> Fit:
    """`call` is what the archive should record of the method."""
    advice: list[str] = []
    with workers(options.threads, options.client) as team:
        with _noting(advice):
            whole = checked_copy(survey, formula, call.get("drop_incomplete", False))
            survey = assessed_samples(whole)
            # Validation hands in a design made from all samples, so that a part of them may lack a level.
            design = formula if isinstance(formula, Design) else design_to_fit(formula, whole)
            problem = _problem(survey, design, options, call.get("factors") or {})
            if call.get("ranks") or call.get("trait_formula") or call.get("phylogeny"):
                from pytrace.fitting.borrowing import Borrowing  # much to load, and most fits need none of it

                borrowing = Borrowing.of(
                    survey, call["ranks"], call["phylogeny"], call["trait_formula"] or None
                )
                borrowing.check(problem.data.predictor, has_fields=bool(problem.data.fields))
                problem = replace(problem, borrowing=borrowing)
        solution = solve(problem, team)
    for message in solution.advice:
        advise(message)
    record = Record(
        survey=survey,
        design=problem.design,
        scaling=problem.scaling,
        draws=solution.draws,
        posterior=_posterior(solution, problem.design),
        diagnostics=Diagnostics(solution.diagnostics | {"advice": advice + solution.advice}),
        call=call | _call(problem, solution),
        priors=options.priors,
        relatives=solution.relatives,
        threads=options.threads,
        with_unassessed=None if survey is whole else whole,
    )
    return Fit(record if isinstance(formula, Design) else _with_data_advice(record))
