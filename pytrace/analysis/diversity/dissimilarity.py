"""The expected dissimilarity of the real samples that would be taken at each pair of rows, by simulating them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit, ndtri

from pytrace.analysis.blockwise import check_fits, memory_budget
from pytrace.analysis.diversity.overlap import Overlap, Simulator
from pytrace.analysis.forecasts.rates import unlisted_per_unseen
from pytrace.analysis.interactions import advise_on_extrapolation
from pytrace.analysis.newdata import NewData, ids_of, predictor_of, table_of
from pytrace.analysis.whole_survey import over_whole_survey
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.terms import SAMPLES, Kind, Predictor
from pytrace.engine.prediction.draws import Draws, Stream, generator
from pytrace.errors import advise
from pytrace.numerics.arrays import Floats, Ints, matvec
from pytrace.numerics.workers import Tick, Workers, available_threads, workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, one_of
from pytrace.support.progress import progress_bar

INDICES = {"sorensen": "S\N{LATIN SMALL LETTER O WITH STROKE}rensen", "jaccard": "Jaccard"}
DRAWS = 100
"""From the posterior. Their Monte Carlo error is a tenth of the posterior standard deviation."""
MIN_REPLICATES = 6
MAX_REPLICATES = 40
"""Sets of samples for each draw. A real pair's index varies by about 0.1, which leaves 0.004 to 0.0016."""
SIMULATED_CELLS = 2e9
"""Species times samples times sets: some seconds. It decides the number of sets, between those limits."""
BYTES_PER_PAIR = 220
"""For each cell of the matrix: of the sums or the result, and as many again of a thread's work arrays."""
MIN_SPECIES = np.float32(1e-20)
"""A floor for the denominator of a share whose numerator is then zero too."""
SIGNALS = 4
"""Summaries of a draw that a pair's index is regressed on."""
RIDGE = 1e-6
"""Lets the regression ignore a signal that never varies, or that repeats another."""
MIN_SHARE = 1e-12


def partition(overlap: Overlap, index: str) -> Floats:
    """(3, ...): the index, and Baselga's turnover and nestedness. An empty sample is nested in any other. Eq. 15.1."""
    a = overlap.in_both
    fewer = np.maximum(np.minimum(overlap.in_sample, overlap.in_other) - a, 0)
    more = np.maximum(np.maximum(overlap.in_sample, overlap.in_other) - a, 0)
    weighted = 2 * a if index == "sorensen" else a
    total = (fewer + more) / np.maximum(weighted + fewer + more, MIN_SPECIES)
    turnover = 2 * fewer / np.maximum(weighted + 2 * fewer, MIN_SPECIES)
    return np.stack([total, turnover, np.maximum(total - turnover, 0)])


class _Sums(NamedTuple):
    """Over the simulated pairs that hold a species. The last axis is the pair of rows."""

    parts: Floats
    """(4, pair): of the index, its two parts, and 1."""
    squares: Floats
    """(3, pair)."""
    signals: Floats
    """(signal, pair): over the draws, of summaries of the community that need no simulation."""
    signal_products: Floats
    """(signal, signal, pair)."""
    cross_products: Floats
    """(4, signal, pair): of each draw's `parts` and signals."""


def _one_draw(simulator: Simulator, draw: int, index: str, replicates: int) -> tuple[Floats, Floats, Floats]:
    """Its `parts`, `squares` and `signals`."""
    rng = generator(simulator.draws.seed, Stream.NOISE, draw)
    community = simulator.community(draw, rng)
    count = len(simulator.samples)
    sums = np.zeros((7, count, count), np.float32)
    for overlap in simulator.overlaps(community, replicates, rng):
        parts = partition(overlap, index)
        sums[:3] += parts
        sums[3] += overlap.in_sample + overlap.in_other > 0
        sums[4:] += parts**2
    first, second = np.triu_indices(count, 1)
    by_pair = (sums[:, first, second] + sums[:, second, first]) / 2  # each order treats unseen species alike

    mean = simulator.mean_overlap(community)
    log_richness = np.log(np.maximum(mean.in_sample[:, 0], MIN_SPECIES))
    root = community.own_noise.root
    signals = [
        partition(mean, index)[0, first, second],
        log_richness[first] - log_richness[second],
        np.full(len(first), np.sqrt(community.sample_variance), np.float32),
        (root @ root.T).astype(np.float32).toarray()[first, second],
    ]
    return by_pair[:4], by_pair[4:], np.stack(signals)


def _simulate(simulator: Simulator, index: str, team: Workers, tick: Tick) -> _Sums:
    count = len(simulator.samples)
    cells = DRAWS * count * (len(simulator.model.species) + count)
    replicates = int(np.clip(SIMULATED_CELLS / cells, MIN_REPLICATES, MAX_REPLICATES))
    pairs = count * (count - 1) // 2
    sums = _Sums(
        *(np.zeros((*shape, pairs)) for shape in [(4,), (3,), (SIGNALS,), (SIGNALS, SIGNALS), (4, SIGNALS)])
    )
    origin = None
    for parts, squares, signals in team.map(
        lambda draw: _one_draw(simulator, draw, index, replicates), range(DRAWS)
    ):
        origin = signals if origin is None else origin
        signals = (signals - origin).astype(float)  # so that the sums of products keep their precision
        terms = (parts, squares, signals, signals[:, None] * signals, parts[:, None] * signals)
        for total, term in zip(sums, terms, strict=True):
            total += term
        tick(1)
    return sums


class _Moments(NamedTuple):
    """(3, pair): of the index and its two parts."""

    estimate: Floats
    sd: Floats
    pair_sd: Floats


def _explained_variance(sums: _Sums, estimate: Floats, count: Floats) -> Floats:
    """(3, pair): of the draws' means, by a regression on the signals. It leaves out the noise of simulation."""
    mean = sums.signals / DRAWS
    covariance = sums.signal_products / DRAWS - mean[:, None] * mean
    scale = 1 / np.sqrt(np.einsum("aap->ap", covariance) + MIN_SHARE)
    correlation = np.moveaxis(covariance * scale[:, None] * scale, -1, 0)
    inverse = np.linalg.inv(correlation + RIDGE * np.eye(SIGNALS))
    with_residual = (sums.cross_products[:3] - estimate[:, None] * sums.cross_products[3]) * scale / count
    return np.array([np.sum(part.T * matvec(inverse, part.T), axis=1) for part in with_residual])


def _moments(sums: _Sums) -> _Moments:
    """Eq. 15.6."""
    count = np.maximum(sums.parts[3], MIN_SHARE)
    estimate = np.clip(sums.parts[:3] / count, 0, 1)
    pair_variance = np.maximum(sums.squares / count - estimate**2, 0)
    explained = _explained_variance(sums, estimate, count)
    # Chance alone explains one Monte Carlo variance for each signal that varies.
    monte_carlo = pair_variance / np.maximum(count, 1)
    varying = np.sum(np.einsum("aap->ap", sums.signal_products) > DRAWS * MIN_SHARE, axis=0)
    posterior = np.maximum(explained - varying * monte_carlo, 0)
    variance = posterior * (1 + 1 / DRAWS) + monte_carlo

    # Where no pair held a species, the first to do so would have one empty sample.
    estimate[0, sums.parts[3] == 0] = 1
    estimate[1] = np.minimum(estimate[1], estimate[0])
    estimate[2] = estimate[0] - estimate[1]
    return _Moments(estimate, np.sqrt(variance), np.sqrt(pair_variance))


def _representatives(predictor: Predictor) -> tuple[Ints, Ints]:
    """Of rows that the model cannot tell apart, two are enough. Those rows; and each row's place among them."""
    bases = [term.basis.matrix.toarray() for term in predictor.terms if term.name != SAMPLES]
    rows = np.column_stack([predictor.x, predictor.offset, *bases])
    _, first, kind, sizes = np.unique(
        rows, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    copies = np.minimum(sizes, 2)
    return np.repeat(first, copies), (np.cumsum(copies) - copies)[kind.ravel()]


def _matrix(by_pair: Floats, count: int, place: Ints) -> Floats:
    """(sample, other), from the pairs of the `count` representatives."""
    upper = np.zeros((count, count))
    upper[np.triu_indices(count, 1)] = by_pair
    first = np.minimum(place[:, None], place)
    second = np.maximum(place[:, None], place)
    matrix = upper[first, np.minimum(second + (first == second), count - 1)]  # one of a kind meets its copy
    np.fill_diagonal(matrix, 0)
    return np.asarray(matrix)


def _interval(estimate: Floats, sd: Floats, z: float) -> tuple[Floats, Floats]:
    """Normal on the logit scale."""
    share = np.clip(estimate, MIN_SHARE, 1 - MIN_SHARE)
    half_width = z * sd / (share * (1 - share))
    lower = expit(logit(share) - half_width)
    upper = expit(logit(share) + half_width)
    return np.minimum(lower, estimate), np.maximum(upper, estimate)


def _own_log_sd(record: Record) -> Floats:
    """(own term): the posterior standard deviation of the log of a level's variance. A smooth has no new units."""
    names = [term.name for term in record.model.predictor.of_kind(Kind.OWN)]
    if "level_variance" not in record.posterior:
        return np.zeros(len(names))
    variance = record.posterior["level_variance"]
    log_sd = variance.copy(data=np.log(variance.values)).std(("chain", "draw"))
    return np.asarray(log_sd.reindex(level=names, fill_value=0))


def _threads(model: Model, count: int) -> int:
    """At most as many as the memory holds. Each works on a whole draw."""
    for_each = count * (BYTES_PER_PAIR * count + 4 * len(model.species))
    for_all = BYTES_PER_PAIR * count**2 + 4 * DRAWS * model.species.mean.size
    check_fits(
        for_all + for_each,
        f"The dissimilarities of {count:,} samples",
        "Give fewer rows as newdata, such as one for each site or treatment.",
    )
    affordable = int((memory_budget() - for_all) // for_each)
    return min(affordable, available_threads())


def dissimilarity(
    record: Record,
    newdata: NewData | None,
    index: str,
    level: float,
    seed: int | None,
    progress: bool | None,
) -> xr.Dataset:
    one_of("index", index, INDICES)
    z = float(ndtri((1 + between("level", level, 0, 1)) / 2))
    model = record.model
    draws = Draws.fresh(model, record.seed_or(seed), DRAWS)
    table = None if newdata is None else table_of(record.survey, newdata)
    if newdata is None and len(record.unassessed):
        table = pd.concat([record.covariates, record.unassessed])
    ids = record.samples if table is None else ids_of(table)
    threads = _threads(model, len(ids))
    predictor = model.predictor if table is None else predictor_of(record, table)
    if table is not None:
        advise_on_extrapolation(record, table)
    if advice := record.diagnostics.get("richness_advice"):
        advise(advice)

    rows, place = _representatives(predictor)
    with workers(threads) as team, progress_bar(progress, "Dissimilarity", DRAWS, "draws") as tick:
        simulator = Simulator.of(
            draws, predictor[rows].resampled(), _own_log_sd(record), unlisted_per_unseen(record, team), team
        )
        moments = _moments(_simulate(simulator, index, team, tick))
    lower, upper = _interval(moments.estimate, moments.sd, z)

    def matrix(by_pair: Floats) -> Floats:
        return _matrix(by_pair, len(rows), place)

    result = summarised(
        f"expected {INDICES[index]} dissimilarity",
        level,
        {"sample": ids, "other": ids.rename("other")},
        estimate=matrix(moments.estimate[0]),
        sd=matrix(moments.sd[0]),
        lower=matrix(lower[0]),
        upper=matrix(upper[0]),
    )
    further = {
        "turnover": (moments.estimate[1], "the part of the estimate where species replace one another"),
        "turnover_lower": (lower[1], "lower end of its interval"),
        "turnover_upper": (upper[1], "upper end of its interval"),
        "nestedness": (moments.estimate[2], "the part of the estimate where one sample has fewer species"),
        "nestedness_lower": (lower[2], "lower end of its interval"),
        "nestedness_upper": (upper[2], "upper end of its interval"),
        "pair_sd": (moments.pair_sd[0], "standard deviation of the index of one real pair of samples"),
    }
    for name, (by_pair, meaning) in further.items():
        result[name] = (("sample", "other"), matrix(by_pair), {"long_name": meaning})
    if newdata is None:
        result = over_whole_survey(record, result)
    return result.assign_attrs(index=index)
