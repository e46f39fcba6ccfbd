"""A fit's rates of discovery, and what they rest on."""

from dataclasses import replace

import numpy as np

from pytrace.engine.discovery.novelty import Adjusted, Novelty, Scatter
from pytrace.engine.discovery.rates import RateCurve, planned_curve, similar_curve
from pytrace.engine.discovery.spectrum import MAX_PRESENCES, Spectrum, expected_spectrum
from pytrace.engine.paper.forecast import first_sightings
from pytrace.engine.prediction.many_rates import all_left_out
from pytrace.engine.prediction.samples import Samples
from pytrace.engine.prediction.unseen import Rates
from pytrace.numerics.arrays import TINY, Floats, Ints
from pytrace.numerics.sampling import robust_sd
from pytrace.numerics.workers import Tick, Workers, quiet
from pytrace.record.record import Record


def expected_singletons(record: Record, team: Workers) -> Rates:
    """In each fitted sample, in the model's order."""
    return record.once("singletons", lambda: all_left_out(record.model, team))


def spectrum(record: Record, team: Workers) -> Spectrum:
    return record.once("spectrum", lambda: expected_spectrum(record.model, expected_singletons(record, team)))


def observed_spectrum(record: Record) -> Ints:
    return np.bincount(record.occurrences.prevalence, minlength=MAX_PRESENCES + 1)[1 : MAX_PRESENCES + 1]


def unlisted_per_unseen(record: Record, team: Workers) -> float:
    """Species that were filtered out occur in new samples too. By Good and Turing's identity (eq. 8.9)."""
    kept_from = record.model.min_prevalence
    if kept_from == 1:
        return 1.0
    expected = spectrum(record, team).expected[:kept_from]
    return float(np.arange(1, kept_from + 1) @ expected / expected[0])


def _scatter(record: Record, team: Workers) -> Scatter:
    model = record.model
    singletons = record.occurrences.of_species(np.flatnonzero(record.occurrences.prevalence == 1))
    by_sample = singletons.richness[model.order] if model.min_prevalence == 1 else None
    return Scatter.of(model, expected_singletons(record, team), by_sample)


def novelty(record: Record, team: Workers) -> Novelty | None:
    """None where the user fixed the tail or the scale, and so asked for that model as it stands."""
    model = record.model
    if not model.intensity.shape.is_learned:
        return None
    return record.once(
        "novelty",
        lambda: Novelty.learn(model, expected_singletons(record, team), _scatter(record, team), team),
    )


def adjusted(record: Record, future: Samples, team: Workers) -> Adjusted:
    known = novelty(record, team)
    if known is None:
        return Adjusted.unchanged(future)
    return known.adjusted(record.model, future, team)


def rate_curve(record: Record, future: Samples | int, team: Workers, tick: Tick = quiet) -> RateCurve:
    past = expected_singletons(record, team)
    if isinstance(future, int):
        curve = similar_curve(record.model, future, past, team, tick)
    else:
        curve = planned_curve(record.model, adjusted(record, future, team), past, team, tick)
    if not record.model.intensity.shape.is_learned:
        return curve
    scatter = _scatter(record, team)
    return replace(
        curve.with_errors(np.full((len(curve.rate), 1), scatter.total_sd)), dispersion=scatter.dispersion
    )


def mean_rates(record: Record, effort: int, team: Workers) -> tuple[Floats, Floats]:
    """The expected new species in each of so many similar samples, and the standard deviation of its log."""
    if record.model.is_truncated:
        sightings = first_sightings(record.model, effort)
        return record.model.spare * sightings.chance, np.linalg.norm(sightings.sensitivity, axis=1)
    curve = rate_curve(record, effort, team)
    return curve.rate, np.sqrt(
        np.sum(curve.sensitivity**2, axis=1) + robust_sd(np.log(curve.by_shape + TINY)) ** 2
    )
