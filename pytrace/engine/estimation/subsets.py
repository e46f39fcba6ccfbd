"""Which patterns the exact likelihood is made of, and which its cheap approximation (eq. 5.10)."""

from functools import partial
from typing import NamedTuple

from pytrace.engine.ep import pattern_sets
from pytrace.engine.ep.pattern_sets import PatternSet
from pytrace.engine.ep.patterns import Patterns, first_sightings
from pytrace.engine.model.hyperparameters import Parameterisation
from pytrace.numerics.arrays import Floats

MIN_SUBSET = 2048
"""Patterns. Fewer would give a subset's curvature too much noise to guide the optimiser."""
PATTERNS_PER_PARAMETER = 100
"""The curvature of so many errs by about a tenth, so each exact pass gains a digit."""
SUBSET_SHARE = 16
"""One in so many. The optimiser's thirty or so evaluations then cost about as much as one exact pass."""
MIN_SAVING = 2
"""A subset needs more exact passes, and is used only if it is this many times smaller than the whole."""
MIN_WORK = 2e8
"""Multiplications in a sweep of all seen patterns. With fewer, an evaluation's time goes to other things."""
MAX_SPECIES_TO_THIN = 10
"""For each sample. Thinning adds noise to a sample's effect, which matters where it holds many singletons."""


class Sets(NamedTuple):
    seen: PatternSet
    information: Floats
    """(seen pattern): about the intercept, from its prevalence alone."""
    first_sightings: PatternSet


def _subset_size(patterns: Patterns, parameterisation: Parameterisation, has_fields: bool) -> int | None:
    """None for all patterns. Scores and fields are learned sample by sample, and have all that memory allows."""
    count = patterns.codes.shape[0]
    affordable = pattern_sets.SITE_MEMORY / pattern_sets.SITE_BYTES / count
    work = len(patterns) * count * (parameterisation.size**2 + pattern_sets.SITE_WORK)
    wanted = affordable
    if work > MIN_WORK and not parameterisation.factors and not has_fields:
        wanted = max(len(patterns) / SUBSET_SHARE, PATTERNS_PER_PARAMETER * len(parameterisation))
    size = int(max(min(wanted, affordable), MIN_SUBSET))
    return size if len(patterns) > MIN_SAVING * size else None


def exact_and_cheap(
    patterns: Patterns, parameterisation: Parameterisation, has_fields: bool
) -> tuple[Sets, Sets]:
    """Where a subset would save little, the two share a set, and with it their warm starts."""
    assessed = patterns.assessed
    count = len(assessed)
    thins = parameterisation.own_terms == 0 and patterns.counts.sum() < MAX_SPECIES_TO_THIN * count
    size = _subset_size(patterns, parameterisation, has_fields)
    fits_in_memory = len(patterns) * count * pattern_sets.SITE_BYTES <= pattern_sets.SITE_MEMORY
    exact = cheap = Sets(
        seen=PatternSet(patterns.signs, patterns.counts, keeps_sites=size is None or fits_in_memory),
        information=patterns.information,
        first_sightings=PatternSet(partial(first_sightings, assessed), assessed, thins=thins),
    )
    if size is not None:
        subset = patterns.subset(size)
        cheap = cheap._replace(seen=PatternSet(subset.signs, subset.counts), information=subset.information)
    samples, weights = patterns.likely_sightings()
    if count > MIN_SAVING * len(samples):
        sightings = PatternSet(lambda span: first_sightings(assessed, samples[span]), weights, thins=thins)
        cheap = cheap._replace(first_sightings=sightings)
    return exact, cheap
