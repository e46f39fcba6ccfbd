"""How the model has the discovery of species fall, in samples like those of a group."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, logit, logsumexp

from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.draws import Draws
from pytrace.engine.prediction.occurrence import species_spans
from pytrace.engine.prediction.samples import fitted_samples
from pytrace.engine.prediction.unseen import History
from pytrace.numerics.arrays import BLOCK_CELLS, TINY, Floats, Ints, spans
from pytrace.numerics.sampling import midpoints, spread_order
from pytrace.numerics.simd import WIDTH
from pytrace.numerics.workers import Workers

SPECIES_DRAWS = 50_000
"""Species times posterior draws. The gains are a sum over that many terms, so are right to about 1%."""
MIN_DRAWS = 8
MAX_DRAWS = 500
MAX_ROWS = 256
"""Of a group's samples stand for them all in a species' mean chance."""
LOGITS = np.linspace(-20, 12, 641)
"""Of the chances that species are sorted into. They are 5% apart."""


def _evenly_spaced(members: Ints, most: int) -> Ints:
    count = min(len(members), most)
    return np.asarray(members[(midpoints(count) * len(members)).astype(np.intp)])


def _seen_presences(draws: Draws, members: Ints) -> Floats:
    """(logit): the presences in one of these samples, by the species' mean chance in them."""
    samples = fitted_samples(draws.model)[members]
    offsets = draws.offsets(samples)
    presences = np.zeros(len(LOGITS))
    for block in species_spans(draws.model, len(draws) * max(len(members), draws.model.predictor.size)):
        chance = draws.probabilities(samples, offsets, block).mean(axis=0).ravel()
        place = np.interp(logit(np.clip(chance, 0, 1)), LOGITS, np.arange(len(LOGITS)))
        presences += np.bincount(np.rint(place).astype(np.intp), chance, len(LOGITS))
    return presences / len(draws)


@dataclass(frozen=True)
class Decline:
    """Of the new species in a run of fresh samples like a group's. Eq. 15.8."""

    model: Model
    members: Ints
    """In an order in which every run holds rich and poor samples."""
    seen_presences: Floats

    @classmethod
    def of(cls, model: Model, members: Ints, seed: int) -> "Decline":
        count = int(np.clip(SPECIES_DRAWS // len(model.species), MIN_DRAWS, MAX_DRAWS))
        ranked = model.order[np.isin(model.order, members)]
        ranked = ranked[np.argsort(model.rows.offset[ranked], kind="stable")]
        seen = _seen_presences(Draws.fresh(model, seed, count), _evenly_spaced(ranked, MAX_ROWS))
        return cls(model, ranked[spread_order(np.arange(len(ranked), dtype=float))], seen)

    def _log_unseen_gains(self, horizon: int) -> Floats:
        """Eq. 8.1 after repeats of the samples: at a few efforts, between which it is near a power of the total."""
        count = len(self.members)
        doublings = int(np.ceil(np.log2(1 + horizon / count)))
        knots = np.unique([count // 2, *(count * (2 ** np.arange(doublings + 1) - 1))])
        history = History.of(self.model)
        rows = self.model.rows
        log_rates = []
        for effort in knots:
            after = history.after(rows[np.resize(self.members, effort)])
            log_rates.append(logsumexp(after.rates_alone(rows[self.members[:WIDTH]], Workers()).log_rate))
        between = PchipInterpolator(np.log(count + knots), log_rates)
        return np.asarray(between(np.log(count + np.arange(horizon + 1))) - np.log(min(count, WIDTH)))

    def log_gains(self, horizon: int) -> Floats:
        """Of the species that one more sample adds to 0, 1, ... `horizon` samples."""
        log_missed = np.log(expit(-LOGITS))
        log_presences = np.log(self.seen_presences + TINY)
        efforts = np.arange(horizon + 1)
        of_seen = [
            logsumexp(log_presences + efforts[span, None] * log_missed, axis=1)
            for span in spans(len(efforts), BLOCK_CELLS // len(LOGITS))
        ]
        return np.minimum.accumulate(np.logaddexp(np.concatenate(of_seen), self._log_unseen_gains(horizon)))
