"""Predicting each sample from a fit to the others."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.blockwise import check_fits
from pytrace.errors import InputError, without_advice
from pytrace.fitting.assembly import checked_survey
from pytrace.formula import Design
from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.numerics.workers import Workers
from pytrace.results.fit import record_of
from pytrace.support.arguments import checked_client, seed_of, whole
from pytrace.support.progress import progress_bar
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.covariates import covariate_table, design_of
from pytrace.survey.survey import positions
from pytrace.validation.evaluation import log_losses
from pytrace.validation.splits import advise_if_unconverged, fit_part, group_codes

_BYTES_PER_CELL = 16
"""A double for `predicted`, and one for `observed`."""


class _FoldPrediction(NamedTuple):
    species: Ints
    """The positions in the survey of the species that the other folds hold."""
    probabilities: Floats
    """(held-out sample, species)"""
    converged: bool


def cross_validate(
    survey: Survey,
    formula: str = "~ 1",
    *,
    folds: int | Iterable[Any] = 4,
    by: str | None = None,
    seed: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Predict each sample from a fit to the other folds.

    Returns `predicted` and `observed` over (sample, species), each sample's `fold`, and `log_loss`: the mean over
    folds of the mean over cells. `predicted` is NaN for a species that the other folds lack. `evaluate` takes it.

    Args:
        folds: A number of random folds, or a label for each sample.
        by: A column whose groups, such as sites, stay together in a fold.
        client: A `dask.distributed.Client` to run the folds on.
        options: Passed to `fit`.

    >>> import pytrace as pt
    >>> pt.cross_validate(pt.datasets.demo(), "~ site + week", folds=2, seed=1)["predicted"].dims
    ('sample', 'species')
    """
    survey = checked_survey(survey)
    rng = np.random.default_rng(seed_of(seed))
    survey = survey.select(species=occurrences_of(survey).prevalence > 0)
    result_bytes = _BYTES_PER_CELL * survey.n_samples * survey.n_species
    check_fits(result_bytes, "Cross-validation", "Choose fewer species with survey.select.")
    design = design_of(formula, survey)
    if isinstance(folds, Iterable) and not isinstance(folds, str):
        fold_of = _labelled_folds(survey, folds, by)
    else:
        fold_of = _random_folds(survey, folds, by, rng)
    masks = [fold_of == fold for fold in range(1, fold_of.max() + 1)]
    jobs = (
        partial(_predict_fold, survey, design, held_out, options | {"seed": seed_of(rng)})
        for held_out in masks
    )

    occurrences = occurrences_of(survey)
    observed = occurrences.cells().values.toarray()
    predicted = np.full(observed.shape, np.nan)
    fold_losses = []
    converged = []
    with progress_bar(progress, "Cross-validating", len(masks), "folds") as tick:
        predictions = Workers(client=checked_client(client)).distribute(jobs)
        for held_out, prediction in zip(masks, predictions, strict=True):
            predicted[np.ix_(held_out, prediction.species)] = prediction.probabilities
            cell_losses = log_losses(predicted[held_out], observed[held_out])
            fold_losses.append(np.ma.masked_invalid(cell_losses).mean())
            converged.append(prediction.converged)
            tick(1)
    advise_if_unconverged(converged)
    variables = {
        "predicted": (("sample", "species"), predicted),
        "observed": (("sample", "species"), observed),
        "fold": ("sample", fold_of),
        "log_loss": float(np.ma.array(fold_losses).mean()),
    }
    return xr.Dataset(variables, {"sample": occurrences.samples, "species": occurrences.species})


def _labelled_folds(survey: Survey, labels: Iterable[Any], by: str | None) -> Ints:
    """Each sample's fold, from 1. A Series with sample ids is matched by id, and anything else by position."""
    if isinstance(labels, pd.Series) and labels.index.dtype.kind == "O":
        ids = labels.index.astype(str).rename("sample")
        labels = labels.iloc[positions(ids, survey.samples.index)]
    codes, distinct = pd.factorize(pd.Series(list(labels)), sort=True)
    labels_every_sample = len(codes) == survey.n_samples and codes.min() >= 0  # -1 is a missing label
    if by is not None or not labels_every_sample or len(distinct) < 2:
        raise InputError(
            "folds must be a number, or a label for each sample, with at least two labels and no `by`."
        )
    return np.asarray(codes + 1)


def _random_folds(survey: Survey, folds: object, by: str | None, rng: np.random.Generator) -> Ints:
    """Each sample's fold, from 1. The groups are shuffled, and then dealt to the folds in turn."""
    groups = group_codes(survey, by)
    n_groups = groups.max() + 1
    n_folds = whole("folds", folds, 2, n_groups)
    fold_of_group = rng.permutation(n_groups) % n_folds + 1
    return np.asarray(fold_of_group[groups])


def _predict_fold(
    survey: Survey, design: Design, held_out: Flags, options: dict[str, Any]
) -> _FoldPrediction:
    with without_advice():
        fit = fit_part(survey.select(samples=~held_out), design, options)
        probabilities = fit.predict(covariate_table(survey)[held_out], progress=False).values
    return _FoldPrediction(record_of(fit).seen, probabilities, fit.diagnostics.converged)
