"""Expectation propagation between the species' records and the regressions on traits and relatives (eq. 9.5)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep import skew
from pytrace.engine.model.commonness import Profiles, Shape
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.relatives.block import Block, Commonness, Learned, Traits
from pytrace.engine.relatives.detection import Chances, Selection, chances
from pytrace.engine.relatives.messages import Messages, Normals, inverses
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.engine.relatives.species import (
    NormalScores,
    Priors,
    Records,
    Standardisation,
    Tilted,
    with_moments,
)
from pytrace.numerics.arrays import diagonals, matvec

DETECTION_KNOTS = 24
"""Values of alpha, about 0.3 apart."""
LEAST_RESPONSE_SD = 0.1
"""On the probit scale: about the largest spread of responses that a small survey can miss."""
MAX_ROUNDS = 10
TOLERANCE = 0.05
"""Rounds stop when the species' posterior means move by less than this, in their standard deviations,"""
EFFECT_TOLERANCE = 0.25
"""and the traits' effects by less than this, in their standard errors. The next round moves a fraction of that."""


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


def _next_prior(
    block: Block, posterior: Normals, prior: Normals, selection: Messages, commonness: Commonness
) -> Normals:
    """The posterior over the prior is the likelihood. Over that of being seen too, it must not curve upwards."""
    likelihood = posterior.as_messages().over(prior.as_messages())
    given_seen = likelihood.over(selection).concave(posterior.mean)
    return block.update(given_seen.times(selection), selection, commonness)


def _next_priors(
    model: Model,
    blocks: dict[str, Block],
    priors: Priors,
    tilted: Tilted,
    selection: Selection,
    z: NormalScores,
) -> Priors:
    count, size = tilted.responses.mean.shape
    score = _next_prior(
        blocks["commonness"], tilted.score, priors.score, Messages.flat(count, 1), Commonness.none(count)
    )

    alpha = tilted.alpha.mean
    old = priors.at(alpha)
    seen_on_alpha, _ = selection.by_alpha(old, priors.slope)
    with_alpha = (tilted.on_alpha - seen_on_alpha) * tilted.alpha.covariance[:, 0]
    pull = matvec(inverses(old.covariance), with_alpha).sum(axis=0) / z.alpha_sd  # eq. 9.12
    posterior = tilted.beyond(priors.slope)
    new = Normals.standard(count, size)
    slope = np.zeros(size)
    for name, span in block_spans(model).items():
        commonness = Commonness(z.standardised(alpha), pull[None, span])
        new.mean[:, span], new.covariance[:, span, span] = _next_prior(
            blocks[name], posterior.along(span), old.along(span), selection.likelihood.along(span), commonness
        )
        slope[span] = blocks[name].slope / z.alpha_sd
    _, of_log_chance = selection.by_alpha(new, slope)
    return Priors(score, Normals(new.mean - alpha * slope, new.covariance), slope, -of_log_chance)


def _movement(new: Tilted, old: Tilted) -> float:
    """The root mean square over species, in the direction where it is largest."""
    pairs = [(new.score, old.score), (new.responses, old.responses)]
    squares = [np.mean((a.mean - b.mean) ** 2 / diagonals(a.covariance), axis=0) for a, b in pairs]
    return float(np.sqrt(np.concatenate(squares).max()))


def fit_relatives(
    model: Model, posteriors: Posteriors, profiles: Profiles, relatedness: Relatedness, traits: Traits
) -> RelativesFit:
    """`posteriors` and `profiles` are the species', under the community's two-parameter law."""
    units = Standardisation.of(model)
    posteriors, profiles = _under_shape(model, posteriors, profiles)
    z = NormalScores.among(profiles)
    records = Records.of(posteriors, profiles, units, z)
    x = model.rows.x[:, units.columns]
    knots = np.linspace(z.alphas[0], z.alphas[-1], DETECTION_KNOTS)
    seen = chances(model, knots, model.searched, seen=True)

    least_sds = LEAST_RESPONSE_SD / np.sqrt(np.maximum(np.mean(x**2, axis=0), 1))
    blocks = {"commonness": Block(relatedness, traits, np.eye(1), np.zeros(1))}
    for name, span in block_spans(model).items():
        blocks[name] = Block(relatedness, traits, units.root[span, span], least_sds[span])

    priors = Priors.community(len(posteriors), len(units.columns))
    tilted = records.tilted(priors)
    for _ in range(MAX_ROUNDS):
        selection = Selection.at(seen, knots, Profiles(records.alphas, tilted.weights).on(knots))
        priors = _next_priors(model, blocks, priors, tilted, selection, z)
        previous = tilted
        tilted = records.tilted(priors)
        change = max(block.change for block in blocks.values())
        converged = _movement(tilted, previous) < TOLERANCE and change < EFFECT_TOLERANCE
        if converged:
            break

    species = with_moments(posteriors, units, tilted)
    if model.intensity.shape.is_learned:
        _, species = skew.shaped(
            species, Profiles(records.alphas, tilted.weights), Shape.none(), model.latent_sd
        )
    return RelativesFit(species, z, blocks, profiles, seen, converged)
