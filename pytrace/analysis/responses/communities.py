"""Groups of species that respond alike to the covariates."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pytrace.analysis.responses.guides import Guides
from pytrace.analysis.responses.likelihoods import (
    Directions,
    likelihoods_of,
    posteriors_of,
    prior_if_seen,
    response_columns,
)
from pytrace.analysis.responses.mixture import Mixture, best_mixture, fit_mixture
from pytrace.analysis.responses.modes import Groups, separate_groups
from pytrace.engine.model.fitted import Model
from pytrace.engine.relatives.messages import Normals
from pytrace.errors import InputError, advise
from pytrace.numerics.arrays import TINY, Floats
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.support.arguments import whole

MAX_COMPONENTS = 10
"""The most that are tried, and so the most communities that are found when k is not given."""
MAX_K = 20


class _Grouping(NamedTuple):
    mixture: Mixture
    groups: Groups
    separate: int
    """The number of groups that have gaps between them."""


def _grouping(
    model: Model, guides: Guides, directions: Directions, estimates: Normals, k: int | None, seed: int
) -> _Grouping:
    """From the guides' estimates."""
    rng = np.random.default_rng(seed)
    mixture = best_mixture(estimates, min(MAX_COMPONENTS, len(guides.species)), rng)

    def chance(points: Floats) -> Floats:
        responses, covariance = directions.lift(points, mixture.covariance)
        return guides.chance(model, response_columns(model.predictor), responses, covariance)

    groups = separate_groups(mixture, estimates, chance)
    if k is None or k == len(groups):
        return _Grouping(mixture, groups, len(groups))
    with_k = fit_mixture(estimates, k, rng, mixture).mixture
    return _Grouping(with_k, [[component] for component in range(k)], len(groups))


def _summed_responses(
    posteriors: Normals, directions: Directions, mixture: Mixture, estimates: Normals
) -> Floats:
    """(component, response): summed over the species by their membership, each as if it belonged there. Eq. 16.11."""
    _, membership, precision = mixture.expectation(estimates)
    projected = directions.project(posteriors)
    regression = posteriors.covariance @ directions.loadings @ np.linalg.inv(projected.covariance)
    sums = []
    for mean, members in zip(mixture.means, membership.T, strict=True):
        within = mean + np.einsum("ja,jab->jb", estimates.mean - mean, precision) @ mixture.covariance
        sums.append(
            members @ (posteriors.mean + np.einsum("jra,ja->jr", regression, within - projected.mean))
        )
    return np.array(sums)


def communities(record: Record, k: int | None, seed: int | None) -> xr.Dataset:
    """See `Fit.communities`."""
    model = record.model
    design_size = model.predictor.design_size
    if design_size == 1:
        raise InputError(
            "Communities are species that respond alike to covariates, and the formula has none."
        )
    if k is not None:
        k = whole("k", k, 1, min(MAX_K, len(record.species)))
    seed = record.seed_or(seed)
    guides = Guides.among(record.occurrences)
    with workers() as team:
        posteriors = posteriors_of(record, team)
        directions = Directions.among(posteriors.of(guides.species))
        prior = prior_if_seen(model, team)
        estimates = likelihoods_of(directions.project(posteriors), directions.project(prior))
        mixture, groups, separate = _grouping(
            model, guides, directions, estimates.of(guides.species), k, seed
        )

        mixture = mixture.reweighted(estimates)
        is_in = np.array([np.isin(np.arange(len(mixture)), group) for group in groups], float)
        membership = mixture.expectation(estimates).membership @ is_in.T
        sizes = membership.sum(axis=0)
        sums = is_in @ _summed_responses(posteriors, directions, mixture, estimates)
        response = sums / (sizes[:, None] + TINY)
    if k is not None and k > separate:
        advise(
            f"The species fall into {separate} separate group{'s' * (separate > 1)}, so some of the {k} communities "
            "only divide a continuum. Leave k out to have it chosen from the data."
        )

    order = np.argsort(-sizes, kind="stable")
    slopes = response[order, : design_size - 1] + model.shared.law.shift_mean[1:]
    design_matrix, _ = record.design.rows(record.covariates)
    return xr.Dataset(
        {
            "membership": (
                ("species", "community"),
                membership[:, order] / membership.sum(axis=1, keepdims=True),
                {"long_name": "probability that the species belongs to the community"},
            ),
            "response": (
                ("community", "covariate"),
                slopes @ record.scaling.matrix[1:, 1:].T,
                {"long_name": "members' mean response to one unit of the design column, on the probit scale"},
            ),
            "covariate_sd": (
                "covariate",
                design_matrix[:, 1:].std(axis=0),
                {"long_name": "standard deviation of the design column among the samples"},
            ),
        },
        coords={
            "species": record.species,
            "community": np.arange(1, len(groups) + 1),
            "covariate": np.array(record.design.names[1:], dtype=object),
        },
        attrs={
            "title": "communities of species that respond alike",
            "separate_groups": separate,
            "note": "Only species that were found are grouped.",
        },
    )
