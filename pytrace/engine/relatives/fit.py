"""Expectation propagation between the species' records and the regressions on traits and relatives (eq. 9.5)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep import skew
from pytrace.engine.model.commonness import Profiles, Shape
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.relatives.block import Block, Learned, Traits
from pytrace.engine.relatives.detection import Chances, chances
from pytrace.engine.relatives.messages import Messages, Normals
from pytrace.engine.relatives.regression import Layout
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.engine.relatives.species import NormalScores, Records, Standardisation, Tilted, with_moments
from pytrace.numerics.arrays import diagonals

DETECTION_KNOTS = 24
"""Values of alpha, about 0.3 apart."""
LEAST_RESPONSE_SD = 0.1
"""On the probit scale: about the largest spread of responses that a small survey can miss."""
MAX_ROUNDS = 10
TOLERANCE = 0.05
"""Rounds stop when the species' posterior means move by less than this, in their standard deviations."""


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


def _next_prior(block: Block, posterior: Normals, prior: Normals, selection: Messages) -> Normals:
    """The posterior over the prior is the likelihood. Over that of being seen too, it must not curve upwards."""
    likelihood = posterior.as_messages().over(prior.as_messages())
    given_seen = likelihood.over(selection).concave(posterior.mean)
    return block.update(given_seen.times(selection), selection)


def _movement(new: Tilted, old: Tilted) -> float:
    """The root mean square over species, in the direction where it is largest."""
    pairs = [(new.score, old.score), (new.responses, old.responses)]
    squares = [np.mean((a.mean - b.mean) ** 2 / diagonals(a.covariance), axis=0) for a, b in pairs]
    return float(np.sqrt(np.concatenate(squares).max()))


def fit_relatives(
    model: Model, posteriors: Posteriors, profiles: Profiles, relatedness: Relatedness, traits: Traits
) -> RelativesFit:
    """`posteriors` and `profiles` are the species', under the community's two-parameter law."""
    count = len(posteriors)
    units = Standardisation.of(model)
    posteriors, profiles = _under_shape(model, posteriors, profiles)
    z = NormalScores.among(profiles)
    records = Records.of(posteriors, profiles, units, z)
    x = model.rows.x[:, units.columns]
    knots = np.linspace(z.alphas[0], z.alphas[-1], DETECTION_KNOTS)
    seen = chances(model, x @ units.root, knots, model.searched, seen=True)

    layout = Layout(relatedness, traits.design(count))
    least_sds = LEAST_RESPONSE_SD / np.sqrt(np.maximum(np.mean(x**2, axis=0), 1))
    spans = block_spans(model)
    blocks = {
        name: Block(layout, traits, units.root[span, span], least_sds[span]) for name, span in spans.items()
    }
    commonness = Block(layout, traits, np.eye(1), np.zeros(1))

    score_prior = Normals.standard(count, 1)
    prior = Normals.standard(count, len(units.columns))
    tilted = records.tilted(score_prior, prior)
    for _ in range(MAX_ROUNDS):
        score_prior = _next_prior(commonness, tilted.score, score_prior, Messages.flat(count, 1))
        selection = seen.likelihoods.mixed(Profiles(records.alphas, tilted.weights).on(knots))
        for name, span in spans.items():
            prior.mean[:, span], prior.covariance[:, span, span] = _next_prior(
                blocks[name], tilted.responses.along(span), prior.along(span), selection.along(span)
            )
        previous = tilted
        tilted = records.tilted(score_prior, prior)
        converged = _movement(tilted, previous) < TOLERANCE
        if converged:
            break

    species = with_moments(posteriors, units, tilted)
    if model.intensity.shape.is_learned:
        _, species = skew.shaped(
            species, Profiles(records.alphas, tilted.weights), Shape.none(), model.latent_sd
        )
    return RelativesFit(species, z, {"commonness": commonness, **blocks}, profiles, seen, converged)
