"""The posterior of a species that is not in the table, from its prior and its absences (eq. 9.15)."""

import numpy as np

from pytrace.engine.ep import skew
from pytrace.engine.model.commonness import Profiles, Shape
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.relatives.block import Traits
from pytrace.engine.relatives.detection import Chances, chances
from pytrace.engine.relatives.fit import Relatives, block_spans
from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.regression import Layout
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.engine.relatives.species import (
    Standardisation,
    Tilted,
    log_score_ratio,
    moments,
    normalised_rows,
    with_moments,
)
from pytrace.numerics.arrays import BLOCK_CELLS, Floats, Ints, matvec, spans

KNOTS = 64
"""Values of alpha, about 0.1 apart."""


def priors_of(
    model: Model, relatives: Relatives, relatedness: Relatedness, traits: Traits
) -> tuple[Normals, Normals]:
    """Of z and of w, for the species that come after the seen ones."""
    seen = len(model.species)
    layout = Layout(relatedness, traits.design(seen))
    responses = Normals.standard(len(traits.lacking) - seen, len(Standardisation.of(model).columns))
    for name, span in block_spans(model).items():
        responses.mean[:, span], responses.covariance[:, span, span] = relatives.blocks[name].priors(
            layout, traits.lacking
        )
    return relatives.blocks["commonness"].priors(layout, traits.lacking), responses


def _log_integrals(priors: Normals, likelihood: Messages) -> tuple[Floats, Normals]:
    """Of each prior times one likelihood; and the posteriors."""
    count, size = priors.mean.shape
    messages = Messages(np.tile(likelihood.shift, (count, 1)), np.tile(likelihood.precision, (count, 1, 1)))
    posteriors = priors.times(messages)
    slope = messages.slope(priors.mean)
    at_mean = np.sum((messages.shift + slope) * priors.mean, axis=1) / 2
    log_volume = np.linalg.slogdet(np.eye(size) + priors.covariance @ messages.precision)[1]
    return at_mean + (
        np.sum(slope * matvec(posteriors.covariance, slope), axis=1) - log_volume
    ) / 2, posteriors


def _tilted(alphas: Floats, scores: Floats, log_prior: Floats, absent: Chances, priors: Normals) -> Tilted:
    """`log_prior` is (species, knot)."""
    count, size = priors.mean.shape
    log_weights = log_prior + absent.log_chance
    means = np.empty((count, KNOTS, size))
    covariances = np.empty((count, KNOTS, size, size))
    likelihoods = absent.likelihoods.concave(np.zeros((KNOTS, size)))
    for k in range(KNOTS):
        likelihood = Messages(*(part[k] for part in likelihoods))
        log_integrals, (means[:, k], covariances[:, k]) = _log_integrals(priors, likelihood)
        log_weights[:, k] += log_integrals - _log_integrals(Normals.standard(1, size), likelihood)[0]
    weights = normalised_rows(log_weights)
    alpha = moments(np.tile(alphas, (count, 1)), weights)
    mean = np.einsum("jk,jka->ja", weights, means)
    centred = means - mean[:, None]
    covariance = np.einsum("jk,jkab->jab", weights, covariances + centred[..., None] * centred[:, :, None])
    on_alpha = np.einsum("jk,jka->ja", weights * (alphas - alpha.mean), centred) / alpha.covariance[:, 0]
    return Tilted(
        weights, alpha, moments(np.tile(scores, (count, 1)), weights), Normals(mean, covariance), on_alpha
    )


def _community_priors(model: Model, count: int) -> Posteriors:
    """With alpha standard normal, as a placeholder."""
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


def never_seen_posteriors(
    model: Model, relatives: Relatives, priors: tuple[Normals, Normals], assessed: Floats, species: Ints
) -> Posteriors:
    """Of some of the species that have these priors. All were looked for in the samples where `assessed` is 1."""
    units = Standardisation.of(model)
    intensity = model.intensity
    alphas = np.linspace(relatives.scores.alphas[0], relatives.scores.alphas[-1], KNOTS)
    scores = relatives.scores(alphas)
    log_law = intensity.shift[0] * alphas - intensity.precision[0, 0] * alphas**2 / 2
    log_law += np.log(intensity.shape.at(alphas))
    absent = chances(model, model.rows.x[:, units.columns] @ units.root, alphas, assessed, seen=False)
    parts = []
    for span in spans(len(species), BLOCK_CELLS // (KNOTS * (len(units.columns) + 1) ** 2)):
        of_scores, of_responses = (prior.of(species[span]) for prior in priors)
        tilted = _tilted(alphas, scores, log_law + log_score_ratio(scores, of_scores), absent, of_responses)
        count = len(tilted.weights)
        posteriors = with_moments(_community_priors(model, count), units, tilted)
        profiles = Profiles(np.tile(alphas, (count, 1)), tilted.weights)
        parts.append(skew.shaped(posteriors, profiles, Shape.none(), model.latent_sd)[1])
    return Posteriors.concatenate(parts)
