"""Cross-validation, and measures of how well probabilities match presences."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.blockwise import check_fits
from pytrace.errors import InputError, advise, without_advice
from pytrace.fitting.assembly import checked_survey
from pytrace.formula import Design, build_design
from pytrace.numerics.arrays import Flags, Floats, Ints, spans
from pytrace.numerics.workers import Workers
from pytrace.results.fit import Fit, record_of
from pytrace.support.arguments import checked_client, one_of, seed_of, whole
from pytrace.support.progress import progress_bar
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.survey import positions
from pytrace.validation.splits import fit_part, grouping

_CLASSES = {"0": 0, "1": 1, "2-5": 2, "6-20": 6, "21-100": 21, "over 100": 101}
_MEASURES = ("auc", "tjur_r2", "rmse", "log_loss")


def _folds(survey: Survey, folds: Any, by: str | None, rng: np.random.Generator) -> Ints:
    """Each sample's fold, from 1."""
    if isinstance(folds, Iterable) and not isinstance(folds, str):
        if isinstance(folds, pd.Series) and folds.index.dtype.kind == "O":
            folds = folds.iloc[positions(folds.index.astype(str).rename("sample"), survey.samples.index)]
        codes = pd.factorize(pd.Series(list(folds)), sort=True)[0]
        if by is not None or len(codes) != survey.n_samples or codes.min() < 0 or codes.max() == 0:
            raise InputError(
                "folds must be a number, or a label for each sample, with at least two labels and no `by`."
            )
        return np.asarray(codes + 1)
    groups = np.arange(survey.n_samples) if by is None else pd.factorize(grouping(survey, by))[0]
    return np.asarray(
        rng.permutation(groups.max() + 1)[groups] % whole("folds", folds, 2, groups.max() + 1) + 1
    )


def _log_losses(predicted: Floats, observed: Floats) -> Floats:
    """NaN where either is."""
    return np.asarray(
        -np.log(np.clip(np.where(observed > 0, predicted, 1 - predicted), 1e-15, None)) + 0 * observed
    )


def _predict_fold(
    survey: Survey, design: Design, held: Flags, options: dict[str, Any]
) -> tuple[Ints, Floats, bool]:
    with without_advice():
        fit = fit_part(survey.select(samples=~held), design, options)
        return (
            record_of(fit).seen,
            fit.predict(survey.samples[held], progress=False).values,
            fit.diagnostics.converged,
        )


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
    survey, rng = checked_survey(survey), np.random.default_rng(seed_of(seed))
    survey = survey.select(species=occurrences_of(survey).prevalence > 0)
    check_fits(
        16 * survey.n_samples * survey.n_species,
        "Cross-validation",
        "Choose fewer species with survey.select.",
    )
    design, fold = build_design(formula, survey.samples), _folds(survey, folds, by, rng)
    observed, losses, unconverged = occurrences_of(survey).cells().values.toarray(), [], 0
    predicted = np.full(observed.shape, np.nan)
    masks = [fold == k for k in range(1, fold.max() + 1)]
    jobs = (partial(_predict_fold, survey, design, held, options | {"seed": seed_of(rng)}) for held in masks)
    with progress_bar(progress, "Cross-validating", len(masks), "folds") as tick:
        for held, (seen, chances, converged) in zip(
            masks, Workers(client=checked_client(client)).distribute(jobs), strict=True
        ):
            predicted[np.ix_(held, seen)] = chances
            losses.append(np.ma.masked_invalid(_log_losses(predicted[held], observed[held])).mean())
            unconverged += not converged
            tick(1)
    if unconverged:
        advise(f"{unconverged} of the {fold.max()} fits did not converge.")
    cells, loss = ("sample", "species"), float(np.ma.array(losses).mean())
    variables = {
        "predicted": (cells, predicted),
        "observed": (cells, observed),
        "fold": ("sample", fold),
        "log_loss": loss,
    }
    return xr.Dataset(variables, {"sample": survey.samples.index, "species": occurrences_of(survey).species})


def _measures(predicted: Floats, observed: Floats) -> Floats:
    """(6, species): the four measures, then the presences and the absences that they rest on."""
    from scipy.stats import rankdata

    known = ~np.isnan(predicted + observed)
    ones, zeros = known & (observed > 0), known & (observed == 0)
    present, absent = ones.sum(axis=0), zeros.sum(axis=0)
    ranks = rankdata(np.where(known, predicted, np.inf), axis=0)
    with np.errstate(all="ignore"):
        auc = (ranks.sum(axis=0, where=ones) - present * (present + 1) / 2) / (present * absent)
        tjur = predicted.sum(axis=0, where=ones) / present - predicted.sum(axis=0, where=zeros) / absent
        square, loss = (
            v.sum(axis=0, where=known) / known.sum(axis=0)
            for v in ((predicted - ones) ** 2, _log_losses(predicted, observed))
        )
    return np.array([auc, tjur, np.sqrt(square), loss, present, absent])


def evaluate(
    predicted: Fit | xr.Dataset | xr.DataArray,
    observed: Survey | None = None,
    *,
    by: Literal["species", "prevalence"] = "species",
) -> xr.Dataset:
    """`auc`, `tjur_r2`, `rmse` and `log_loss` for each species, or their means by class of prevalence.

    Give a result of `cross_validate`; a fit, for its own samples or for another survey's; or probabilities over
    (sample, species) with the survey to compare them with. Where a measure is NaN, `reason` says why.

    >>> import pytrace as pt
    >>> fit = pt.fit(pt.datasets.demo(), "~ site + week")
    >>> bool(pt.evaluate(fit, by="prevalence")["auc"].min() > 0.7)
    True
    """
    one_of("by", by, ("species", "prevalence"))
    if isinstance(predicted, Fit):
        fit = predicted
        predicted = fit.predict(observed)
        observed = observed or record_of(fit).survey
    if isinstance(predicted, xr.Dataset) and {"predicted", "observed"} <= set(predicted):
        predicted, truth = predicted["predicted"], predicted["observed"].values
    elif (
        isinstance(predicted, xr.DataArray)
        and set(predicted.dims) == {"sample", "species"}
        and isinstance(observed, Survey)
    ):
        predicted = predicted.transpose("sample", "species")
        columns = occurrences_of(observed).species.get_indexer(predicted.indexes["species"])
        truth = (
            occurrences_of(observed.select(samples=predicted["sample"]))
            .cells()
            .values.tocsc()[:, columns]
            .toarray()
        )
        if columns.max() < 0:
            raise InputError("The survey lists none of the predicted species.")
        truth[:, columns < 0] = 0  # a survey that does not list a species did not find it
    else:
        raise InputError("evaluate takes a fit, a result of cross_validate, or probabilities and a Survey.")
    parts = [
        _measures(predicted[:, span].values, truth[:, span])
        for span in spans(truth.shape[1], 2**20 // len(truth))
    ]
    *values, present, absent = np.hstack(parts)
    table = pd.DataFrame(dict(zip(_MEASURES, values, strict=True)), predicted.indexes["species"])
    total = (truth > 0).sum(axis=0)
    if by == "prevalence":
        classes = pd.cut(total, [*_CLASSES.values(), np.inf], right=False, labels=list(_CLASSES))
        grouped = table.groupby(classes, observed=True)
        means = grouped.mean().assign(species=grouped.size(), species_with_auc=grouped["auc"].count())
        return means.set_axis(pd.Index(means.index, dtype=object, name="presences")).to_xarray()
    reasons = [
        "no cell was both predicted and assessed",
        "no presence among the predicted cells",
        "no absence among the predicted cells",
    ]
    reason = np.select([present + absent == 0, present == 0, absent == 0], reasons, "").astype(object)
    return table.assign(presences=total, reason=pd.Series(reason, table.index, object)).to_xarray()
