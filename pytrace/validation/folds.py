"""Each sample's fold for cross-validation: at random, by label, by block of space, or by period."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.checks.coordinates import is_on_globe, named_as_degrees, numbers_in
from pytrace.analysis.checks.grouping import group_means, linked_units
from pytrace.errors import InputError, advise, listing, without_advice
from pytrace.formula import Design
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.geometry import on_sphere, place_numbers
from pytrace.record.unassessed import predictable_covariates
from pytrace.support.arguments import whole
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.covariates import covariate_table
from pytrace.survey.labels import index_of
from pytrace.survey.row_numbers import advise_on_series
from pytrace.survey.survey import positions
from pytrace.validation.blocks import compact_blocks, consecutive_blocks
from pytrace.validation.splits import complete_column, group_codes, grouping

MAX_SHARE_WITHIN_GROUPS = 0.5
"""Of the coordinates' variance. With more, groups overlap more than they lie apart."""


def assign_folds(
    survey: Survey,
    design: Design,
    folds: int | Iterable[Any],
    by: str | None,
    blocks: str | Sequence[str] | None,
    after: str | None,
    rng: np.random.Generator,
) -> Ints:
    """From 1. With `after`, the earliest samples are in fold 0."""
    if after is not None and (blocks is not None or by is not None):
        raise InputError("after makes folds by time alone, so it cannot be combined with blocks or by.")
    if isinstance(folds, Iterable) and not isinstance(folds, str):
        if blocks is not None or after is not None:
            raise InputError("With blocks or after, folds must be a number, and not a label for each sample.")
        return _labelled_folds(survey, folds, by)
    if after is not None:
        return _forward_folds(survey, folds, after)
    if blocks is not None:
        return _spatial_folds(survey, block_points(survey, design, blocks), folds, by, rng)
    return _random_folds(survey, folds, by, rng)


def labels_of_samples(labels: Iterable[Any], listed: "pd.Index[Any]", used: "pd.Index[Any]") -> list[Any]:
    """The labels of the samples `used`. They are matched by id if they have ids, and otherwise with those `listed`."""
    if isinstance(labels, xr.DataArray):
        labels = labels.to_series()
    if isinstance(labels, pd.Series):
        ids = index_of(labels.index, "sample")
        has_named_ids = labels.index.name is not None and used.isin(ids).all()
        if labels.index.dtype.kind == "O" or has_named_ids:
            return list(labels.iloc[positions(ids, used)])
        if len(labels) == len(listed):
            advise_on_series(labels.index, listed, "folds", by_number=False)
    labels = list(labels)
    return [labels[row] for row in listed.get_indexer(used)] if len(labels) == len(listed) else labels


def labels_or_none(labels: Iterable[Any], listed: "pd.Index[Any]", used: "pd.Index[Any]") -> list[Any] | None:
    """As `labels_of_samples`, or None if some of the samples `used` have no entry."""
    with suppress(InputError), without_advice():
        matched = labels_of_samples(labels, listed, used)
        return matched if len(matched) == len(used) else None
    return None


def folds_of_all(
    survey: Survey, design: Design, of_assessed: Ints, groups: Iterable[Any] | None, *, is_dealt: bool
) -> Ints:
    """The assessed samples' folds, and folds for the others, which only say from which fit they are predicted.

    Such a sample goes with the assessed samples of its group, and otherwise the groups are dealt to the folds in turn.
    """
    is_assessed = occurrences_of(survey).is_sample_assessed
    fold_of = np.zeros(survey.n_samples, np.intp)
    fold_of[is_assessed] = of_assessed
    if is_assessed.all() or not is_dealt:
        return fold_of
    labels = np.arange(survey.n_samples) if groups is None else list(groups)
    group, _ = pd.factorize(pd.Series(labels), use_na_sentinel=False)
    fold_of_group = np.arange(group.max() + 1) % of_assessed.max() + 1
    fold_of_group[group[is_assessed]] = of_assessed
    is_predictable = survey.samples.index.isin(predictable_covariates(survey, design).index)
    return np.where(is_predictable, fold_of_group[group], 0)


def _labelled_folds(survey: Survey, labels: Iterable[Any], by: str | None) -> Ints:
    labels = labels_of_samples(labels, survey.samples.index, survey.samples.index)
    codes, distinct = pd.factorize(pd.Series(labels), sort=True)
    labels_every_sample = len(codes) == survey.n_samples and codes.min() >= 0  # -1 is a missing label
    if by is not None or not labels_every_sample or len(distinct) < 2:
        raise InputError(
            "folds must be a number, or a label for each sample, with at least two labels and no `by`. "
            f"There are {len(codes):,} entries, for {survey.n_samples:,} samples in use."
        )
    return np.asarray(codes + 1)


def _random_folds(survey: Survey, folds: object, by: str | None, rng: np.random.Generator) -> Ints:
    """The groups are shuffled, and then dealt to the folds in turn."""
    groups = group_codes(survey, by)
    n_groups = groups.max() + 1
    n_folds = whole("folds", folds, 2, n_groups)
    fold_of_group = rng.permutation(n_groups) % n_folds + 1
    return np.asarray(fold_of_group[groups])


def _numbers(column: "pd.Series[Any]", argument: str) -> Floats:
    values = numbers_in(column)
    if values is None:
        raise InputError(
            f"{argument} needs numbers, or dates such as 2024-06-30, but {column.name!r} is text, a factor or "
            f"logical: it has {listing(column.unique(), 3)}."
        )
    if np.isinf(values).any():
        raise InputError(
            f"{column.name!r} is infinite for the samples {listing(column.index[np.isinf(values)])}."
        )
    return values


def _forward_folds(survey: Survey, folds: object, after: object) -> Ints:
    if not isinstance(after, str):
        raise InputError(f"after must be the name of a column of times, such as 'year', not {after!r}.")
    times = _numbers(grouping(survey, after), "after")
    _, time_of, sizes = np.unique(times, return_inverse=True, return_counts=True)
    n_folds = whole("folds", folds, 1)
    if n_folds >= len(sizes):
        raise InputError(
            f"{after!r} has {len(sizes)} different values, and the earliest cannot be predicted, so folds can be "
            f"at most {len(sizes) - 1}."
        )
    return np.asarray(consecutive_blocks(sizes, n_folds + 1)[time_of])


def block_points(survey: Survey, design: Design, blocks: object) -> Floats:
    """(sample, axis), with Euclidean distances."""
    names: list[Any] = (
        list(blocks) if isinstance(blocks, Iterable) and not isinstance(blocks, str) else [blocks]
    )
    if (
        not all(isinstance(name, str) for name in names)
        or len(names) not in (1, 2)
        or len(set(names)) < len(names)
    ):
        raise InputError(
            f"blocks must name one or two different columns of coordinates, such as 'x' and 'y'. "
            f"It has {listing(names, 3) or 'none'}."
        )
    values = {name: _numbers(complete_column(survey, name), "blocks") for name in names}
    for field in design.fields:
        if field.family == "spatial" and set(field.columns) == set(names):
            return field.points(covariate_table(survey))
    degrees = [values[name] for name in named_as_degrees(names) or ()]
    if degrees and is_on_globe(*degrees):
        return on_sphere(*degrees)
    return np.column_stack([values[name] for name in sorted(names)])


def _spatial_folds(
    survey: Survey, points: Floats, folds: object, by: str | None, rng: np.random.Generator
) -> Ints:
    n_folds = whole("folds", folds, 2)
    place_of, places = place_numbers(points, points)
    unit_of = place_of if by is None else linked_units(place_of, group_codes(survey, by))
    sizes = np.bincount(unit_of)
    if len(sizes) < n_folds:
        cause = f"The samples are at {len(places)} different place(s)"
        if by is not None:
            cause = f"Samples at one place, or with the same {by}, stay together, which leaves {len(sizes)} group(s)"
        raise InputError(f"{cause}: too few for {n_folds} blocks.")

    # Sums run in the order of the places, so that not even rounding depends on that of the rows.
    order = np.argsort(place_of, kind="stable")
    located = places[place_of[order]]
    centres = group_means(located, unit_of[order])
    within = np.sum((located - centres[unit_of[order]]) ** 2)
    total = np.sum((located - located.mean(axis=0)) ** 2)
    if within > MAX_SHARE_WITHIN_GROUPS * total:
        advise(
            f"Samples with the same {by} are spread over the map, so the blocks that keep them together are not "
            "compact. For compact blocks, leave out by."
        )
    return np.asarray(compact_blocks(centres, sizes, n_folds, rng)[unit_of] + 1)
