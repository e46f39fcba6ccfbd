"""Richness along one covariate, and the part of the linear predictor that all species share along it."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pytrace.analysis.gradient import gradient, is_continuous, shown
from pytrace.analysis.newdata import predictor_of
from pytrace.analysis.richness.expected import richness
from pytrace.record.record import Record


def richness_curve(record: Record, covariate: str, points: int, level: float) -> xr.Dataset:
    table = gradient(record, covariate, points, "typical")
    curve = richness(record, table, level, progress=False).drop_vars("unseen")

    # Eq. 1.7, without the shift d, which the species' coefficients include.
    law = record.model.shared.law
    bends = slice(record.model.predictor.design_size, None)
    regressors = law.regressors(predictor_of(record, table))[:, bends]
    shared = regressors @ law.mean[bends]
    half_width = ndtri((1 + level) / 2) * np.linalg.norm(regressors @ law.root[bends], axis=1)
    meaning = {"long_name": "probit effect that all species share, beside their coefficients"}
    curve["shared"] = ("sample", shared, meaning)
    curve["shared_lower"] = ("sample", shared - half_width)
    curve["shared_upper"] = ("sample", shared + half_width)

    values = table[covariate]
    labels = values.to_numpy() if is_continuous(record, covariate) else np.array(shown(values), object)
    dimension = f"{covariate}_value" if covariate in curve.data_vars else covariate
    return curve.assign_coords(sample=labels).rename({"sample": dimension} if dimension != "sample" else {})
