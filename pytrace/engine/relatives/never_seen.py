"""The posterior of a species that is not in the table, from its prior and its absences (eq. 9.19)."""

from typing import NamedTuple

import numpy as np

from pytrace.engine.ep import skew
from pytrace.engine.model.commonness import Profiles, Shape
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.relatives.detection import Chances, chances
from pytrace.engine.relatives.fit import Relatives, block_spans
from pytrace.engine.relatives.learned import Traits
from pytrace.engine.relatives.messages import Messages, Normals, outer
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.engine.relatives.scores import NormalScores, log_score_ratio, moments, normalised_rows
from pytrace.engine.relatives.species import ResponsePriors, Standardisation, Tilted, with_moments
from pytrace.numerics.arrays import BLOCK_CELLS, Floats, Ints, spans

KNOTS = 64
"""Values of alpha, about 0.1 apart."""


class Priors(NamedTuple):
    score: Normals
    responses: ResponsePriors

    def of(self, species: Ints) -> "Priors":
        return Priors(
            self.score.of(species), self.responses._replace(at_zero=self.responses.at_zero.of(species))
        )


def priors_of(model: Model, relatives: Relatives, relatedness: Relatedness, traits: Traits) -> Priors:
    """Of the species that come after the seen ones."""
    score = relatives.blocks["commonness"].priors(relatedness, traits)
    responses = ResponsePriors.community(len(score.mean), len(Standardisation.of(model).columns))
    for name, span in block_spans(model).items():
        block = relatives.blocks[name]
        responses.assign(span, block.priors(relatedness, traits), block.axes @ block.slope, relatives.scores)
    return Priors(score, responses)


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


def _tilted(log_prior: Floats, priors: ResponsePriors, absent: Chances) -> Tilted:
    """`log_prior` is of alpha: (species, knot)."""
    count, size = priors.at_zero.mean.shape
    # A normal likelihood that curves upwards has no integral under a wide prior, so that curvature is left out.
    likelihoods = absent.likelihoods.concave(np.zeros((KNOTS, size)))
    log_weights = log_prior + absent.log_chance - Normals.standard(KNOTS, size).log_integral(likelihoods)
    means = np.empty((count, KNOTS, size))
    covariances = np.empty((count, KNOTS, size, size))
    for k, alpha in enumerate(absent.alphas):
        prior = priors.at(np.full((count, 1), alpha))
        likelihood = Messages(*(part[np.full(count, k)] for part in likelihoods))
        log_weights[:, k] += prior.log_integral(likelihood)
        means[:, k], covariances[:, k] = prior.times(likelihood)
    weights = normalised_rows(log_weights)

    alphas = np.tile(absent.alphas, (count, 1))
    of_alpha = moments(alphas, weights)
    mean = np.einsum("jk,jka->ja", weights, means)
    centred = means - mean[:, None]
    covariance = np.einsum("jk,jkab->jab", weights, covariances + centred[..., None] * centred[:, :, None])
    with_alpha = np.einsum("jk,jka->ja", weights * (alphas - of_alpha.mean), centred)
    on_alpha = with_alpha / of_alpha.covariance[:, 0]
    return Tilted(weights, of_alpha, Normals(mean, covariance - outer(on_alpha, with_alpha)), on_alpha)


def posteriors_if_absent(model: Model, z: NormalScores, priors: Priors, assessed: Floats) -> Posteriors:
    """The species were looked for in the samples where `assessed` is 1.

    Their alpha lies where all but a millionth of the seen species' do. An unbounded pool has no typical member.
    """
    units = Standardisation.of(model)
    alphas = np.linspace(z.alphas[0], z.alphas[-1], KNOTS)
    absent = chances(model, alphas, assessed, seen=False)
    everyone = np.arange(len(priors.score.mean))
    parts = []
    for span in spans(len(everyone), BLOCK_CELLS // (KNOTS * (len(units.columns) + 1) ** 2)):
        score, responses = priors.of(everyone[span])
        log_prior = model.intensity.log_commonness(alphas) + log_score_ratio(z(alphas), score)
        tilted = _tilted(log_prior, responses, absent)
        posteriors = with_moments(_community_priors(model, len(log_prior)), units, tilted)
        profiles = Profiles(np.tile(alphas, (len(log_prior), 1)), tilted.weights)
        parts.append(skew.shaped(posteriors, profiles, Shape.none(), model.latent_sd)[1])
    return Posteriors.concatenate(parts)
