"""Simulated new samples, reduced to what an index needs: their richness, and the species that each pair shares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import ndtr

from pytrace.analysis.diversity.deviations import Deviations, OwnNoise
from pytrace.analysis.diversity.unseen import Unseen
from pytrace.engine.discovery.forecast import MAX_POISSON_MEAN
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.terms import Predictor
from pytrace.engine.prediction.draws import Draws, Stream, generator
from pytrace.engine.prediction.occurrence import species_spans
from pytrace.engine.prediction.samples import Samples, new_samples, row_variances
from pytrace.numerics.arrays import Flags, Floats, spans
from pytrace.numerics.compiling import kernel
from pytrace.numerics.sampling import stratified_normals
from pytrace.numerics.workers import Workers

CACHED_CELLS = 2**16
"""Species times samples in one block, which then stays in the processor's cache."""
MIN_POOL = 2**12
POOL_PER_SPECIES = 32
"""Normal numbers in the pool that the noise is read from. Few species then read the same run of them."""
MIN_LOG_SD = 1e-3
"""Of the sample effects' variance, which may be known."""


class Overlap(NamedTuple):
    """(sample, other), or arrays that broadcast to that: numbers of species."""

    in_both: Floats
    in_sample: Floats
    in_other: Floats


def _with_unseen(shared: Floats, richness: Floats, unseen: Floats, share: Floats) -> Overlap:
    """The other sample has some of the first one's unseen species, and its own that the first lacks. Eq. 15.5."""
    unseen = unseen.astype(np.float32)
    in_both = unseen[:, None] * share
    total = richness.astype(np.float32) + unseen
    return Overlap(shared.astype(np.float32) + in_both, total[:, None], total - in_both.T + in_both)


@kernel
def _count_shared(present: Flags, shared: NDArray[np.int32]) -> None:
    """Add each species (species, sample) to the lower triangle's count for every pair of samples that has it."""
    found_in = np.empty(present.shape[1], np.uint32)
    for species in present:
        count = 0
        for sample in range(len(species)):
            found_in[count] = sample
            count += species[sample]
        for first in range(count):
            row = shared[found_in[first]]
            for second in range(first + 1):
                row[found_in[second]] += 1


def _scores(roots: list[csr_array], count: int, draws: int, rng: np.random.Generator) -> Floats:
    """(draw, sample, factor)."""
    scores = np.empty((draws, count, len(roots)))
    for k, root in enumerate(roots):
        scores[:, :, k] = (root @ stratified_normals(rng, root.shape[1], draws)).T
    return scores


class _Noise:
    """Runs of standard normals, read from random places in one pool. That is far faster than drawing each."""

    def __init__(self, species: int, width: int, rng: np.random.Generator) -> None:
        size = max(POOL_PER_SPECIES * species, MIN_POOL) + width
        self._runs = sliding_window_view(rng.standard_normal(size, np.float32), width)
        self._rng = rng

    def draw(self, species: int) -> Floats:
        """(species, width). The numbers in a row are independent."""
        return self._runs[self._rng.integers(len(self._runs), size=species)]


@dataclass(frozen=True)
class Community:
    """One draw from the posterior, at the new samples."""

    predictors: Floats
    """(species, sample), in single precision: all that is not drawn afresh."""
    loadings: Floats
    """(species, factor)."""
    effects: Floats
    """(sample): how far the draw moves the shared effect."""
    scores: Floats
    """(sample, factor): and the scores."""
    sample_variance: float
    own_noise: OwnNoise
    unseen_rate: Floats
    """(sample)."""


@dataclass(frozen=True)
class Simulator:
    """Posterior draws of the community, and new samples from each. Eq. 15.2."""

    draws: Draws
    samples: Samples
    deviations: Deviations
    unseen: Unseen
    coefficients: Floats
    """(draw, species, coefficient), in single precision."""
    effects: Floats
    """(draw, sample): the errors of the shared effect's mean."""
    scores: Floats
    """(draw, sample, factor): those of the scores."""
    own_log_sd: Floats
    """(own term): the posterior standard deviation of the log of its variance."""

    @classmethod
    def of(
        cls, draws: Draws, predictor: Predictor, own_log_sd: Floats, unlisted: float, team: Workers
    ) -> "Simulator":
        model = draws.model
        samples = new_samples(model, predictor)
        deviations = Deviations.of(model, predictor, samples)
        coefficients = np.empty((len(draws), *model.species.mean.shape), np.float32)
        for block in species_spans(model, len(draws) * predictor.size):
            coefficients[:, block] = draws.coefficients(block).transpose(2, 0, 1)
        # What a field's columns lack is in `new_unit_root` too, where samples at one place share it.
        offsets = draws.offsets(replace(samples, estimation_variance=np.zeros(len(samples))))
        rng = generator(draws.seed, Stream.FACTORS)
        return cls(
            draws=draws,
            samples=samples,
            deviations=deviations,
            unseen=Unseen.of(model, samples, deviations.noise_covariance(), unlisted, team),
            coefficients=coefficients,
            effects=offsets.T - samples.rows.offset,
            scores=_scores(deviations.uncertain_scores, len(samples), len(draws), rng),
            own_log_sd=own_log_sd,
        )

    @property
    def model(self) -> Model:
        return self.draws.model

    def _blocks(self) -> list[slice]:
        return spans(len(self.model.species), CACHED_CELLS // len(self.samples))

    def _add_known_units(self, predictors: Floats, coefficients: Floats, rng: np.random.Generator) -> None:
        """Each species' effects in the fitted units of the grouped level. Eq. 4.7."""
        unit = self.samples.rows.unit
        if unit is None:
            return
        known = np.flatnonzero(unit < self.model.species.unit_count)
        units, position = np.unique(unit[known], return_inverse=True)
        for block in self._blocks():
            species = self.model.species[block]
            by_b = np.einsum("jua,ja->ju", species.unit_slope[:, units], coefficients[block])
            own = np.sqrt(species.unit_variance[:, units]) * rng.standard_normal(by_b.shape)
            predictors[block, known] += (species.unit_intercept[:, units] - by_b + own)[:, position]

    def community(self, draw: int, rng: np.random.Generator) -> Community:
        rows = self.samples.rows
        factors = self.model.predictor.factor_columns
        coefficients = self.coefficients[draw]
        x = rows.x.astype(np.float32)
        x[:, factors] += self.scores[draw]
        predictors = coefficients @ x.T
        predictors += (rows.offset + self.effects[draw]).astype(np.float32)
        self._add_known_units(predictors, coefficients, rng)
        law = self.model.shared.law
        shape = max(law.log_variance_sd, MIN_LOG_SD) ** -2
        return Community(
            predictors=predictors,
            loadings=coefficients[:, factors],
            effects=self.effects[draw],
            scores=self.scores[draw],
            sample_variance=law.sample_variance * rng.gamma(shape) / shape,
            own_noise=self.deviations.own_noise(rng.lognormal(0, self.own_log_sd)),
            unseen_rate=self.unseen.drawn_rate(self.draws.errors[draw], rng.standard_normal()),
        )

    def mean_overlap(self, community: Community) -> Overlap:
        """Of independent samples with the community's mean probabilities. It shows how the draws differ."""
        count = len(self.samples)
        of_scores = np.zeros((len(self.deviations.fresh_scores), count), np.float32)
        for k, root in enumerate(self.deviations.fresh_scores):
            of_scores[k] = row_variances(root)
        noise = (1 + self.samples.shared_noise + self.deviations.own_variance).astype(np.float32)
        shared = np.zeros((count, count))
        richness = np.zeros(count)
        for block in spans(len(self.model.species), max(count, CACHED_CELLS // count)):
            variance = noise + community.loadings[block] ** 2 @ of_scores if len(of_scores) else noise
            # Products of smaller chances would be denormal numbers, which are slow.
            chance = ndtr(np.maximum(community.predictors[block] / np.sqrt(variance), -8))
            shared += chance.T @ chance
            richness += chance.sum(axis=0)
        rate = community.unseen_rate * np.exp(self.unseen.rates.slope * community.effects)
        return _with_unseen(shared, richness, rate, self.unseen.share(community.effects))

    def overlaps(self, community: Community, replicates: int, rng: np.random.Generator) -> Iterator[Overlap]:
        """Of so many sets of real samples from the community."""
        count = len(self.samples)
        unit_root = self.samples.new_unit_root
        effects = np.sqrt(community.sample_variance) * stratified_normals(rng, count, replicates)
        effects += unit_root @ stratified_normals(rng, unit_root.shape[1], replicates)
        scores = _scores(self.deviations.fresh_scores, count, replicates, rng)
        own_sd = community.own_noise.sd.astype(np.float32)
        own_root = community.own_noise.root.astype(np.float32)
        noise = _Noise(len(self.model.species), count + own_root.shape[1], rng)

        for effect, score in zip(effects.T, scores, strict=True):
            lower = np.zeros((count, count), np.int32)
            threshold = -effect.astype(np.float32)
            by_loading = score.T.astype(np.float32)
            for block in self._blocks():
                normals = noise.draw(block.stop - block.start)
                latent = community.predictors[block] + own_sd * normals[:, :count]
                if own_root.nnz:
                    latent += (own_root @ normals[:, count:].T).T
                if by_loading.any():
                    latent += np.dot(community.loadings[block], by_loading)
                _count_shared(latent > threshold, lower)  # eq. 1.1
            whole_effect = community.effects + effect
            rate = community.unseen_rate * self.unseen.multiplier(whole_effect, community.scores + score)
            unseen = rng.poisson(np.minimum(rate, MAX_POISSON_MEAN)).astype(float)
            yield _with_unseen(lower + lower.T, np.diagonal(lower), unseen, self.unseen.share(whole_effect))
