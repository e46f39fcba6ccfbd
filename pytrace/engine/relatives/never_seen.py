"""The posterior of a species that is not in the table, from its prior and its absences (eq. 9.18)."""

from dataclasses import dataclass

import numpy as np

from pytrace.engine.ep import skew
from pytrace.engine.model.commonness import Profiles, Shape
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.relatives.block import Traits
from pytrace.engine.relatives.detection import Chances, chances
from pytrace.engine.relatives.fit import Relatives, block_spans
from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.engine.relatives.species import (
    Priors,
    Standardisation,
    Tilted,
    log_score_ratio,
    moments,
    normalised_rows,
    with_moments,
)
from pytrace.numerics.arrays import BLOCK_CELLS, Floats, Ints, spans

KNOTS = 64
"""Values of alpha, about 0.1 apart."""


def priors_of(model: Model, relatives: Relatives, relatedness: Relatedness, traits: Traits) -> Priors:
    """Of the species that come after the seen ones."""
    z = relatives.scores
    priors = Priors.community(
        len(traits.lacking) - len(model.species), len(Standardisation.of(model).columns)
    )
    for name, span in block_spans(model).items():
        (mean, covariance), slope = relatives.blocks[name].priors(relatedness, traits)
        priors.slope[span] = slope / z.alpha_sd
        priors.responses.mean[:, span] = mean - z.alpha_median * priors.slope[span]
        priors.responses.covariance[:, span, span] = covariance
    score, _ = relatives.blocks["commonness"].priors(relatedness, traits)
    return priors._replace(score=score)


def _community_priors(model: Model, count: int) -> Posteriors:
    """With any normal law for alpha, which `with_moments` replaces."""
    precision = model.intensity.precision.copy()
    precision[0, 0] = 1
    covariance = np.linalg.inv(precision)
    by_unit = (count, model.species.unit_count)
    return Posteriors(
        mean=np.tile(covariance @ model.intensity.shift, (count, 1)),
        covariance=np.tile(covariance, (count, 1, 1)),
        unit_intercept=np.zeros(by_unit),
        unit_slope=np.zeros((*by_unit, len(covariance))),
        unit_variance=np.full(by_unit, model.intensity.unit_variance),
    )


def _given(priors: Normals, found: Chances, knot: int) -> tuple[Floats, Normals]:
    """Each species' log chance over the community's, and its posterior.

    A normal likelihood that curves upwards has no integral under a wide prior, so that curvature is left out.
    """
    count, size = priors.mean.shape
    likelihood = Messages(*(part[[knot]] for part in found.likelihoods)).concave(np.zeros((1, size)))
    repeated = likelihood.mixed(np.ones((count, 1)))
    log_ratios = priors.log_integral(repeated) - Normals.standard(1, size).log_integral(likelihood)
    return log_ratios, priors.times(repeated)


@dataclass(frozen=True)
class NeverSeen:
    model: Model
    alphas: Floats
    """The knots. They end where one seen species in a million would lie."""
    scores: Floats
    seen: Chances

    @classmethod
    def of(cls, model: Model, relatives: Relatives) -> "NeverSeen":
        z = relatives.scores
        alphas = np.linspace(z.alphas[0], z.alphas[-1], KNOTS)
        return cls(model, alphas, z(alphas), chances(model, alphas, model.searched, seen=True))

    def _tilted(self, priors: Priors, absent: Chances) -> Tilted:
        count, size = priors.responses.mean.shape
        log_weights = self.model.intensity.log_commonness(self.alphas) + absent.log_chance
        log_weights = log_weights + log_score_ratio(self.scores, priors.score)
        means = np.empty((count, KNOTS, size))
        covariances = np.empty((count, KNOTS, size, size))
        for k, alpha in enumerate(self.alphas):
            prior = priors.at(np.full((count, 1), alpha))
            if_absent, (means[:, k], covariances[:, k]) = _given(prior, absent, k)
            log_weights[:, k] += if_absent - _given(prior, self.seen, k)[0]
        weights = normalised_rows(log_weights)

        alphas = np.tile(self.alphas, (count, 1))
        of_alpha = moments(alphas, weights)
        mean = np.einsum("jk,jka->ja", weights, means)
        centred = means - mean[:, None]
        covariance = np.einsum(
            "jk,jkab->jab", weights, covariances + centred[..., None] * centred[:, :, None]
        )
        on_alpha = (
            np.einsum("jk,jka->ja", weights * (alphas - of_alpha.mean), centred) / of_alpha.covariance[:, 0]
        )
        score = moments(np.tile(self.scores, (count, 1)), weights)
        return Tilted(weights, of_alpha, score, Normals(mean, covariance), on_alpha)

    def posteriors(self, priors: Priors, species: Ints, assessed: Floats) -> Posteriors:
        """Of some of the species that have these priors. They were looked for where `assessed` (sample) is 1."""
        units = Standardisation.of(self.model)
        absent = chances(self.model, self.alphas, assessed, seen=False)
        parts = []
        for span in spans(len(species), BLOCK_CELLS // (KNOTS * (len(units.columns) + 1) ** 2)):
            some = species[span]
            tilted = self._tilted(
                priors._replace(score=priors.score.of(some), responses=priors.responses.of(some)), absent
            )
            posteriors = with_moments(_community_priors(self.model, len(some)), units, tilted)
            profiles = Profiles(np.tile(self.alphas, (len(some), 1)), tilted.weights)
            parts.append(skew.shaped(posteriors, profiles, Shape.none(), self.model.latent_sd)[1])
        return Posteriors.concatenate(parts)
