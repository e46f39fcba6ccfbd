"""A fit's rates of discovery, with the corrections that its own rare species call for."""

from dataclasses import replace

import numpy as np

from pytrace.engine.discovery.calibration import Calibration
from pytrace.engine.discovery.rates import RateCurve, planned_curve, similar_curve
from pytrace.engine.discovery.spectrum import MAX_PRESENCES, Spectrum, expected_spectrum
from pytrace.engine.paper.forecast import first_sightings
from pytrace.engine.prediction.samples import Samples
from pytrace.engine.prediction.unseen import History, Rates
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.workers import Tick, Workers, quiet
from pytrace.record.record import Record


def expected_singletons(record: Record, team: Workers) -> Rates:
    """In each fitted sample, in the model's order."""
    return record.once(
        "singletons", lambda: History.of(record.model).rates_left_out(record.model.order, team)
    )


def spectrum(record: Record, team: Workers) -> Spectrum:
    return record.once("spectrum", lambda: expected_spectrum(record.model, expected_singletons(record, team)))


def observed_spectrum(record: Record) -> Ints:
    return np.bincount(record.occurrences.prevalence, minlength=MAX_PRESENCES + 1)[1 : MAX_PRESENCES + 1]


def calibration(record: Record, team: Workers) -> Calibration | None:
    """None where the user fixed the tail or the scale, and so asked for that model as it stands."""
    if record.call["tail"] != "flexible" or record.priors.gamma is not None:
        return None

    def learn() -> Calibration:
        singletons = record.occurrences.of_species(np.flatnonzero(record.occurrences.prevalence == 1))
        return Calibration.learn(
            record.model,
            expected_singletons(record, team),
            spectrum(record, team),
            observed_spectrum(record),
            singletons.richness,
            team,
        )

    return record.once("calibration", learn)


def next_sample_factor(record: Record, x: Floats | None, log_rate: Floats, team: Workers) -> Floats:
    """The correction to the rate of samples that are taken next. Without `x` they are the fitted ones."""
    known = calibration(record, team)
    if known is None:
        return np.ones(len(log_rate))
    own = np.zeros(len(log_rate)) if x is None else known.for_samples(record.model, x, log_rate).log_factor
    return np.asarray(np.exp(own + known.reweighting.after(np.zeros(1)).log_factor))


def rate_curve(record: Record, future: Samples | int, team: Workers, tick: Tick = quiet) -> RateCurve:
    model = record.model
    past = expected_singletons(record, team)
    known = calibration(record, team)
    if isinstance(future, int):
        curve = similar_curve(model, future, past, team, tick)
        effort = np.full(future, past.rate.mean())
    else:
        curve = planned_curve(model, future, past, team, tick)
        effort = curve.candidates.rate
        if known is not None:
            curve = curve.corrected(*known.for_samples(model, future.rows.x, curve.candidates.log_rate))
            offset_root = future.offset_root * known.slopes(model, future.rows.x)[:, None]
            curve = replace(curve, planned=replace(future, offset_root=offset_root))
    if known is None:
        return curve
    elapsed = (np.cumsum(effort) - effort / 2) / curve.past_effort
    return curve.corrected(*known.reweighting.after(elapsed))


def mean_rates(record: Record, effort: int, team: Workers) -> tuple[Floats, Floats]:
    """The expected new species in each of so many similar samples, and the sensitivity of its log."""
    if record.model.is_truncated:
        sightings = first_sightings(record.model, effort)
        return record.model.spare * sightings.chance, sightings.sensitivity
    curve = rate_curve(record, effort, team)
    return curve.rate, curve.sensitivity
