"""Each group's total richness, at equal coverage or equal effort."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.diversity.curves import Group
from pytrace.analysis.diversity.jackknife import Spread, Uncertainty
from pytrace.analysis.diversity.rarefaction import ROUNDING, Point, doubled_coverage
from pytrace.analysis.forecasts.completeness import MAX_HORIZON
from pytrace.analysis.forecasts.discovery import MAX_CHECKED_EFFORT, MAX_EFFORT
from pytrace.analysis.forecasts.filtering import filtering_advice
from pytrace.analysis.gradient import distinct_values
from pytrace.errors import InputError, advise, listing
from pytrace.formula.values import from_column
from pytrace.numerics.arrays import Flags, Ints
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, whole

MAX_GROUPS = 1000
"""Each takes several passes over the fitted samples. A column with more values is hardly a grouping."""
MIN_SAMPLES = 3
"""In a smaller group the fall of discovery, and the variance, can hardly be seen."""
STEPS = 4
"""On the way to a forecast, at which its lower limit is also taken."""
VARIABLES = ("estimate", "sd", "lower", "upper", "observed", "samples", "effort", "coverage", "is_forecast")


class _Labels(NamedTuple):
    values: "pd.Index[Any]"
    members: list[Ints]


def _groups_of(record: Record, by: str) -> _Labels:
    table = record.covariates
    if not isinstance(by, str) or by not in table.columns:
        known = f"It has {listing(table.columns, 20)}." if len(table.columns) else "It has no columns."
        raise InputError(f"by must name a column of the sample table, and {by!r} is not one. {known}")
    column = table[by]
    is_blank = column.isna().to_numpy() | np.array([isinstance(v, str) and not v.strip() for v in column])
    if is_blank.all():
        raise InputError(f"{by!r} is missing for every sample.")
    if (count := column[~is_blank].nunique()) > MAX_GROUPS:
        raise InputError(f"{by!r} has {count:,} values, and the limit is {MAX_GROUPS:,} groups.")
    if is_blank.any():
        advise(
            f"{by!r} is missing for {is_blank.sum():,} of the {len(column):,} samples, which are in no group: "
            f"{listing(column.index[is_blank])}. To count them, give them a label."
        )
    values = pd.Index(list(distinct_values(column[~is_blank])))
    labelled = from_column(column[~is_blank])
    names = np.array(labelled.labels())
    members = [np.flatnonzero(~is_blank)[names == name] for name in labelled.natural_levels()]
    is_unsearched = [not record.model.searched[rows].any() for rows in members]
    if any(is_unsearched):
        raise InputError(
            f"No species was assessed in {listing(values[is_unsearched])}. Leave out those samples."
        )
    return _Labels(values, members)


def _summary(
    record: Record, group: Group, coverage: float | None, effort: int | None, level: float
) -> dict[str, Any]:
    uncertainty = Uncertainty.of(record, group)
    curve = uncertainty.estimate
    point = curve.at_effort(float(effort or 0)) if coverage is None else curve.at_coverage(coverage)
    # Where one sample is more than enough, or there are no species, the coverage is not what was matched.
    is_by_coverage = coverage is not None and point.effort > 1

    def spread_at(place: Point) -> Spread:
        if is_by_coverage:
            return uncertainty.at_coverage(place, level)
        return uncertainty.at_effort(place.effort, level)

    spread = spread_at(curve.at_effort(len(group)) if np.isnan(point.effort) else point)
    lower = spread.lower
    if point.effort > len(group):  # richness only grows, so a lower limit on the way there holds too
        on_the_way = map(curve.at_effort, np.geomspace(len(group), point.effort, STEPS, endpoint=False))
        lower = max(lower, *(spread_at(each).lower for each in on_the_way))
    return {
        "estimate": point.richness,
        **spread._replace(lower=lower)._asdict(),
        "observed": np.count_nonzero(record.occurrences.present[group.members].sum(axis=0)),
        "samples": len(group),
        "effort": point.effort,
        "coverage": point.coverage,
    }


def _default_coverage(groups: list[Group]) -> float:
    """The least that a group has with twice its samples, as iNEXT reckons it, within the checked range. Eq. 15.12."""
    limits = [1.0]
    for group in groups:
        curve = group.curve()
        if len(group) == 1:
            limits.append(curve.at_effort(2).coverage)
        else:
            limits.append(doubled_coverage(group.frequencies.mean(axis=0)))
            limits.append(curve.at_effort((1 + MAX_CHECKED_EFFORT) * len(group)).coverage)
    return float(np.nanmin(limits))  # a group with no species has no coverage


def _notes(record: Record) -> list[str]:
    """What the counts leave out, or were completed with."""
    notes = []
    if (least := record.model.min_prevalence) > 1:
        notes.append(
            f"Species in fewer than {least} samples were removed from this table, and are not counted: richness is "
            "too low, and coverage too high. Fit the unfiltered table, or compare the groups at a given effort."
        )
    if cells := record.occurrences.missing.nnz:
        notes.append(
            f"The {cells:,} cells that were not assessed are filled in from each group's other cells."
        )
    return notes


def _advise_on_groups(
    table: pd.DataFrame, is_unreached: Flags, target: float | None, is_default: bool
) -> None:
    if (is_small := table["samples"] < MIN_SAMPLES).any():
        also = ", and it may set a low coverage for all" if is_default else ""
        advise(
            f"Fewer than {MIN_SAMPLES} samples are in {listing(table.index[is_small])}. So small a group's richness "
            f"is a rough guess{also}. Merge small groups, or give a coverage or an effort."
        )
    if (is_empty := table["observed"] == 0).any():
        advise(f"No species was found in {listing(table.index[is_empty])}, so there is no coverage to match.")
    if (
        target is not None
        and (is_over := (table["effort"] == 1) & (table["coverage"] > target + ROUNDING)).any()
    ):
        advise(
            f"One sample already has a coverage above {target:.1%} in {listing(table.index[is_over])}, so the richness "
            "there is that of one sample. Give a higher coverage, or an effort."
        )
    if is_unreached.any():
        advise(
            f"That coverage is out of reach for {listing(table.index[is_unreached])}, even with {MAX_HORIZON} times "
            f"the samples or {MAX_EFFORT:,}, so the richness is missing. Give a lower coverage."
        )
    if (is_far := table["effort"] > (1 + MAX_CHECKED_EFFORT) * table["samples"]).any():
        advise(
            f"This needs more than {1 + MAX_CHECKED_EFFORT} times the samples of {listing(table.index[is_far])}. "
            "That far out the forecast rests on the model's shape. Give a lower coverage or effort."
        )


def _labelled(table: pd.DataFrame, by: str | None, level: float, title: str) -> xr.Dataset:
    dimension = f"{by}_group" if by in VARIABLES else by or "group"
    arrays = {name: table[name].to_numpy() for name in ("estimate", "sd", "lower", "upper", "observed")}
    result = summarised(title, level, {dimension: table.index.to_numpy()}, **arrays)
    result["estimate"].attrs["long_name"] = "expected number of species in so many samples like the group's"
    result["sd"].attrs["long_name"] = "its standard error"
    further = {
        "samples": (table["samples"], "in the survey"),
        "effort": (table["effort"], "the number of samples that the estimate is for"),
        "coverage": (
            table["coverage"],
            "share of the next sample's presences that are of species found by then",
        ),
        "is_forecast": (table["effort"] > table["samples"], "whether the effort is beyond the group's own"),
    }
    for name, (values, meaning) in further.items():
        result[name] = (dimension, values.to_numpy(), {"long_name": meaning})
    return result.squeeze(dimension, drop=True) if by is None else result


def diversity(
    record: Record,
    by: str | None,
    coverage: float | None,
    effort: int | None,
    level: float,
    seed: int | None,
) -> xr.Dataset:
    if coverage is not None and effort is not None:
        raise InputError("Give either a coverage or an effort, not both: each decides the other.")
    goal = None if coverage is None else between("coverage", coverage, 0, 1)
    effort = None if effort is None else whole("effort", effort, most=MAX_EFFORT)
    level = between("level", level, 0, 1)
    seed = record.seed_or(seed)
    everything = _Labels(pd.Index(["the survey"]), [np.arange(len(record.samples))])
    labels = everything if by is None else _groups_of(record, by)

    with workers() as team:
        groups = list(team.map(lambda rows: Group.of(record, rows, effort or 0, seed), labels.members))
        is_unreached = np.zeros(len(groups), bool)
        target = None
        if effort is None:
            target = _default_coverage(groups) if goal is None else goal
            groups = list(team.map(lambda group: group.reaching(target), groups))
            is_unreached = np.array([not group.curve().reaches(target) for group in groups])
            title = f"species at a coverage of {target:.1%}"
        else:
            title = f"species in {effort:,} sample{'s' * (effort > 1)}"
        summaries = team.map(lambda group: _summary(record, group, target, effort, level), groups)
        table = pd.DataFrame(summaries, index=labels.values)
    table.loc[is_unreached, ["estimate", "sd", "lower", "upper", "effort", "coverage"]] = np.nan

    notes = _notes(record)
    for advice in (*notes, filtering_advice(record)):
        if advice:
            advise(advice)
    _advise_on_groups(table, is_unreached, target, goal is None and effort is None)
    result = _labelled(table, by, level, title)
    return result.assign_attrs(note=" ".join(notes)) if notes else result
