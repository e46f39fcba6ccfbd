"""Checking forecasts of new species on a survey's own samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pytrace import baselines
from pytrace.errors import InputError, advise, without_advice
from pytrace.fitting.assembly import checked_copy
from pytrace.fitting.usable import assessed_samples, design_to_fit
from pytrace.formula.values import from_column
from pytrace.numerics.arrays import Flags
from pytrace.results.fit import Fit, thread_limited
from pytrace.support.arguments import between, seed_of, whole
from pytrace.support.progress import progress_bar
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.covariates import covariate_table
from pytrace.survey.survey import positions
from pytrace.validation.splits import advise_if_unconverged, fit_part, group_codes, grouping

_BASELINES = {
    "Chao2": baselines.chao2,
    "three-parameter IBP": baselines.three_parameter_ibp,
    "IBP": baselines.ibp,
}

_MIN_COUNT = 0.5
"""Stands in for a smaller number of species in a ratio or a logarithm, which zero would make infinite."""


@dataclass(frozen=True)
class Backtest:
    """`forecasts` has a row for each split and model, with the `truth` beside the forecast."""

    forecasts: pd.DataFrame

    @property
    def scores(self) -> pd.DataFrame:
        """By model: `error` and `bias`, the root mean square and the mean of 100 log(forecast / truth); the
        `coverage` of the intervals; and their median `width` as a share of the forecast."""
        table = self.forecasts
        parts = table.assign(
            square=table["log_error"] ** 2,
            width=(table["upper"] - table["lower"]) / table["estimate"].clip(lower=_MIN_COUNT),
        )
        by_model = parts.groupby("model", sort=False)
        return pd.DataFrame(
            {
                "error": 100 * by_model["square"].mean() ** 0.5,
                "bias": 100 * by_model["log_error"].mean(),
                "coverage": by_model["covered"].mean(),
                "width": by_model["width"].median(),
            }
        )

    def __repr__(self) -> str:
        n_splits = self.forecasts["split"].nunique()
        return f"Forecasts of new species in {n_splits} split(s)\n{self.scores.round(2)}"


@thread_limited
def backtest(
    survey: Survey,
    formula: str = "~ 1",
    *,
    hide: float | Iterable[Any] = 0.4,
    by: str | None = None,
    latest: str | None = None,
    splits: int = 10,
    level: float = 0.9,
    seed: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Hide some samples, forecast the new species in them, and compare pytrace and the baselines with the truth.

    Args:
        hide: The share of the samples to hide, or the ids of the samples to hide in a single split.
        by: A column whose groups, such as sites, are hidden whole.
        latest: A column of times. The latest samples are hidden, in a single split.
        splits: The number of random splits.
        options: Passed to `fit`, such as `drop_incomplete`.

    >>> list(pt.backtest(survey, "~ week", splits=2).scores.columns)
    ['error', 'bias', 'coverage', 'width']
    """
    given = survey
    survey = assessed_samples(checked_copy(given, formula, options.get("drop_incomplete", False)))
    if isinstance(hide, Iterable) and by is None and latest is None:  # it may name samples that were left out
        hidden_ids = given.samples.index[positions(given.samples.index, hide)]
        hide = survey.samples.index.isin(hidden_ids)
    rng = np.random.default_rng(seed_of(seed))
    design = design_to_fit(formula, survey)
    masks = _hidden_samples(survey, hide, by, latest, splits, rng)
    if not all(hidden.any() for hidden in masks):
        raise InputError("hide names no sample that is in use, so there is nothing to forecast.")
    if min(np.sum(~hidden) for hidden in masks) < 2:
        raise InputError("At least two samples must be left to fit.")
    has_missing_cells = occurrences_of(survey).missing.nnz > 0

    rows = []
    converged = []
    with without_advice(), progress_bar(progress, "Backtesting", len(masks), "splits") as tick:
        for split, hidden in enumerate(masks, 1):
            past = survey.select(samples=~hidden)
            future = survey.select(samples=hidden)
            fit = fit_part(past, design, options | {"seed": seed_of(rng)})
            converged.append(fit.diagnostics.converged)
            models: dict[str, Fit | baselines.Baseline] = {"pytrace": fit}
            if not has_missing_cells:
                models |= {name: fit_baseline(past) for name, fit_baseline in _BASELINES.items()}
            for name, model in models.items():
                forecast = _forecast_and_truth(model, past, future, level, fit.seed)
                rows.append({"split": split, "model": name, **forecast})
            tick(1)
    advise_if_unconverged(converged)
    if has_missing_cells:
        advise(
            "With missing cells the baselines cannot run, and the truth leaves out species that went unassessed."
        )
    return Backtest(_with_errors(pd.DataFrame(rows)))


def _hidden_samples(
    survey: Survey,
    hide: float | Iterable[Any],
    by: str | None,
    latest: str | None,
    splits: int,
    rng: np.random.Generator,
) -> list[Flags]:
    """For each split, a mask of the samples to hide."""
    ways_chosen = [by is not None, latest is not None, isinstance(hide, Iterable)]
    if sum(ways_chosen) > 1:
        raise InputError("Choose one way to hide samples: by, latest, or their ids.")
    if isinstance(hide, Iterable):
        chosen = positions(survey.samples.index, hide)
        return [np.isin(np.arange(survey.n_samples), chosen)]
    share = between("hide", hide, 0, 1)
    splits = whole("splits", splits)
    if latest is not None:
        return [_latest_samples(survey, latest, share)]
    return _random_groups(survey, by, share, splits, rng)


def _latest_samples(survey: Survey, column: str, share: float) -> Flags:
    """As near to this share of the samples as is possible while those taken at the same time stay together."""
    values = from_column(grouping(survey, column))
    if values.kind == "text":
        raise InputError(f"latest needs numbers or dates, and {column!r} is text.")
    times = values.data
    cutoffs = np.unique(times)[1:]  # the first would hide every sample
    n_earlier = np.searchsorted(np.sort(times), cutoffs)
    hidden_shares = 1 - n_earlier / survey.n_samples
    cutoff = cutoffs[np.argmin(np.abs(hidden_shares - share))]
    return np.asarray(times >= cutoff)


def _random_groups(
    survey: Survey, by: str | None, share: float, splits: int, rng: np.random.Generator
) -> list[Flags]:
    """For each split, the samples of this share of the groups."""
    groups = group_codes(survey, by)
    n_groups = groups.max() + 1
    n_hidden = int(np.clip(round(share * n_groups), 1, n_groups - 1))
    if n_hidden == 1 and n_groups <= splits:  # random splits would repeat, so each group is hidden once
        return [groups == group for group in range(n_groups)]
    return [np.isin(groups, rng.permutation(n_groups)[:n_hidden]) for _ in range(splits)]


def _forecast_and_truth(
    model: Fit | baselines.Baseline, past: Survey, future: Survey, level: float, seed: int
) -> dict[str, Any]:
    """The number of species in `future` that `past` lacks, and its forecast by a model fitted to `past`."""
    is_new = (occurrences_of(future).prevalence > 0) & (occurrences_of(past).prevalence == 0)
    forecast = model.discover(covariate_table(future), level=level, seed=seed).isel(effort=-1)
    return {
        "fitted": past.n_samples,
        "hidden": future.n_samples,
        "truth": is_new.sum(),
        "estimate": forecast["estimate"].item(),
        "lower": forecast["lower"].item(),
        "upper": forecast["upper"].item(),
    }


def _with_errors(forecasts: pd.DataFrame) -> pd.DataFrame:
    ratio = forecasts["estimate"].clip(lower=_MIN_COUNT) / forecasts["truth"].clip(lower=_MIN_COUNT)
    covered = forecasts["truth"].between(forecasts["lower"], forecasts["upper"])
    return forecasts.assign(log_error=np.log(ratio), covered=covered)
