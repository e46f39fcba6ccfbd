"""Ranking models by cross-validation on the same folds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pytrace.analysis.checks.design import ADVICE_LEVEL, MIN_UNITS, QUICK_CELLS, group_checks
from pytrace.analysis.checks.grouping import Judge, codes_of
from pytrace.analysis.checks.residuals import Residuals
from pytrace.errors import InputError, advise
from pytrace.formula import Design
from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.record.record import Record
from pytrace.results.fit import Fit, record_of, thread_limited
from pytrace.support.arguments import checked_client
from pytrace.support.progress import progress_bar
from pytrace.survey import Survey, occurrences_of
from pytrace.validation.cross_validation import FoldPrediction, fold_seeds, predicted_folds, seen_species
from pytrace.validation.evaluation import log_losses
from pytrace.validation.folds import assign_folds, block_points, labels_of_samples
from pytrace.validation.matching import in_one_order, with_shared_columns
from pytrace.validation.splits import group_codes, options_of
from pytrace.validation.units import (
    Units,
    block_units,
    coarsest,
    degrees_of_freedom,
    units_of_model,
    variance_over_units,
)

TRAINING_FACTOR = 2
"""Of the variance, since each unit also helps to predict the others. It is the largest value of eq. 17.6."""
MIN_DEGREES_OF_FREEDOM = 4.5
"""With fewer, a 95% interval is over a third wider than the two standard errors that a reader will assume."""


class _Scores(NamedTuple):
    losses: Floats
    """(sample): the sum over its scored cells."""
    cells: Ints
    """(sample): their number. It depends on the data and the folds alone, so all models have the same."""


@thread_limited
def compare(
    fits: Mapping[Any, Fit],
    folds: int | Iterable[Any] = 4,
    by: str | None = None,
    *,
    blocks: str | Sequence[str] | None = None,
    after: str | None = None,
    seed: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank fits of the same data by how well they predict held-out samples. A row for each name, best first.

    `log_loss` is as in `cross_validate`, over the species that the other folds hold. `difference` is a model's excess
    over the best, and `se` its paired standard error. A difference under two of those could be chance.

    The standard error is over samples, or over larger units: the groups of `by`, the units of any model's random
    levels, and blocks of space or time if a model has a field or the folds are blocks or periods. The attributes
    `units`, `n_units` and `degrees_of_freedom` say which it was.
    Each unit also helps to predict the others, so `se` is 1.4 times that of a paired t-test over the units.

    Args:
        fits: By name. Each is fitted again to each part, with its own formula and options.
        folds: With `by`, `blocks` and `after`, as for `cross_validate`. All models get the same folds.
        seed: By default, that of the first fit.
        client: A `dask.distributed.Client` to run the folds on.

    >>> ranking = pt.compare({"neither": pt.fit(pt.Survey(survey.presence)), "site and week": fit}, seed=1)
    >>> list(ranking.index), list(ranking.columns)
    (['site and week', 'neither'], ['log_loss', 'difference', 'se'])
    >>> ranking.attrs["units"], ranking.attrs["n_units"]
    ('samples', 132)
    """
    records = _records(fits)
    checked_client(client)
    seed = next(iter(records.values())).seed_or(seed)
    surveys = in_one_order({name: seen_species(record.survey) for name, record in records.items()})
    coordinates = list(blocks) if isinstance(blocks, Iterable) and not isinstance(blocks, str) else [blocks]
    shared = with_shared_columns(surveys, [by, after, *coordinates])
    design = _design_for_blocks(records, coordinates)
    rng = np.random.default_rng(seed)
    if isinstance(folds, Iterable) and not isinstance(folds, str):
        listed = next(iter(records.values())).whole_survey.samples.index
        folds = labels_of_samples(folds, listed, shared.samples.index)
    fold_of = assign_folds(shared, design, folds, by, blocks, after, rng)
    seeds = fold_seeds(fold_of, rng)

    scores = {}
    with progress_bar(progress, "Comparing", len(records) * len(seeds), "fits") as tick:
        for name, record in records.items():
            survey = surveys[name]
            predictions = predicted_folds(survey, record.design, fold_of, seeds, options_of(record), client)
            scores[name] = _scores(name, survey, predictions, tick)

    is_scored = next(iter(scores.values())).cells > 0
    if is_scored.sum() < 2:
        raise InputError("Fewer than two samples could be predicted, which is too few to compare models on.")
    candidates = _units_of_folds(shared, design, fold_of, by, blocks, after, is_scored, seed)
    for name, record in records.items():
        candidates += units_of_model(surveys[name], record.design, is_scored, seed)
    candidates.append(Units("samples", np.arange(is_scored.sum())))
    ranking = _ranking(scores, fold_of, is_scored, _with_replicates(candidates))
    ranking.attrs |= {"folds": len(seeds), "seed": seed}
    _advise_on_units(ranking.attrs)
    best = ranking.index[0]
    _advise_on_groups(records[best], surveys[best].samples[is_scored], candidates)
    return ranking


def _records(fits: object) -> dict[Any, Record]:
    if not isinstance(fits, Mapping):
        raise InputError(
            f'compare takes fits by name, as in {{"linear": a, "curved": b}}, and not a {type(fits).__name__}.'
        )
    if len(fits) < 2:
        raise InputError("A comparison needs at least two fits. To score one, use cross_validate.")
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise InputError(f"{name!r} is a {type(fit).__name__}, and only fits can be compared.")
    return {name: record_of(fit) for name, fit in fits.items()}


def _design_for_blocks(records: Mapping[Any, Record], coordinates: list[Any]) -> Design:
    """A model with spatial() over these coordinates knows whether they are degrees."""
    designs = [record.design for record in records.values()]
    for design in designs:
        if any(sorted(field.columns) == sorted(map(str, coordinates)) for field in design.fields):
            return design
    return designs[0]


def _scores(
    name: Any, survey: Survey, predictions: Iterable[FoldPrediction], tick: Callable[[float], object]
) -> _Scores:
    observed = occurrences_of(survey).cells().values.tocsr()
    scores = _Scores(np.zeros(survey.n_samples), np.zeros(survey.n_samples, np.intp))
    converged = []
    for fold in predictions:
        truth = observed[fold.held_out][:, fold.species].toarray()
        is_assessed = ~np.isnan(truth)
        scores.losses[fold.held_out] = log_losses(fold.probabilities, truth).sum(axis=1, where=is_assessed)
        scores.cells[fold.held_out] = is_assessed.sum(axis=1)
        converged.append(fold.converged)
        tick(1)
    if not all(converged):
        advise(
            f"{converged.count(False)} of the {len(converged)} fits of {name!r} did not converge, so its log loss may "
            "be too high. Fit it with more iterations, and compare again."
        )
    return scores


def _units_of_folds(
    survey: Survey,
    design: Design,
    fold_of: Ints,
    by: str | None,
    blocks: str | Sequence[str] | None,
    after: str | None,
    is_scored: Flags,
    seed: int,
) -> list[Units]:
    """Whoever keeps samples together in a fold says that they are alike."""
    found = []
    if by is not None:
        found.append(Units.of(f"groups of {by}", group_codes(survey, by)[is_scored]))
    columns = blocks if after is None else after
    if columns is not None:
        listed = columns if isinstance(columns, str) else ", ".join(columns)
        name = f"{'blocks' if after is None else 'periods'} of {listed}"
        points = block_points(survey, design, columns)[is_scored]
        found.append(block_units(name, points, np.random.default_rng(seed)))
    return found


def _with_replicates(candidates: list[Units]) -> list[Units]:
    """With `after`, the predicted samples may all be in one unit, which then shows no variance."""
    for name in dict.fromkeys(units.name for units in candidates if units.size == 1):
        advise(
            f"All the predicted samples are in one of the {name}, so se says nothing of how the models would rank in "
            "another. Try more folds."
        )
    return [units for units in candidates if units.size > 1]


def _ranking(
    scores: Mapping[Any, _Scores], fold_of: Ints, is_scored: Flags, candidates: list[Units]
) -> pd.DataFrame:
    cells = next(iter(scores.values())).cells[is_scored]
    folds = Units.of("folds", fold_of[is_scored])
    weights = 1 / (folds.size * np.bincount(folds.codes, cells)[folds.codes])
    shares = weights * cells
    losses = np.array([score.losses[is_scored] for score in scores.values()])
    log_loss = np.sum(losses * weights, axis=1)  # eq. 17.1

    order = np.argsort(log_loss, kind="stable")
    best = order[0]
    difference = log_loss - log_loss[best]
    residuals = weights * (losses - losses[best]) - np.outer(difference, shares)  # eq. 17.2
    variance = np.array([variance_over_units(row, shares, candidates) for row in residuals])
    se = np.sqrt(TRAINING_FACTOR * variance)  # eq. 17.5

    names = pd.Index(list(scores), name="model", tupleize_cols=False)
    ranking = pd.DataFrame({"log_loss": log_loss, "difference": difference, "se": se}, names).iloc[order]
    crossed = coarsest(candidates)
    ranking.attrs = {
        "units": " crossed with ".join(units.name for units in crossed),
        "n_units": crossed[0].size,
        "degrees_of_freedom": degrees_of_freedom(shares, candidates),
    }
    return ranking


def _advise_on_units(attributes: Mapping[Any, Any]) -> None:
    degrees = attributes["degrees_of_freedom"]
    if degrees < MIN_DEGREES_OF_FREEDOM:
        advise(
            f"se rests on only {attributes['n_units']} {attributes['units']}, so it is rough. Take a difference as "
            f"clear only if it is over {stdtrit(degrees, 0.975):.1f} times se."
        )


def _advise_on_groups(record: Record, scored: pd.DataFrame, candidates: list[Units]) -> None:
    """Even the best model may leave samples alike that the standard error takes as independent."""
    residuals = Residuals(record, QUICK_CELLS)
    checks = group_checks(residuals, Judge(residuals))
    columns = {f"groups by {label}": label for label in scored.columns}
    for check in checks:
        if check.p_value * len(checks) >= ADVICE_LEVEL:
            return
        column = columns[check.name]
        groups = Units.of(column, codes_of(scored[column]))
        if groups.size >= MIN_UNITS and all(
            groups.size < units.size for units in candidates if units.size > 1
        ):
            advise(
                f"Samples with the same {column} are more alike than the best model allows, so se may be too small. "
                f'To compare the models on new ones, give by="{column}".'
            )
            return
