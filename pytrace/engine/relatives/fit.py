"""Expectation propagation between the species' records and the regressions on traits and relatives (eq. 9.5).

Commonness is learned first, and the responses given it. Each would otherwise explain the other's errors of
approximation, and where most species are seen once or twice that can run away.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep import skew
from pytrace.engine.model.commonness import Profiles, Shape
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.relatives.block import Block
from pytrace.engine.relatives.detection import Chances, chances, if_seen
from pytrace.engine.relatives.learned import Learned, Traits
from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.own_part import Likelihoods, conditional
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.engine.relatives.scores import NormalScores, log_score_ratio, moments, normalised_rows
from pytrace.engine.relatives.species import Records, ResponsePriors, Standardisation, Tilted, with_moments
from pytrace.numerics.arrays import TINY, Floats, diagonals

DETECTION_KNOTS = 24
"""Values of alpha, about 0.3 apart."""
LEAST_RESPONSE_SD = 0.1
"""On the probit scale: about the largest spread of responses that a small survey can miss."""
MAX_ROUNDS = 12
UNDAMPED_ROUNDS = 2
"""Most fits need no more. With very few samples, whole steps can go back and forth."""
SPECIES_TOLERANCE = 0.05
"""Rounds stop when the species' posterior means move by less than this, in their standard deviations."""
EFFECT_TOLERANCE = 0.25
"""The traits' effects must also move by less than this, in their standard errors. The next round would move less."""


class Relatives(NamedTuple):
    """What a fit keeps, to give further species their priors."""

    scores: NormalScores
    blocks: dict[str, Learned]
    """Of "commonness", and of "responses" and "loadings" if the model has them."""


@dataclass(frozen=True)
class RelativesFit:
    species: Posteriors
    scores: NormalScores
    blocks: dict[str, Block]
    profiles: Profiles
    """Under the community's law."""
    seen: Chances
    converged: bool

    def kept(self) -> Relatives:
        return Relatives(self.scores, {name: block.learned() for name, block in self.blocks.items()})


def block_spans(model: Model) -> dict[str, slice]:
    """Among the standardised directions."""
    responses = model.predictor.design_size - 1
    loadings = slice(responses, responses + model.predictor.factor_count)
    spans = {"responses": slice(0, responses), "loadings": loadings}
    return {name: span for name, span in spans.items() if span.stop > span.start}


def _under_shape(model: Model, posteriors: Posteriors, profiles: Profiles) -> tuple[Posteriors, Profiles]:
    shape = model.intensity.shape
    weights = profiles.weights * shape.at(profiles.alphas)
    shaped = Profiles(profiles.alphas, weights / weights.sum(axis=1, keepdims=True))
    return skew.shaped(posteriors, profiles, shape)[1], shaped


def _has_settled(new: Normals, old: Normals, blocks: list[Block]) -> bool:
    squared_moves = np.mean((new.mean - old.mean) ** 2 / diagonals(new.covariance), axis=0)
    are_effects_still = all(block.change < EFFECT_TOLERANCE for block in blocks)
    return are_effects_still and bool(np.all(squared_moves < SPECIES_TOLERANCE**2))


def _learn_commonness(block: Block, profiles: Profiles, z: NormalScores) -> tuple[Floats, bool]:
    """The log weights of the values of alpha, under each species' own prior; and whether they have settled."""
    count = len(profiles.alphas)
    scores = z(profiles.alphas)
    log_community = np.log(profiles.weights + TINY)
    zeros = np.zeros((count, 1))  # it is not regressed on itself
    prior = Normals.standard(count, 1)
    posterior = moments(scores, profiles.weights)
    for _ in range(MAX_ROUNDS):
        records = conditional(posterior, zeros).over(conditional(prior, zeros))
        likelihoods = Likelihoods(records, Messages.flat(count, 2), zeros[:, 0], zeros[:, 0])
        prior = block.update(likelihoods.concave(posterior.mean))
        log_weights = log_community + log_score_ratio(scores, prior)
        previous = posterior
        posterior = moments(scores, normalised_rows(log_weights))
        if _has_settled(posterior, previous, [block]):
            return log_weights, True
    return log_weights, False


def _next_priors(
    blocks: list[tuple[Block, slice]],
    priors: ResponsePriors,
    tilted: Tilted,
    profiles: Profiles,
    seen: Chances,
    z: NormalScores,
) -> ResponsePriors:
    """A posterior over its prior is a likelihood. Eq. 9.12."""
    error = np.sqrt(tilted.alpha.covariance[:, 0])
    commonness = z.standardised(tilted.alpha.mean[:, 0])
    old = priors.at(tilted.alpha.mean)
    given_seen, seen_on_alpha = if_seen(seen, profiles, old, priors.slope)
    new = ResponsePriors.community(*old.mean.shape)
    for block, span in blocks:
        prior = conditional(old.along(span), error * priors.slope[span])
        records = conditional(tilted.responses.along(span), error * tilted.on_alpha[:, span]).over(prior)
        selection = conditional(given_seen.along(span), error * seen_on_alpha[:, span]).over(prior)
        likelihoods = Likelihoods(records, selection, commonness, error[:, 0] / z.alpha_sd)
        new.assign(span, block.update(likelihoods.concave(tilted.responses.mean[:, span])), block.slope, z)
    return new


def _learn_responses(
    blocks: list[tuple[Block, slice]], records: Records, seen: Chances, z: NormalScores
) -> tuple[Tilted, bool]:
    """The species' posteriors, and whether they have settled."""
    priors = ResponsePriors.community(*records.shift.shape)
    tilted = records.tilted(priors)
    for rounds in range(MAX_ROUNDS):
        new = _next_priors(blocks, priors, tilted, Profiles(records.alphas, tilted.weights), seen, z)
        priors = new if rounds < UNDAMPED_ROUNDS else priors.halfway_to(new)
        previous = tilted
        tilted = records.tilted(priors)
        if _has_settled(tilted.responses, previous.responses, [block for block, _ in blocks]):
            return tilted, True
    return tilted, False


def fit_relatives(
    model: Model, posteriors: Posteriors, profiles: Profiles, relatedness: Relatedness, traits: Traits
) -> RelativesFit:
    """`posteriors` and `profiles` are the species', under the community's two-parameter law."""
    posteriors, profiles = _under_shape(model, posteriors, profiles)
    z = NormalScores.among(profiles)
    blocks = {"commonness": Block(relatedness, traits, np.eye(1), np.zeros(1))}
    log_weights, has_commonness = _learn_commonness(blocks["commonness"], profiles, z)

    units = Standardisation.of(model)
    mean_squares = np.mean(model.rows.x[:, units.columns] ** 2, axis=0)
    least_sds = LEAST_RESPONSE_SD / np.sqrt(np.maximum(mean_squares, 1))
    spans = block_spans(model)
    for name, span in spans.items():
        blocks[name] = Block(relatedness, traits, units.root[span, span], least_sds[span])
    records = Records.of(posteriors, profiles.alphas, log_weights, units)
    seen = chances(model, np.linspace(z.alphas[0], z.alphas[-1], DETECTION_KNOTS), model.searched, seen=True)
    tilted, has_responses = _learn_responses(
        [(blocks[name], span) for name, span in spans.items()], records, seen, z
    )

    species = with_moments(posteriors, units, tilted)
    if model.intensity.shape.is_learned:
        _, species = skew.shaped(
            species, Profiles(records.alphas, tilted.weights), Shape.none(), model.latent_sd
        )
    return RelativesFit(species, z, blocks, profiles, seen, has_commonness and has_responses)
