"""What some of a new sample's species tell of its effect and its factor scores, and so of its other species."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from pytrace.engine.model.fitted import Model
from pytrace.engine.prediction.occurrence import Setting, moments
from pytrace.numerics.arrays import Signs, spans


def conditioned(model: Model, setting: Setting, signs: Signs) -> Setting:
    """`signs` is (sample, species). Each sample's posterior is normal about its mode."""
    used, factors = np.flatnonzero(signs.any(axis=0)), model.factor_columns
    loadings = np.column_stack([np.ones(len(used)), model.mean[used][:, factors]])
    variances = np.column_stack([np.full(len(setting), model.law.variance), setting.hidden])
    means, remaining, covariance = np.zeros(variances.shape), variances.copy(), model.spread(used)[0]
    for span in spans(len(setting), 2**20 // max(len(used), 1)):
        centre, spread = moments(model, setting[span], used, covariance)
        reach = signs[span][:, used] / np.sqrt(spread - variances[span] @ loadings.T**2)
        root, scores = np.sqrt(variances[span]), np.zeros(variances[span].shape)
        for _ in range(100):
            z = reach * (centre + (root * scores) @ loadings.T)
            ratio = np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
            curvature = np.einsum(
                "ij,ja,jb->iab", reach**2 * ratio * (z + ratio), loadings, loadings, optimize=True
            )
            inverse = np.linalg.inv(root[:, :, None] * curvature * root[:, None, :] + np.eye(root.shape[1]))
            step = np.einsum("iab,ib->ia", inverse, root * ((reach * ratio) @ loadings) - scores)
            scores += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / 2)
            means[span], remaining[span] = root * scores, variances[span] * np.diagonal(inverse, 0, 1, 2)
            if np.abs(step).max() < 1e-8:
                break
    x, rows = setting.rows.x.copy(), setting.rows
    x[:, factors] += means[:, 1:]
    rows = replace(
        rows, x=x, offset=rows.offset + means[:, 0], noise=rows.noise - (variances - remaining).sum(axis=1)
    )
    return replace(
        setting,
        rows=rows,
        own_variance=remaining[:, 0],
        effect_variance=remaining[:, 0],
        hidden=remaining[:, 1:],
    )
