"""A batch of patterns, integrated, with its derivatives weighted and added up (eq. 5.1, 5.3 and 5.4)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytrace.engine.ep.integration import TOLERANCE, Integrals, Thinning, integrate
from pytrace.engine.ep.kernel import Gaussian, Sites
from pytrace.engine.model.commonness import Profiles
from pytrace.engine.model.intensity import Intensity
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.model.rows import Rows
from pytrace.numerics.arrays import Floats, Ints, Signs, diagonals


class Request(NamedTuple):
    """Where to evaluate the evidences."""

    rows: Rows
    intensity: Intensity
    factors: int = 0
    """How many of the last columns of x are factors' scores."""
    is_skewed: bool = True
    loading_penalty: Floats | None = None
    """(factor). Eq. 12.8."""
    tolerance: float = TOLERANCE


class WarmStart(NamedTuple):
    sites: Sites
    offset: Floats
    """(sample): that which the sites were found for."""

    def moved_to(self, offset: Floats) -> Sites:
        """A likelihood depends on eta + offset, so its site slides along eta with it."""
        precision, shift = self.sites
        if not np.array_equal(offset, self.offset):
            shift += precision * (self.offset - offset).astype(precision.dtype)[:, None]
        return self.sites


class BatchTotal(NamedTuple):
    """In a sum, the totals over patterns are relative to the batch's largest evidence."""

    weights: Floats
    log_evidence: Floats
    posteriors: Posteriors
    profiles: Profiles
    unit_variance_slope: Floats
    change: float
    derivatives: Floats
    """(order, 1 + factor, sample): the first and the second, by the offsets and the scores."""
    moments: Floats
    """The total of E b, and below it that of E b b'."""
    samples: Ints | slice


@dataclass(frozen=True)
class Batch:
    """With all that it needs, so that any thread or machine can run it."""

    signs: Signs
    request: Request
    samples: Ints | slice
    """Which of all the samples the signs and the rows are."""
    thinning: Thinning
    weights: Floats
    units: int
    is_sum: bool
    keeps_sites: bool

    def _derivatives(self, found: Integrals, weights: Floats) -> Floats:
        rows, factors = self.request.rows, self.request.factors
        dtype = found.slope.dtype
        weights = weights.astype(dtype)
        posteriors = found.posteriors
        columns = slice(rows.x.shape[1] - factors, None)
        # The offset is like a score whose loading is known to be 1.
        loadings = np.column_stack([np.ones(len(weights)), posteriors.mean[:, columns]])
        squared_loadings = loadings**2
        squared_loadings[:, 1:] += diagonals(posteriors.covariance)[:, columns]
        totals = np.empty((2, 1 + factors, len(rows)))
        totals[0, 0] = found.slope @ weights  # eq. 5.3
        totals[1] = -(squared_loadings.T * weights).astype(dtype) @ found.curvature.T
        if self.is_sum:  # Z'' / Z = (log Z)'' + (log Z)'^2
            totals[1, 0] += found.slope**2 @ weights

        if factors:
            x = rows.x.astype(dtype)
            precision = found.sites.precision[:, : len(weights)].astype(dtype)
            precision[: self.thinning.samples] /= self.thinning.copies  # such a site holds all its copies
            of_units = None if rows.unit is None else posteriors.unit_covariances(columns).astype(dtype)
            with_loadings = np.ascontiguousarray(posteriors.covariance[:, :, columns].T, dtype)
            for k in range(factors):
                covariance = x @ with_loadings[k]  # of each sample's linear predictor with the loading
                if of_units is not None:
                    covariance += of_units[:, :, k].T[rows.unit]
                covariance *= precision
                slope = found.slope * loadings[:, 1 + k].astype(dtype)
                slope -= covariance  # eq. 5.4
                totals[0, 1 + k] = slope @ weights
                if self.is_sum:
                    totals[1, 1 + k] += np.square(slope, out=slope) @ weights
        totals[:, :, : self.thinning.samples] *= self.thinning.copies
        return totals

    def _next_start(self, found: Integrals) -> WarmStart | Gaussian | None:
        if not np.isfinite(found.log_evidence).all():
            return None
        if self.keeps_sites:
            return WarmStart(found.sites, self.request.rows.offset)
        return found.q if self.request.rows.unit is None and not self.thinning.samples else None

    def __call__(self, start: WarmStart | Gaussian | None) -> tuple[BatchTotal, WarmStart | Gaussian | None]:
        rows, intensity, _, is_skewed, loading_penalty, tolerance = self.request
        with np.errstate(all="ignore"):  # a step too far gives NaN, and is taken back
            found = integrate(
                self.signs,
                rows,
                intensity,
                start.moved_to(rows.offset) if isinstance(start, WarmStart) else start,
                tolerance,
                self.units,
                self.thinning,
                is_skewed=is_skewed,
                loading_penalty=loading_penalty,
            )
            weights = self.weights
            if self.is_sum:
                weights = weights * np.exp(found.log_evidence - found.log_evidence.max())
            derivatives = self._derivatives(found, weights)
            mean, covariance = found.posteriors.mean, found.posteriors.covariance
            second_moment = (mean.T * weights) @ mean + covariance.transpose(1, 2, 0) @ weights
        total = BatchTotal(
            weights=self.weights,
            log_evidence=found.log_evidence,
            posteriors=found.posteriors,
            profiles=found.profiles,
            unit_variance_slope=found.unit_variance_slope,
            change=float(found.change.max()),
            derivatives=derivatives,
            moments=np.vstack([weights @ mean, second_moment]),
            samples=self.samples,
        )
        return total, self._next_start(found)
