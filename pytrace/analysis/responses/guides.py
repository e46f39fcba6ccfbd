"""The guides: the species that are recorded often enough to learn groups from, and how they differ from the rest.

A strong response, in either direction, lifts a rare species over the threshold. So the guides' responses can have
two modes where those of all species have one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, ndtr

from pytrace.engine.model.fitted import Model
from pytrace.numerics.arrays import TINY, Floats, Ints, normalised_exp
from pytrace.survey.occurrences import Occurrences

MIN_RECORDS = 5
"""Presences, and absences, from which a likelihood is near enough to normal: the usual rule for a binomial count."""
MIN_GUIDES = 50
MAX_GUIDES = 1500
"""More would cost time, and add only species that say less than any of these."""
MAX_ROWS = 400
"""Samples that stand for all of them in an expected prevalence."""
COMMONNESS = np.linspace(-8, 4, 61)
"""Values of alpha, in units of the whole latent noise."""


@dataclass(frozen=True)
class Guides:
    species: Ints
    least_records: int

    @classmethod
    def among(cls, found: Occurrences) -> "Guides":
        """Those with the most presences or absences, whichever is fewer."""
        records = found.minority
        count = np.clip(np.count_nonzero(records >= MIN_RECORDS), MIN_GUIDES, MAX_GUIDES)
        species = np.argsort(-records, kind="stable")[:count]
        return cls(species, max(int(records[species].min()), 1))

    def chance(self, model: Model, columns: Ints, responses: Floats, covariance: Floats) -> Floats:
        """That a species is a guide, up to a factor, for each row of `responses`. Eq. 16.8.

        Its coefficients in `columns` vary about that row with this `covariance`, and the others have their prior.
        """
        intensity = model.intensity
        rows = model.rows[model.order[:MAX_ROWS]]
        x = rows.x[:, columns]
        others = np.setdiff1d(np.arange(1, model.predictor.size), columns)
        variance = rows.noise + intensity.unit_variance + np.sum((x @ covariance) * x, axis=1)
        variance += rows.x[:, others] ** 2 @ (1 / intensity.precision[others, others])
        alpha = COMMONNESS * np.sqrt(variance.mean())
        shift = intensity.shift[0] - intensity.precision[0, columns] @ responses.mean(axis=0)
        law = normalised_exp(shift * alpha - intensity.precision[0, 0] * alpha**2 / 2)  # eq. 1.6
        law *= intensity.shape.at(alpha)  # eq. 1.9

        predictor = alpha[:, None] + (responses @ x.T + rows.offset)[:, None]
        occupancy = ndtr(predictor / np.sqrt(variance)).mean(axis=2)
        assessed = model.searched.sum()
        has_presences = gammainc(self.least_records, assessed * occupancy)
        has_absences = gammainc(self.least_records, assessed * (1 - occupancy))
        return np.asarray((has_presences * has_absences) @ law + TINY)
