"""Checking forecasts of new species on a survey's own samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pytrace import baselines
from pytrace.errors import InputError, advise, without_advice
from pytrace.fitting.assembly import checked_survey
from pytrace.formula import build_design
from pytrace.formula.values import from_column
from pytrace.numerics.arrays import Flags
from pytrace.results.fit import Fit
from pytrace.support.arguments import between, seed_of, whole
from pytrace.support.progress import progress_bar
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.survey import positions
from pytrace.validation.splits import fit_part, grouping

_RIVALS = {
    "Chao2": baselines.chao2,
    "three-parameter IBP": baselines.three_parameter_ibp,
    "IBP": baselines.ibp,
}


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
            width=(table["upper"] - table["lower"]) / table["estimate"].clip(lower=0.5),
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
        return f"Forecasts of new species in {self.forecasts['split'].nunique()} split(s)\n{self.scores.round(2)}"


def _hidden(
    survey: Survey, by: str | None, latest: str | None, share: float, count: int, rng: np.random.Generator
) -> list[Flags]:
    size = survey.n_samples
    if latest is not None:
        times = from_column(grouping(survey, latest))
        if times.kind == "text":
            raise InputError(f"latest needs numbers or dates, and {latest!r} is text.")
        # Samples taken at the same time stay together.
        cuts = np.unique(times.data)[1:]
        return [
            times.data
            >= cuts[np.argmin(np.abs(1 - np.searchsorted(np.sort(times.data), cuts) / size - share))]
        ]
    groups = np.arange(size) if by is None else pd.factorize(grouping(survey, by))[0]
    total = groups.max() + 1
    taken = int(np.clip(round(share * total), 1, total - 1))
    if taken == 1 and total <= count:
        return [groups == group for group in range(total)]
    return [np.isin(groups, rng.permutation(total)[:taken]) for _ in range(count)]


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
        options: Passed to `fit`.

    >>> list(pt.backtest(survey, "~ week", splits=2).scores.columns)
    ['error', 'bias', 'coverage', 'width']
    """
    survey, rng = checked_survey(survey), np.random.default_rng(seed_of(seed))
    design, rows, unconverged = build_design(formula, survey.samples), [], 0
    if (by is not None) + (latest is not None) + (not np.isscalar(hide)) > 1:
        raise InputError("Choose one way to hide samples: by, latest, or their ids.")
    if isinstance(hide, Iterable):
        masks = [np.isin(np.arange(survey.n_samples), positions(survey.samples.index, hide))]
    else:
        masks = _hidden(survey, by, latest, between("hide", hide, 0, 1), whole("splits", splits), rng)
    if min(np.sum(~mask) for mask in masks) < 2:
        raise InputError("At least two samples must be left to fit.")
    with without_advice(), progress_bar(progress, "Backtesting", len(masks), "splits") as tick:
        for split, mask in enumerate(masks, 1):
            past, future = survey.select(samples=~mask), survey.select(samples=mask)
            fit = fit_part(past, design, options | {"seed": seed_of(rng)})
            rivals = (
                {}
                if occurrences_of(survey).missing.nnz
                else {name: rival(past) for name, rival in _RIVALS.items()}
            )
            truth, unconverged = (
                np.sum((occurrences_of(future).prevalence > 0) & (occurrences_of(past).prevalence == 0)),
                unconverged + (not fit.diagnostics.converged),
            )
            models: dict[str, Fit | baselines.Baseline] = {"pytrace": fit, **rivals}
            for name, model in models.items():
                last = model.discover(future.samples, level=level, seed=fit.seed).isel(effort=-1)
                known = {
                    "split": split,
                    "model": name,
                    "fitted": past.n_samples,
                    "hidden": future.n_samples,
                    "truth": truth,
                }
                rows.append(known | {field: last[field].item() for field in ("estimate", "lower", "upper")})
            tick(1)
    if unconverged:
        advise(f"{unconverged} of the {len(masks)} fits did not converge.")
    if occurrences_of(survey).missing.nnz:
        advise(
            "With missing cells the baselines cannot run, and the truth leaves out species that went unassessed."
        )
    table = pd.DataFrame(rows)
    errors = np.log(table["estimate"].clip(lower=0.5) / table["truth"].clip(lower=0.5))
    return Backtest(
        table.assign(log_error=errors, covered=table["truth"].between(table["lower"], table["upper"]))
    )
