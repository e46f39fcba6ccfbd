"""A fit's rates of discovery, with the corrections that its own rare species call for."""

from dataclasses import replace

import numpy as np

from pytrace.engine.discovery import forecast
from pytrace.engine.discovery.calibration import Calibration
from pytrace.engine.discovery.forecast import Outlook
from pytrace.engine.discovery.spectrum import MOST_COUNTED, Spectrum, spectrum
from pytrace.engine.paper import spare_columns
from pytrace.engine.prediction.unseen import Rates, Search
from pytrace.numerics.arrays import Floats, Ints, Rows
from pytrace.numerics.workers import Tick, Workers, quiet
from pytrace.record.record import Record
from pytrace.survey import occurrences_of


def singles(record: Record, team: Workers) -> Rates:
    """The singletons that the model expects in each fitted sample, in the model's order."""
    return record.once("singles", lambda: Search.of(record.model).left_out(record.model.order, team))


def expected_spectrum(record: Record, team: Workers) -> Spectrum:
    return record.once("spectrum", lambda: spectrum(record.model, singles(record, team)))


def observed_spectrum(record: Record) -> Ints:
    return np.bincount(occurrences_of(record.survey).prevalence, minlength=MOST_COUNTED + 1)[
        1 : MOST_COUNTED + 1
    ]


def calibration(record: Record, team: Workers) -> Calibration | None:
    """None where the user fixed the tail or the scale, and so asked for that model as it stands."""
    if record.call["tail"] != "flexible" or record.priors.gamma is not None:
        return None

    def learn() -> Calibration:
        survey = record.survey
        singletons = np.bincount(
            occurrences_of(survey).present.indices[
                occurrences_of(survey).present.indptr[:-1][occurrences_of(survey).prevalence == 1]
            ],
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
