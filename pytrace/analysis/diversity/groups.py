"""Each group's total richness, at equal coverage or equal effort."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array
from scipy.special import ndtri, stdtrit

from pytrace.analysis.diversity.decline import Decline
from pytrace.analysis.diversity.imputation import completed_tables
from pytrace.analysis.diversity.rarefaction import (
    ROUNDING,
    Curve,
    Point,
    doubled_coverage,
    geometric,
    joined_curve,
)
from pytrace.analysis.forecasts.completeness import MAX_HORIZON
from pytrace.analysis.forecasts.discovery import MAX_CHECKED_EFFORT, MAX_EFFORT
from pytrace.analysis.forecasts.filtering import filtering_advice
from pytrace.analysis.gradient import distinct_values
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.errors import InputError, advise, listing
from pytrace.formula.values import from_column
from pytrace.numerics.arrays import Flags, Floats, Ints
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, whole

MAX_GROUPS = 1000
"""Each takes several passes over the fitted samples. A column with more values is hardly a grouping."""
MAX_JACKKNIFE_PARTS = 100
"""Beyond this many degrees of freedom the interval hardly changes."""
MIN_SAMPLES = 3
"""In a smaller group the fall of discovery, and the variance, can hardly be seen."""
HEADROOM = 2
"""A curve runs to this many times the effort that is read from it, since the jackknife's curves may need more."""
VARIABLES = ("estimate", "sd", "lower", "upper", "observed", "samples", "effort", "coverage", "is_forecast")

Reading = Callable[[Curve], Point]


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


def _frequencies(prevalence: Ints, samples: int) -> Floats:
    return np.bincount(prevalence, minlength=samples + 1).astype(float)


def _prevalence(table: csr_array) -> Ints:
    return np.bincount(table.indices, minlength=table.shape[1])


@dataclass(frozen=True)
class _Group:
    members: Ints
    table: csr_array
    """(member, species): the presences, with the first draw of any missing cells."""
    frequencies: Floats
    """(draw, 0 to n): the species in so many of its samples, for each draw of the missing cells."""
    decline: Decline
    log_model_gains: Floats

    @classmethod
    def of(cls, record: Record, members: Ints, effort: int, seed: int) -> "_Group":
        occurrences = record.occurrences
        rng = generator(seed, Stream.FORECAST, int(members[0]))
        tables = completed_tables(occurrences.present[members], occurrences.missing[members], rng)
        frequencies = np.array([_frequencies(_prevalence(table), len(members)) for table in tables])
        decline = Decline.of(record.model, members, seed)
        horizon = max(effort, (1 + MAX_CHECKED_EFFORT) * len(members))
        return cls(members, tables[0], frequencies, decline, decline.log_gains(horizon))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def horizon(self) -> int:
        return len(self.log_model_gains) - 1

    def curve(self, frequencies: Floats | None = None, power: float | None = None) -> Curve:
        frequencies = self.frequencies.mean(axis=0) if frequencies is None else frequencies
        return joined_curve(frequencies, self.log_model_gains, power)

    def reaching(self, coverage: float) -> "_Group":
        """With a curve that is long enough for this coverage, if there is one."""
        group = self
        limit = min(MAX_HORIZON * len(self), MAX_EFFORT)
        while group.horizon < limit and HEADROOM * group.curve().at_coverage(coverage).effort > group.horizon:
            group = replace(group, log_model_gains=self.decline.log_gains(min(4 * group.horizon, limit)))
        return group


def _jackknife_parts(record: Record, members: Ints) -> list[Ints]:
    """Positions among the members. Visits to a unit of the grouped level stay together, unless it is the only one."""
    order = np.argsort(np.argsort(record.model.order)[members])  # it does not depend on the table's order
    unit = record.model.predictor.unit
    has_units = unit is not None and len(np.unique(unit[members])) > 1
    codes = pd.factorize(unit[members][order])[0] if unit is not None and has_units else np.arange(len(order))
    codes = codes % MAX_JACKKNIFE_PARTS
    return [order[codes == code] for code in range(codes.max() + 1)]


def _sampling_variance(record: Record, group: _Group, root_of: Callable[[Curve], float]) -> tuple[float, int]:
    """Of the square root of the richness, over repeats of the survey; and its degrees of freedom. Eq. 15.10."""
    if (
        len(group) == 1
    ):  # it is taken to vary as the survey's samples do, and as its curve would at half the pace
        among_samples = np.sqrt(record.occurrences.richness)
        relative = among_samples.var(ddof=1) / among_samples.mean() ** 2
        root = root_of(group.curve())
        return relative * root**2 + (root_of(group.curve(power=0.5)) - root) ** 2, len(among_samples) - 1
    prevalence = _prevalence(group.table)
    parts = _jackknife_parts(record, group.members)
    without = [
        _frequencies(prevalence - _prevalence(group.table[part]), len(group) - len(part)) for part in parts
    ]
    roots = np.array([root_of(group.curve(frequencies)) for frequencies in without])
    return float((len(parts) - 1) * roots.var()), len(parts) - 1


def _further_variance(group: _Group, root_of: Callable[[Curve], float]) -> float:
    """Of the same root, from what the jackknife cannot see. Eq. 15.10."""
    frequencies = group.frequencies.mean(axis=0)
    root = root_of(group.curve())
    of_missing = np.var([root_of(group.curve(draw)) for draw in group.frequencies])
    one_more_singleton = root_of(group.curve(frequencies + (np.arange(len(frequencies)) == 1)))
    fastest_fall = root_of(joined_curve(frequencies, geometric(group.log_model_gains, len(group))))
    return float(of_missing + (one_more_singleton - root) ** 2 + ((fastest_fall - root) / 2) ** 2)


def _summary(record: Record, read: Reading, level: float, group: _Group) -> dict[str, Any]:
    def root_of(curve: Curve) -> float:
        return float(np.sqrt(read(curve).richness))

    point = read(group.curve())
    sampling, freedom = _sampling_variance(record, group, root_of)
    further = _further_variance(group, root_of)
    quantile = (1 + level) / 2
    half_width = np.sqrt(stdtrit(freedom, quantile) ** 2 * sampling + ndtri(quantile) ** 2 * further)
    root = np.sqrt(point.richness)
    variance = sampling + further
    return {
        "estimate": point.richness,
        "sd": np.sqrt(4 * root**2 * variance + 2 * variance**2),  # that of a normal number's square
        "lower": max(root - half_width, 0) ** 2,
        "upper": (root + half_width) ** 2,
        "observed": np.count_nonzero(record.occurrences.present[group.members].sum(axis=0)),
        "samples": len(group),
        "effort": point.effort,
        "coverage": point.coverage,
    }


def _default_coverage(groups: list[_Group]) -> float:
    """The least that a group has with twice its samples, as iNEXT reckons it, within the checked range. Eq. 15.11."""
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
        groups = list(team.map(lambda rows: _Group.of(record, rows, effort or 0, seed), labels.members))
        is_unreached = np.zeros(len(groups), bool)
        target = None
        if effort is None:
            target = _default_coverage(groups) if goal is None else goal
            groups = list(team.map(lambda group: group.reaching(target), groups))
            is_unreached = np.array([not group.curve().reaches(target) for group in groups])
            read: Reading = partial(Curve.at_coverage, coverage=target)
            title = f"species at a coverage of {target:.1%}"
        else:
            read = partial(Curve.at_effort, effort=float(effort))
            title = f"species in {effort:,} sample{'s' * (effort > 1)}"
        table = pd.DataFrame(team.map(partial(_summary, record, read, level), groups), index=labels.values)
    table.loc[is_unreached, ["estimate", "sd", "lower", "upper", "effort", "coverage"]] = np.nan

    notes = _notes(record)
    for advice in (*notes, filtering_advice(record)):
        if advice:
            advise(advice)
    _advise_on_groups(table, is_unreached, target, goal is None and effort is None)
    result = _labelled(table, by, level, title)
    return result.assign_attrs(note=" ".join(notes)) if notes else result
