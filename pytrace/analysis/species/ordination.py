"""What the latent factors say: where samples and species lie, and which species go together."""

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats, Ints, spans
from pytrace.record.record import Record


def _with_factors(record: Record) -> Model:
    if not len(record.model.structure.factor_level):
        raise InputError("This fit has no latent factors. Fit it again with factors=2.")
    return record.model


def ordination(record: Record) -> xr.Dataset:
    model = _with_factors(record)
    scores, loadings, names = (
        model.x[:, model.factor_columns].copy(),
        model.mean[:, model.factor_columns].copy(),
        [],
    )
    for level in dict.fromkeys(model.structure.factor_level.tolist()):
        own = np.flatnonzero(model.structure.factor_level == level)
        # The principal axes of scores @ loadings', with scores of unit variance.
        (left, inner), (right, outer) = np.linalg.qr(scores[:, own]), np.linalg.qr(loadings[:, own])
        turn, sizes, back = np.linalg.svd(inner @ outer.T)
        signs = np.where(np.sum((right @ back.T) ** 3, axis=0) < 0, -1, 1)
        scores[:, own], loadings[:, own] = (
            left @ turn * signs * np.sqrt(len(left)),
            right @ back.T * signs * sizes / np.sqrt(len(left)),
        )
        names += [
            f"{'factor' if level < 0 else record.design.levels[level].name} {k + 1}" for k in range(len(own))
        ]
    variables = {"scores": (("sample", "factor"), scores), "loadings": (("species", "factor"), loadings)}
    return xr.Dataset(
        variables,
        {"sample": record.samples, "species": record.species, "factor": np.array(names, dtype=object)},
    )


def factor_correlations(record: Record, chosen: Ints, level: float) -> Floats:
    """(5, species, species), as for the other priors. The mean of positive definite matrices is positive definite."""
    model, factors = _with_factors(record), record.model.factor_columns
    normals = generator(0, Stream.FACTORS).standard_normal((len(model.hidden.factor_variance), 200))
    normals = np.hstack([normals, -normals])
    normals = np.linalg.solve(np.linalg.cholesky(normals @ normals.T / 400), normals)
    means, squares = [], []
    for some in (chosen[span] for span in spans(len(chosen), 1024)):
        drawn = (
            model.mean[some][:, factors, None]
            + np.linalg.cholesky(model.covariance[some][:, factors, factors]) @ normals
        )
        drawn *= np.sqrt(model.hidden.factor_variance)[:, None]
        drawn /= np.sqrt(1 + np.sum(drawn**2, axis=1, keepdims=True))
        means.append(drawn.mean(axis=2))
        squares.append((drawn @ drawn.transpose(0, 2, 1)).reshape(len(some), -1) / 400)
    mean, square = np.vstack(means), np.vstack(squares)
    estimate = mean @ mean.T
    sd = np.sqrt(np.maximum(square @ square.T - estimate**2, 1e-300))
    reach = ndtri((1 + level) / 2) * sd
    return np.array(
        [estimate, sd, np.maximum(estimate - reach, -1), np.minimum(estimate + reach, 1), ndtr(estimate / sd)]
    )
