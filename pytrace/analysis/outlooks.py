"""A fit's rates of discovery, with the corrections that its own rare species call for."""

from dataclasses import replace

import numpy as np

from pytrace.engine import forecast, spare_columns
from pytrace.engine.arrays import Floats, Ints, Rows
from pytrace.engine.calibration import Calibration
from pytrace.engine.forecast import Outlook
from pytrace.engine.spectrum import MOST_COUNTED, Spectrum, spectrum
from pytrace.engine.unseen import Rates, Search
from pytrace.engine.workers import Tick, Workers, quiet
from pytrace.results.record import Record


def singles(record: Record, team: Workers) -> Rates:
    """The singletons that the model expects in each fitted sample, in the model's order."""
    return record.once("singles", lambda: Search.of(record.model).left_out(record.model.order, team))


def expected_spectrum(record: Record, team: Workers) -> Spectrum:
    return record.once("spectrum", lambda: spectrum(record.model, singles(record, team)))


def observed_spectrum(record: Record) -> Ints:
    return np.bincount(record.survey._prevalence, minlength=MOST_COUNTED + 1)[1 : MOST_COUNTED + 1]


def calibration(record: Record, team: Workers) -> Calibration | None:
    """None where the user fixed the tail or the scale, and so asked for that model as it stands."""
    if record.call["tail"] != "flexible" or record.priors.gamma is not None:
        return None

    def learn() -> Calibration:
        survey = record.survey
        singletons = np.bincount(
            survey._present.indices[survey._present.indptr[:-1][survey._prevalence == 1]],
            minlength=survey.n_samples,
        )
        return Calibration.learn(
            record.model,
            singles(record, team),
            expected_spectrum(record, team),
            observed_spectrum(record),
            singletons,
            team,
        )

    return record.once("calibration", learn)


def next_sample_factor(record: Record, x: Floats | None, log_rate: Floats, team: Workers) -> Floats:
    """The correction to the rate of samples that are taken next. Without `x` they are the fitted ones."""
    if (known := calibration(record, team)) is None:
        return np.ones(len(log_rate))
    own = np.zeros(len(log_rate)) if x is None else known.for_samples(record.model, x, log_rate)[0]
    return np.asarray(np.exp(own + known.tilt(np.zeros(1))[0]))


def outlook(record: Record, future: Rows | int, team: Workers, tick: Tick = quiet) -> Outlook:
    model, past, known = record.model, singles(record, team), calibration(record, team)
    if isinstance(future, int):
        found = forecast.similar_samples(model, future, past, team, tick)
        effort = np.full(future, past.rate.mean())
    else:
        found = forecast.known_samples(model, future, past, team, tick)
        effort = found.kinds.rate
        if known is not None:
            logs, loadings, trust = known.for_samples(model, future.x, found.kinds.log_rate)
            found = replace(found.corrected(logs, loadings), shared=found.shared * trust[:, None])
    return (
        found
        if known is None
        else found.corrected(*known.tilt((np.cumsum(effort) - effort / 2) / found.past_effort))
    )


def mean_rates(record: Record, effort: int, team: Workers) -> tuple[Floats, Floats]:
    """The expected new species in each of so many similar samples, and the loadings of its log."""
    if record.model.is_truncated:
        chances, loadings = spare_columns.first_sighting_chances(record.model, effort)
        return record.model.spare * chances, loadings
    found = outlook(record, effort, team)
    return found.rate, found.loadings
