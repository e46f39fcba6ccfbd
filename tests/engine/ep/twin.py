"""The EP kernel in plain NumPy: one pattern at a time, with no update cleverer than a matrix inverse."""

import numpy as np
from scipy.special import log_ndtr
from scipy.stats import norm


def log_integral(precision, shift):
    """Of exp(shift'b - b'precision b / 2)."""
    volume = len(shift) * np.log(2 * np.pi) - np.linalg.slogdet(precision)[1]
    return (volume + shift @ np.linalg.solve(precision, shift)) / 2


def expectation_propagation(signs, rows, intensity, sweeps=40):
    """The log evidence, mean and covariance, and the log evidence's slope by each offset."""
    x = rows.x
    count = len(signs)
    site_precision = 0.1 * np.abs(signs)
    site_shift, constants, slopes = np.zeros((3, count))

    def posterior():
        return intensity.precision + (x.T * site_precision) @ x, intensity.shift + x.T @ site_shift

    for i in np.tile(np.flatnonzero(signs), sweeps):
        site_precision[i] = site_shift[i] = 0
        precision, shift = posterior()
        mean = x[i] @ np.linalg.solve(precision, shift)
        variance = x[i] @ np.linalg.solve(precision, x[i])
        scale = np.sqrt(rows.noise[i] + variance)
        z = signs[i] * (mean + rows.offset[i]) / scale
        ratio = np.exp(norm._logpdf(z) - log_ndtr(z))
        slopes[i] = signs[i] * ratio / scale
        tilted_mean = mean + variance * slopes[i]
        tilted_variance = variance - variance**2 * ratio * (z + ratio) / scale**2
        site_precision[i] = 1 / tilted_variance - 1 / variance
        site_shift[i] = tilted_mean / tilted_variance - mean / variance
        constants[i] = log_ndtr(z) - log_integral(*posterior()) + log_integral(precision, shift)
    precision, shift = posterior()
    log_evidence = intensity.log_scale + constants.sum() + log_integral(precision, shift)
    return log_evidence, np.linalg.solve(precision, shift), np.linalg.inv(precision), slopes
