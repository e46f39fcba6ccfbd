"""Surveys simulated from the model, with the truth beside them."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr

from pytrace import theory
from pytrace.engine.model.intensity import LEAST_DELTA, Intensity
from pytrace.engine.model.simulation import sample_species
from pytrace.errors import InputError
from pytrace.formula import build_design
from pytrace.numerics.arrays import Floats, Rows
from pytrace.numerics.workers import workers
from pytrace.support.arguments import between, one_of, positive, seed_of, whole
from pytrace.survey import Survey
from pytrace.survey.labels import index_of, is_unlabelled
from pytrace.survey.matrices import Cells, cells_of
from pytrace.survey.survey import MOST_DENSE_CELLS

MOST_PRESENCES = 100_000_000
PAPER_TRUNCATION, PAPER_FACTORS, PAPER_FREEDOM = 500, 50, 10


@dataclass(frozen=True)
class Simulation:
    """A simulated `survey`, and the `truth` behind it.

    `truth` holds `coefficients` (species, covariate), `gamma`, `probability` (sample, species) up to 20
    million cells, and `sample_effect` (sample) or `correlation` (species, partner) where the model has them.
    """

    survey: Survey
    truth: xr.Dataset


def _responses(size: int, nu: ArrayLike, beta_variance: ArrayLike) -> tuple[Floats, Floats]:
    try:
        psi = np.asarray(beta_variance, float)
        psi = psi if psi.ndim == 2 else np.diag(np.broadcast_to(psi, size))
        mean = np.linalg.cholesky(psi) @ np.zeros(size) + np.broadcast_to(np.asarray(nu, float), size)
    except (ValueError, TypeError):
        mean = np.full(1, np.nan)
    if not np.isfinite(mean).all():
        raise InputError(
            f"There are {size} design columns. nu must be one number or one for each, and beta_variance "
            "likewise, above zero, or a positive definite matrix."
        )
    return mean, psi


def _untruncated(
    rows: Rows,
    nu: Floats,
    psi: Floats,
    gamma: float,
    kappa: float,
    delta: float,
    variance: float,
    rng: np.random.Generator,
) -> tuple[Floats, Any, dict[str, Any]]:
    if (
        variance < 0
        or delta < 0
        or not np.isfinite([variance, delta, kappa]).all()
        or (delta == 0 and kappa <= 0)
    ):
        raise InputError(
            "sample_variance and delta cannot be negative, and with delta = 0 kappa must be positive."
        )
    delta, precision = max(delta, LEAST_DELTA), np.pad(np.linalg.inv(psi), (1, 0))
    precision[0, 0] = delta
    shape = Intensity(0.0, np.append(-kappa - 2 * delta, precision[1:, 1:] @ nu), precision)
    centre = Rows(np.eye(1, len(precision)), np.zeros(1), np.array([1 + variance]))
    intensity = Intensity(math.log(gamma) - float(shape.log_richness(centre)[0]), shape.shift, precision)
    effects = math.sqrt(variance) * rng.standard_normal(len(rows))
    rows = Rows(rows.x, rows.offset + effects, rows.noise)
    if np.logaddexp.reduce(intensity.log_richness(rows)) > math.log(MOST_PRESENCES):
        raise InputError(
            f"These settings give more than {MOST_PRESENCES:,} presences. Richness grows as exp(x'nu + x'Psi x / 2): "
            "centre and scale the covariates, or lower gamma or beta_variance."
        )
    coefficients, presences = sample_species(rows, intensity, rng)
    if not len(coefficients):
        raise InputError("No species turned up in any sample. Raise gamma or n_samples.")
    truth: dict[str, Any] = {
        "kappa": kappa,
        "delta": delta * (delta > LEAST_DELTA),
        "sample_variance": variance,
    }
    truth["sample_effect"] = ("sample", effects)
    if len(rows) * len(coefficients) <= MOST_DENSE_CELLS:
        truth["probability"] = (("sample", "species"), ndtr(rows.x @ coefficients.T + rows.offset[:, None]))
    return coefficients, presences, truth


def _truncated(
    rows: Rows,
    nu: Floats,
    psi: Floats,
    gamma: float,
    p: int,
    scenario: str,
    rho: float | None,
    rng: np.random.Generator,
) -> tuple[Floats, Any, dict[str, Any]]:
    if max(len(rows), p) * p > 10 * MOST_DENSE_CELLS:
        raise InputError(
            f"truncation={p:,} is too large to simulate with its correlation matrix: leave it out."
        )
    alpha = rng.normal(theory.mu_p(gamma, p), theory.tau_p(p), p)
    coefficients = np.column_stack(
        [alpha, nu + rng.standard_normal((p, len(nu))) @ np.linalg.cholesky(psi).T]
    )
    truth: dict[str, Any] = {}
    if scenario == "common":
        truth["rho"] = rho = rng.uniform(0, 0.8) if rho is None else between("rho", rho, -1e-12, 1)
        loadings = np.full((p, 1), math.sqrt(max(rho, 0) / (1 - rho)))
    else:
        loadings = rng.standard_normal((p, 0 if scenario == "independent" else PAPER_FACTORS))
    scale = np.sqrt(1 + np.sum(loadings**2, axis=1))  # Lambda Lambda' + I, rescaled to a correlation matrix
    noise = (
        rng.standard_normal((len(rows), loadings.shape[1])) @ loadings.T + rng.standard_normal((len(rows), p))
    ) / scale
    predictors = rows.x @ coefficients.T + rows.offset[:, None]
    if scenario == "t":
        noise /= np.sqrt(rng.chisquare(PAPER_FREEDOM, (len(rows), 1)) / PAPER_FREEDOM)
    truth["probability"] = (
        ("sample", "species"),
        stdtr(PAPER_FREEDOM, predictors) if scenario == "t" else ndtr(predictors),
    )
    truth["correlation"] = (
        ("species", "partner"),
        (loadings @ loadings.T + np.eye(p)) / np.outer(scale, scale),
    )
    return coefficients, predictors + noise > 0, truth


def simulate(
    n_samples: int,
    *,
    covariates: int | pd.DataFrame = 0,
    formula: str = "~ .",
    gamma: float = 20.0,
    nu: ArrayLike = 0.0,
    beta_variance: ArrayLike | None = None,
    kappa: float = 1.0,
    delta: float = 0.0,
    sample_variance: float = 0.0,
    scenario: Literal["independent", "factor", "t", "common"] | None = None,
    truncation: int | None = None,
    rho: float | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate a survey: from the untruncated model, or with `scenario` or `truncation` from the paper's.

    Args:
        n_samples: The number of samples.
        covariates: How many standard normal covariates to make (x1, x2, ...), or a table of your own.
        formula: How the covariates enter. Design columns are used as they are, not standardised.
        gamma: The expected number of species in a sample whose design columns are all zero.
        nu: The mean of the species' responses.
        beta_variance: Their variance or covariance matrix: by default 0.1, and 1 in the paper's model.
        kappa, delta: The shape of the untruncated model's tail. The defaults are the paper's limit.
        sample_variance: The variance of the untruncated model's sample effects.
        scenario: The dependence among species in the paper's simulation study: 50 latent factors; the same
            with t noise on 10 degrees of freedom; a common correlation; or none.
        truncation: The number of species, p, found or not. With a scenario the default is 500.
        rho: The common correlation. By default it is drawn from (0, 0.8).
        seed: Makes the simulation repeatable.

    >>> simulate(30, covariates=2, seed=1).truth["coefficients"].dims
    ('species', 'covariate')
    """
    count, gamma, rng = (
        whole("n_samples", n_samples, most=10**6),
        positive("gamma", gamma),
        np.random.default_rng(seed_of(seed)),
    )
    one_of("scenario", scenario, ("independent", "factor", "t", "common", None))
    scenario = "common" if scenario is None and rho is not None else scenario
    is_truncated = scenario is not None or truncation is not None
    if (is_truncated and (kappa, delta, sample_variance) != (1, 0, 0)) or (
        rho is not None and scenario != "common"
    ):
        raise InputError(
            "kappa, delta and sample_variance belong to the untruncated model, and rho to scenario='common'."
        )
    if not isinstance(covariates, pd.DataFrame):
        values = rng.standard_normal((whole("covariates", covariates, least=0, most=199), count))
        covariates = pd.DataFrame(
            {f"x{k}": column for k, column in enumerate(values, 1)}, index=pd.RangeIndex(count)
        )
    if len(covariates) != count:
        raise InputError(f"n_samples is {count:,}, but the table of covariates has {len(covariates):,} rows.")
    ids = (
        (f"s{k + 1:0{len(str(count))}}" for k in range(count))
        if is_unlabelled(covariates.index)
        else covariates.index
    )
    table = covariates.set_axis(index_of(ids, "sample"))
    design = build_design(formula if len(table.columns) or formula != "~ ." else "~ 1", table)
    if not design.has_intercept:
        raise InputError(
            "The model needs each species' intercept: remove the '- 1' or '0 +' from the formula."
        )
    rows = Rows(*design.rows(table), np.ones(count))
    mean, psi = _responses(
        len(design.names) - 1, nu, (1.0 if is_truncated else 0.1) if beta_variance is None else beta_variance
    )
    with workers(1):
        if is_truncated:
            p = whole("truncation", PAPER_TRUNCATION if truncation is None else truncation, least=2)
            coefficients, presences, truth = _truncated(
                rows, mean, psi, gamma, p, scenario or "independent", rho, rng
            )
        else:
            coefficients, presences, truth = _untruncated(
                rows, mean, psi, gamma, kappa, delta, sample_variance, rng
            )
    species = index_of((f"sp{k + 1}" for k in range(len(coefficients))), "species")
    coords: dict[str, Any] = {
        "sample": table.index,
        "species": species,
        "covariate": np.array(design.names, dtype=object),
    }
    coords |= {"partner": species.to_numpy()} if "correlation" in truth else {}
    truth |= {"coefficients": (("species", "covariate"), coefficients), "gamma": gamma}
    return Simulation(
        Survey(Cells(cells_of(presences).values, table.index, species), table), xr.Dataset(truth, coords)
    )
