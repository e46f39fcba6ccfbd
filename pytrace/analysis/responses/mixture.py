"""A mixture of normal laws with one covariance, fitted to estimates whose errors are known. Eq. 16.7.

scikit-learn's mixtures take exact points. Here a rare species' error is larger than the whole cloud.
The units are those in which the species' responses have the covariance I.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pytrace.engine.relatives.messages import Normals
from pytrace.numerics.arrays import Floats, matvec

# Weak priors, which keep an empty component in the cloud and the covariance away from zero.
MEAN_PRECISION = 0.1
PRIOR_SPECIES = 1.0

STARTS = 3
SHORT_RUN = 10
"""Iterations from each start. Only the best goes on."""
MAX_ITERATIONS = 150
TOLERANCE = 0.02
"""EM stops when an iteration gains less log likelihood. A choice between mixtures turns on several units."""
K_MEANS_STEPS = 10
PATIENCE = 2
"""Components are added until this many in a row have not lowered BIC."""


class Expectation(NamedTuple):
    log_likelihood: float
    membership: Floats
    """(species, component)."""
    precision: Floats
    """(species, direction, direction): of an estimate about its component's mean."""


@dataclass(frozen=True)
class Mixture:
    weights: Floats
    means: Floats
    """(component, direction)."""
    covariance: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def expectation(self, estimates: Normals) -> Expectation:
        total = self.covariance + estimates.covariance
        precision = np.linalg.inv(total)
        residuals = estimates.mean[:, None] - self.means
        logs = np.log(self.weights) - np.sum((residuals @ precision) * residuals, axis=2) / 2
        largest = logs.max(axis=1)
        densities = np.exp(logs - largest[:, None])
        sums = densities.sum(axis=1)
        log_likelihood = np.sum(largest + np.log(sums) - np.linalg.slogdet(total)[1] / 2)
        return Expectation(float(log_likelihood), densities / sums[:, None], precision)

    def maximised(self, estimates: Normals, expected: Expectation) -> "Mixture":
        """The means by generalised least squares, and then the covariance by a step of EM."""
        _, membership, precision = expected
        count, size = estimates.mean.shape
        information = np.tensordot(membership, precision, (0, 0)) + MEAN_PRECISION * np.eye(size)
        shifts = membership.T @ matvec(precision, estimates.mean)
        means = np.linalg.solve(information, shifts[..., None])[..., 0]
        scores = ((estimates.mean[:, None] - means) @ precision).reshape(-1, size)
        excess = (scores * membership.reshape(-1, 1)).T @ scores - precision.sum(axis=0)
        scatter = count * self.covariance + self.covariance @ excess @ self.covariance
        covariance = (scatter + PRIOR_SPECIES * np.eye(size) / len(self) ** 2) / (count + PRIOR_SPECIES)
        return Mixture(_shares(membership), means, (covariance + covariance.T) / 2)

    def reweighted(self, estimates: Normals) -> "Mixture":
        """With the components' shares among these species."""
        densities = self.expectation(estimates).membership / self.weights
        weights = self.weights
        for _ in range(MAX_ITERATIONS):
            weights = _shares(densities * weights / (densities @ weights)[:, None])
        return replace(self, weights=weights)


class Fitted(NamedTuple):
    mixture: Mixture
    log_likelihood: float


def _shares(membership: Floats) -> Floats:
    counts = membership.sum(axis=0) + PRIOR_SPECIES
    return np.asarray(counts / counts.sum())


def _run_em(mixture: Mixture, estimates: Normals, iterations: int) -> Fitted:
    expected = mixture.expectation(estimates)
    for _ in range(iterations):
        previous = expected.log_likelihood
        mixture = mixture.maximised(estimates, expected)
        expected = mixture.expectation(estimates)
        if abs(expected.log_likelihood - previous) < TOLERANCE:
            break
    return Fitted(mixture, expected.log_likelihood)


def _from_partition(points: Floats, membership: Floats) -> Mixture:
    means = membership.T @ points / (membership.sum(axis=0) + MEAN_PRECISION)[:, None]
    residuals = points - membership @ means
    floor = np.eye(points.shape[1]) / membership.shape[1] ** 2 / 10
    return Mixture(_shares(membership), means, residuals.T @ residuals / len(points) + floor)


def _k_means(points: Floats, k: int, rng: np.random.Generator) -> Floats:
    """(species, cluster): indicators, from the seeds of k-means++. SciPy's warns of, or refuses, equal points."""
    centres = points[[rng.integers(len(points))]]
    while len(centres) < k:
        distances = np.sum((points[:, None] - centres) ** 2, axis=2).min(axis=1)
        chances = softmax(np.log(distances + np.finfo(float).tiny))
        centres = np.vstack([centres, points[rng.choice(len(points), p=chances)]])
    for _ in range(K_MEANS_STEPS):
        nearest = np.argmax(2 * points @ centres.T - np.sum(centres**2, axis=1), axis=1)
        member = np.eye(k)[nearest]
        centres = member.T @ points / np.maximum(member.sum(axis=0), 1)[:, None]
    return np.asarray(member)


def fit_mixture(
    estimates: Normals, k: int, rng: np.random.Generator, smaller: Mixture | None = None
) -> Fitted:
    """The best of several starts. `smaller`, a fit with fewer components, gives some of them their metric."""
    size = estimates.mean.shape[1]
    posterior_share = np.linalg.inv(np.eye(size) + estimates.covariance)
    points = matvec(posterior_share, estimates.mean)
    if k == 1:
        return _run_em(Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)), estimates, MAX_ITERATIONS)
    # Distances count in units of the errors, or of the spread within the components found so far.
    error = np.eye(size) - posterior_share.mean(axis=0)
    metrics = [error, np.eye(size) if smaller is None else error + smaller.covariance]
    starts = []
    for metric in metrics * STARTS:
        scaled = points @ np.linalg.cholesky(np.linalg.inv(metric))
        starts.append(_from_partition(points, _k_means(scaled, k, rng)))
    tried = [_run_em(start, estimates, SHORT_RUN) for start in starts]
    best = max(tried, key=lambda fitted: fitted.log_likelihood)
    return _run_em(best.mixture, estimates, MAX_ITERATIONS)


def best_mixture(estimates: Normals, most: int, rng: np.random.Generator) -> Mixture:
    """By BIC. It describes the cloud of species, and its components need not be groups."""
    count, size = estimates.mean.shape
    price = (size + 1) * np.log(count) / 2  # of one more mean and weight
    best = latest = fit_mixture(estimates, 1, rng)
    for k in range(2, most + 1):
        latest = fit_mixture(estimates, k, rng, latest.mixture)
        added = k - len(best.mixture)
        if latest.log_likelihood - best.log_likelihood > added * price:
            best = latest
        elif added == PATIENCE:
            break
    return best.mixture
