"""Predicting each sample from a fit to the others."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.blockwise import check_fits
from pytrace.errors import InputError, without_advice
from pytrace.fitting.assembly import checked_copy
from pytrace.fitting.usable import assessed_samples, design_to_fit
from pytrace.formula import Design
from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.numerics.workers import Workers
from pytrace.record.unassessed import predictable_covariates
from pytrace.results.fit import Fit, record_of, thread_limited
from pytrace.support.arguments import checked_client, seed_of
from pytrace.support.progress import progress_bar
from pytrace.survey import Survey, occurrences_of
from pytrace.validation.evaluation import log_losses
from pytrace.validation.folds import assign_folds, folds_of_all, labels_of_samples, labels_or_none
from pytrace.validation.splits import advise_if_unconverged, fit_part, options_of


class _Default(str):
    """Tells a formula that was left out from the same one written by the caller."""


_NO_FORMULA = _Default("~ 1")
_BYTES_PER_CELL = 16
"""A double for `predicted`, and one for `observed`."""


class FoldPrediction(NamedTuple):
    held_out: Flags
    species: Ints
    """The positions in the survey of the species that the other folds hold."""
    probabilities: Floats
    """(held-out sample, species)"""
    converged: bool


@thread_limited
def cross_validate(
    survey: Survey | Fit | None = None,
    formula: str = _NO_FORMULA,
    *,
    fit: Fit | None = None,
    folds: int | Iterable[Any] = 4,
    by: str | None = None,
    blocks: str | Sequence[str] | None = None,
    after: str | None = None,
    seed: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Predict each sample from a fit to the other folds.

    Returns `predicted` and `observed` over (sample, species), each sample's `fold`, and `log_loss`: the mean over
    folds of the mean over cells. `predicted` is NaN for a species that the other folds lack. `evaluate` takes it.
    A sample in which nothing was assessed is predicted with a fold too. It is in fold 0, where `predicted` is NaN,
    if it lacks a covariate, or with `blocks` or `after`.

    Args:
        fit: In place of the survey and formula, by name or as the first argument. It is fitted again to each part,
            with its own formula and options, and by default its own seed.
        folds: A number of folds, or a label for each sample. They are random, unless `blocks` or `after` is given.
        by: A column whose groups, such as sites, stay together in a fold.
        blocks: The columns of the coordinates, such as ("x", "y"), or one column along a transect. The folds are
            then compact blocks with similar numbers of samples, and samples at one place stay together. They are
            degrees if the formula's `spatial()` says so, or, without that term, if named as longitude and latitude.
        after: A column of numbers or dates. The samples are cut into `folds` + 1 periods of similar size, and each
            is predicted from the earlier ones alone. The first is fold 0, where `predicted` is NaN.
        client: A `dask.distributed.Client` to run the folds on.
        options: Passed to `fit`, such as `drop_incomplete`. They take the place of a fit's own.

    >>> import pytrace as pt
    >>> pt.cross_validate(pt.datasets.demo(), "~ site + week", folds=2, seed=1)["predicted"].dims
    ('sample', 'species')
    >>> later = pt.cross_validate(pt.datasets.demo(), "~ site", folds=2, after="week")
    >>> sorted(set(later["fold"].values.tolist()))
    [0, 1, 2]
    """
    if fit is None and isinstance(survey, Fit):
        fit = survey
        survey = None
    if fit is not None:
        if survey is not None or formula is not _NO_FORMULA:
            raise InputError(
                "A fit brings its own survey and formula. To try another formula, give it with the survey, and no fit."
            )
        record = record_of(fit)
        survey = record.whole_survey
        formula = record.call["formula"]
        options = options_of(record) | options
        seed = record.seed_or(seed)
    if not isinstance(survey, Survey):
        raise InputError(
            f"cross_validate needs a Survey or a fit, not a {type(survey).__name__}. Make one with "
            "Survey(Y, samples=...) or read_survey."
        )
    listed = survey.samples.index
    survey = seen_species(checked_copy(survey, formula, options.get("drop_incomplete", False)))
    assessed = assessed_samples(survey)
    groups: Iterable[Any] | None = survey.samples.get(by)
    if isinstance(folds, Iterable) and not isinstance(folds, str):
        labels = folds if isinstance(folds, pd.Series | xr.DataArray) else list(folds)
        folds = labels_of_samples(labels, listed, assessed.samples.index)
        groups = labels_or_none(labels, listed, survey.samples.index)
    rng = np.random.default_rng(seed_of(seed))
    design = design_to_fit(formula, survey)
    fold_of = assign_folds(assessed, design, folds, by, blocks, after, rng)
    fold_of = folds_of_all(survey, design, fold_of, groups, is_dealt=blocks is None and after is None)
    seeds = fold_seeds(fold_of, rng)

    occurrences = occurrences_of(survey)
    observed = occurrences.cells().values.toarray()
    predicted = np.full(observed.shape, np.nan)
    fold_losses = []
    converged = []
    with progress_bar(progress, "Cross-validating", len(seeds), "folds") as tick:
        for fold in predicted_folds(survey, design, fold_of, seeds, options, client):
            predicted[np.ix_(fold.held_out, fold.species)] = fold.probabilities
            cell_losses = log_losses(predicted[fold.held_out], observed[fold.held_out])
            if not np.isnan(cell_losses).all():
                fold_losses.append(np.nanmean(cell_losses))
            converged.append(fold.converged)
            tick(1)
    advise_if_unconverged(converged)
    variables = {
        "predicted": (("sample", "species"), predicted),
        "observed": (("sample", "species"), observed),
        "fold": ("sample", fold_of),
        "log_loss": float(np.mean(fold_losses)) if fold_losses else np.nan,  # eq. 17.1
    }
    return xr.Dataset(variables, {"sample": occurrences.samples, "species": occurrences.species})


def seen_species(survey: Survey) -> Survey:
    """The survey without the species that were never found, if it is small enough to cross-validate."""
    survey = survey.select(species=occurrences_of(survey).prevalence > 0)
    result_bytes = _BYTES_PER_CELL * survey.n_samples * survey.n_species
    check_fits(result_bytes, "Cross-validation", "Choose fewer species with survey.select.")
    return survey


def fold_seeds(fold_of: Ints, rng: np.random.Generator) -> list[int]:
    return [seed_of(rng) for _ in range(fold_of.max())]


def predicted_folds(
    survey: Survey, design: Design, fold_of: Ints, seeds: list[int], options: dict[str, Any], client: Any
) -> Iterator[FoldPrediction]:
    """Each fold in turn, from the others. Where there is a fold 0, they are periods, and only earlier ones count."""
    is_forward = fold_of[occurrences_of(survey).is_sample_assessed].min() == 0
    jobs = []
    for fold, seed in enumerate(seeds, 1):
        fitted = fold_of < fold if is_forward else fold_of != fold
        jobs.append(partial(_predict_fold, survey, design, fitted, fold_of == fold, options | {"seed": seed}))
    return Workers(client=checked_client(client)).distribute(jobs)


def _predict_fold(
    survey: Survey, design: Design, fitted: Flags, held_out: Flags, options: dict[str, Any]
) -> FoldPrediction:
    with without_advice():
        fit = fit_part(survey.select(samples=fitted), design, options)
        probabilities = fit.predict(
            predictable_covariates(survey, design).loc[survey.samples.index[held_out]], progress=False
        ).values
    return FoldPrediction(held_out, record_of(fit).seen, probabilities, fit.diagnostics.converged)
