"""Measures of how well probabilities match presences."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats, Ints, spans
from pytrace.record.unassessed import assessed_part
from pytrace.results.fit import Fit, record_of, thread_limited
from pytrace.support.arguments import one_of
from pytrace.survey import Survey, occurrences_of

_MEASURES = ["auc", "tjur_r2", "rmse", "log_loss"]
_PREVALENCE_CLASSES = {"0": 0, "1": 1, "2-5": 2, "6-20": 6, "21-100": 21, "over 100": 101}
"""Each class's label, and the fewest presences that it takes."""
_MIN_PROBABILITY = 1e-15
"""Keeps the log loss finite. It is about the smallest value that 1 - p resolves in double precision."""
_CELLS_PER_BLOCK = 2**20
"""Species are measured a block at a time, so that each working array takes about 8 MB."""


@thread_limited
def evaluate(
    predicted: Fit | xr.Dataset | xr.DataArray,
    observed: Survey | None = None,
    *,
    by: Literal["species", "prevalence"] = "species",
) -> xr.Dataset:
    """`auc`, `tjur_r2`, `rmse` and `log_loss` for each species, or their means by class of prevalence.

    Give a result of `cross_validate`; a fit, for its own samples or for another survey's; or probabilities over
    (sample, species) with the survey to compare them with. Where a measure is NaN, `reason` says why.
    After cross-validation, `auc` and `tjur_r2` compare presences with absences of the same fold.

    >>> import pytrace as pt
    >>> fit = pt.fit(pt.datasets.demo(), "~ site + week")
    >>> bool(pt.evaluate(fit, by="prevalence")["auc"].min() > 0.7)
    True
    """
    one_of("by", by, ("species", "prevalence"))
    probabilities, truth = _probabilities_and_truth(predicted, observed)
    n_samples, n_species = truth.shape
    folds = np.ones(n_samples, int)
    if isinstance(predicted, xr.Dataset) and "fold" in predicted:
        folds = predicted["fold"].values
    blocks = spans(n_species, _CELLS_PER_BLOCK // n_samples)
    table = pd.concat([_measures(probabilities[:, block].values, truth[:, block], folds) for block in blocks])
    table.index = probabilities.indexes["species"]
    presences = (truth > 0).sum(axis=0)
    if by == "prevalence":
        return _means_by_prevalence(table[_MEASURES], presences).to_xarray()
    return table[_MEASURES].assign(presences=presences, reason=_reasons_for_nan(table)).to_xarray()


def log_losses(predicted: Floats, observed: Floats) -> Floats:
    """Minus the log probability of what was observed in each cell. NaN where either argument is."""
    likelihood = np.where(observed > 0, predicted, 1 - predicted)
    losses = -np.log(np.clip(likelihood, _MIN_PROBABILITY, None))
    return np.asarray(losses + 0 * observed)  # 0 * NaN is NaN


def _probabilities_and_truth(
    predicted: Fit | xr.Dataset | xr.DataArray, observed: Survey | None
) -> tuple[xr.DataArray, Floats]:
    """Both over (sample, species), from any of the arguments that `evaluate` takes."""
    if isinstance(predicted, Fit):
        fit = predicted
        if isinstance(observed, Survey) and occurrences_of(observed).is_sample_assessed.any():
            observed = assessed_part(observed)  # the others have nothing to score, and may lack covariates
        predicted = fit.predict(observed)
        observed = observed or record_of(fit).whole_survey
    if isinstance(predicted, xr.Dataset) and {"predicted", "observed"} <= set(predicted):
        return predicted["predicted"], predicted["observed"].values
    if (
        isinstance(predicted, xr.DataArray)
        and set(predicted.dims) == {"sample", "species"}
        and isinstance(observed, Survey)
    ):
        probabilities = predicted.transpose("sample", "species")
        return probabilities, _matching_cells(observed, probabilities)
    raise InputError("evaluate takes a fit, a result of cross_validate, or probabilities and a Survey.")


def _matching_cells(survey: Survey, probabilities: xr.DataArray) -> Floats:
    """The survey's cells for the samples and species of `probabilities`, with NaN where not assessed."""
    columns = occurrences_of(survey).species.get_indexer(probabilities.indexes["species"])
    is_listed = columns >= 0  # pandas gives -1 for the others
    same_samples = survey.select(samples=probabilities["sample"])
    cells = occurrences_of(same_samples).cells().values.tocsc()
    truth: Floats = cells[:, columns].toarray()
    if columns.max() < 0:
        raise InputError("The survey lists none of the predicted species.")
    truth[:, ~is_listed] = 0  # a survey that does not list a species did not find it
    return truth


class _Comparisons(NamedTuple):
    """For each species, of its presences with its absences in one fold. They add up over folds."""

    pairs: Floats
    concordant: Floats
    """The pairs in which the presence has the higher probability. A tie counts half."""
    weight: Floats
    """The precision of the difference of the two means, up to a factor."""
    weighted_difference: Floats


def _comparisons(predicted: Floats, observed: Floats) -> _Comparisons:
    from scipy.stats import rankdata

    known = ~np.isnan(predicted + observed)
    present = known & (observed > 0)
    absent = known & (observed == 0)
    n_present = present.sum(axis=0)
    n_absent = absent.sum(axis=0)
    n_known = np.maximum(n_present + n_absent, 1)
    ranks = rankdata(np.where(known, predicted, np.inf), axis=0)  # unknown cells go last, out of the way
    where_present = predicted.sum(axis=0, where=present)
    where_absent = predicted.sum(axis=0, where=absent)
    return _Comparisons(
        pairs=n_present * n_absent,
        concordant=ranks.sum(axis=0, where=present) - n_present * (n_present + 1) / 2,  # Mann and Whitney's U
        weight=n_present * n_absent / n_known,
        weighted_difference=(n_absent * where_present - n_present * where_absent) / n_known,
    )


def _measures(predicted: Floats, observed: Floats, folds: Ints) -> pd.DataFrame:
    """A row for each species: the measures, and the numbers of presences and absences that they rest on.

    Samples are compared only within a fold. A fold with more presences is predicted from fewer, so across folds
    even a model that knows nothing would rank presences below absences.
    """
    by_fold = [_comparisons(predicted[folds == fold], observed[folds == fold]) for fold in np.unique(folds)]
    total = _Comparisons(*np.sum(by_fold, axis=0))
    known = ~np.isnan(predicted + observed)
    n_known = known.sum(axis=0)
    n_present = np.sum(known & (observed > 0), axis=0)
    with np.errstate(all="ignore"):  # a measure with nothing to rest on is 0 / 0, and so NaN
        squared_errors = (predicted - (observed > 0)) ** 2
        columns = {
            "auc": total.concordant / total.pairs,
            "tjur_r2": total.weighted_difference / total.weight,
            "rmse": np.sqrt(squared_errors.sum(axis=0, where=known) / n_known),
            "log_loss": log_losses(predicted, observed).sum(axis=0, where=known) / n_known,
            "n_present": n_present,
            "n_absent": n_known - n_present,
        }
    return pd.DataFrame(columns)


def _means_by_prevalence(measures: pd.DataFrame, presences: Ints) -> pd.DataFrame:
    edges = [*_PREVALENCE_CLASSES.values(), np.inf]
    classes: Any = pd.cut(presences, edges, right=False, labels=list(_PREVALENCE_CLASSES))
    grouped = measures.groupby(classes, observed=True)
    means = grouped.mean().assign(species=grouped.size(), species_with_auc=grouped["auc"].count())
    return means.set_axis(pd.Index(means.index, dtype=object, name="presences"))


def _reasons_for_nan(table: pd.DataFrame) -> "pd.Series[str]":
    """For each species, why some of its measures are NaN, or no text."""
    no_presence = table["n_present"].to_numpy() == 0
    no_absence = table["n_absent"].to_numpy() == 0
    reasons = np.full(len(table), "", dtype=object)
    reasons[table["auc"].isna().to_numpy()] = "no fold holds both a presence and an absence"
    reasons[no_presence] = "no presence among the predicted cells"
    reasons[no_absence] = "no absence among the predicted cells"
    reasons[no_presence & no_absence] = "no cell was both predicted and assessed"
    return pd.Series(reasons, table.index, dtype=object)
