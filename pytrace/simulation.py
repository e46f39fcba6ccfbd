"""Surveys simulated from the model, with the truth beside them."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr

from pytrace import theory
from pytrace.engine.model.hyperparameters import Responses
from pytrace.engine.model.intensity import ALPHA_ORIGIN, MIN_DELTA, Intensity
from pytrace.engine.model.rows import Rows
from pytrace.engine.model.simulation import simulate_community
from pytrace.errors import InputError
from pytrace.formula import build_design
from pytrace.formula.design import MAX_COLUMNS
from pytrace.numerics.arrays import Floats
from pytrace.numerics.workers import workers
from pytrace.support.arguments import between, one_of, positive, seed_of, whole
from pytrace.survey import Survey
from pytrace.survey.labels import index_of, is_unlabelled
from pytrace.survey.matrices import Cells, cells_of
from pytrace.survey.survey import MAX_DENSE_CELLS

# A few gigabytes.
MAX_PRESENCES = 100_000_000
MAX_SAMPLES = 1_000_000

# The paper's simulation study, in its Section 3.
PAPER_TRUNCATION = 500
PAPER_FACTORS = 50
PAPER_DEGREES_OF_FREEDOM = 10
PAPER_MAX_RHO = 0.8

_CELLS = ("sample", "species")


@dataclass(frozen=True)
class Simulation:
    """A simulated `survey`, and the `truth` behind it.

    `truth` holds `coefficients` (species, covariate), `gamma`, `probability` (sample, species) up to 20
    million cells, and `sample_effect` (sample) or `correlation` (species, partner) where the model has them.
    """

    survey: Survey
    truth: xr.Dataset


class _Simulated(NamedTuple):
    coefficients: Floats
    presences: Any
    truth: dict[str, Any]


def _responses(size: int, nu: ArrayLike, beta_variance: ArrayLike) -> Responses:
    problem = InputError(
        f"There are {size} design columns. nu must be one number or one for each, and beta_variance "
        "likewise, above zero, or a positive definite matrix."
    )
    try:
        mean = np.broadcast_to(np.asarray(nu, float), size)
        psi = np.asarray(beta_variance, float)
        psi = psi if psi.ndim == 2 else np.diag(np.broadcast_to(psi, size))
        root = np.linalg.cholesky(psi)
    except (ValueError, TypeError):
        raise problem from None
    if len(root) != size or not (np.isfinite(mean).all() and np.isfinite(root).all()):
        raise problem
    return Responses(mean, psi)


def _intensity(
    responses: Responses, gamma: float, kappa: float, delta: float, sample_variance: float
) -> Intensity:
    """Eq. 1.5, scaled so that a central sample expects gamma species."""
    precision = np.pad(np.linalg.inv(responses.psi), (1, 0))
    precision[0, 0] = delta
    shift = np.append(ALPHA_ORIGIN * delta - kappa, precision[1:, 1:] @ responses.nu)
    centre = Rows(np.eye(1, len(precision)), np.zeros(1), np.array([1 + sample_variance]))
    unscaled_richness = Intensity(0.0, shift, precision).log_richness(centre)
    return Intensity(math.log(gamma) - float(unscaled_richness[0]), shift, precision)


def _untruncated(
    rows: Rows,
    responses: Responses,
    gamma: float,
    kappa: float,
    delta: float,
    sample_variance: float,
    rng: np.random.Generator,
) -> _Simulated:
    is_negative = sample_variance < 0 or delta < 0
    if is_negative or not np.isfinite([sample_variance, delta, kappa]).all() or (delta == 0 and kappa <= 0):
        raise InputError(
            "sample_variance and delta cannot be negative, and with delta = 0 kappa must be positive."
        )
    intensity = _intensity(responses, gamma, kappa, max(delta, MIN_DELTA), sample_variance)
    effects = math.sqrt(sample_variance) * rng.standard_normal(len(rows))
    rows = Rows(rows.x, rows.offset + effects, rows.noise)
    if np.logaddexp.reduce(intensity.log_richness(rows)) > math.log(MAX_PRESENCES):
        raise InputError(
            f"These settings give more than {MAX_PRESENCES:,} presences. Richness grows as exp(x'nu + x'Psi x / 2): "
            "centre and scale the covariates, or lower gamma or beta_variance."
        )
    coefficients, presences = simulate_community(rows, intensity, rng)
    if not len(coefficients):
        raise InputError("No species turned up in any sample. Raise gamma or n_samples.")
    truth: dict[str, Any] = {
        "kappa": kappa,
        "delta": float(delta) if delta > MIN_DELTA else 0.0,
        "sample_variance": sample_variance,
        "sample_effect": ("sample", effects),
    }
    if len(rows) * len(coefficients) <= MAX_DENSE_CELLS:
        truth["probability"] = (_CELLS, ndtr(rows.x @ coefficients.T + rows.offset[:, None]))
    return _Simulated(coefficients, presences, truth)


def _truncated(
    rows: Rows,
    responses: Responses,
    gamma: float,
    p: int,
    scenario: str,
    rho: float | None,
    rng: np.random.Generator,
) -> _Simulated:
    """The paper's equations 2 and 3."""
    count = len(rows)
    if max(count, p) * p > 10 * MAX_DENSE_CELLS:
        raise InputError(
            f"truncation={p:,} is too large to simulate with its correlation matrix: leave it out."
        )
    alpha = rng.normal(theory.mu_p(gamma, p), theory.tau_p(p), p)
    beta = responses.nu + rng.standard_normal((p, len(responses.nu))) @ np.linalg.cholesky(responses.psi).T
    coefficients = np.column_stack([alpha, beta])
    predictors = rows.x @ coefficients.T + rows.offset[:, None]

    truth: dict[str, Any] = {}
    if scenario == "common":
        rho = rng.uniform(0, PAPER_MAX_RHO) if rho is None else between("rho", rho, -1e-12, 1)
        truth["rho"] = rho
        loadings = np.full((p, 1), math.sqrt(max(rho, 0) / (1 - rho)))
    else:
        loadings = rng.standard_normal((p, 0 if scenario == "independent" else PAPER_FACTORS))
    sd = np.sqrt(1 + np.sum(loadings**2, axis=1))  # Lambda Lambda' + I is rescaled to a correlation matrix
    scores = rng.standard_normal((count, loadings.shape[1]))
    noise = (scores @ loadings.T + rng.standard_normal((count, p))) / sd
    if scenario == "t":
        noise /= np.sqrt(rng.chisquare(PAPER_DEGREES_OF_FREEDOM, (count, 1)) / PAPER_DEGREES_OF_FREEDOM)
        truth["probability"] = (_CELLS, stdtr(PAPER_DEGREES_OF_FREEDOM, predictors))
    else:
        truth["probability"] = (_CELLS, ndtr(predictors))
    truth["correlation"] = (("species", "partner"), (loadings @ loadings.T + np.eye(p)) / np.outer(sd, sd))
    return _Simulated(coefficients, predictors + noise > 0, truth)


def _sample_table(count: int, covariates: int | pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    if not isinstance(covariates, pd.DataFrame):
        values = rng.standard_normal((whole("covariates", covariates, least=0, most=MAX_COLUMNS - 1), count))
        columns = {f"x{number}": column for number, column in enumerate(values, 1)}
        covariates = pd.DataFrame(columns, index=pd.RangeIndex(count))
    if len(covariates) != count:
        raise InputError(f"n_samples is {count:,}, but the table of covariates has {len(covariates):,} rows.")
    if not is_unlabelled(covariates.index):
        return covariates.set_axis(index_of(covariates.index, "sample"))
    digits = len(str(count))
    return covariates.set_axis(index_of((f"s{number:0{digits}}" for number in range(1, count + 1)), "sample"))


def _labelled(simulated: _Simulated, table: pd.DataFrame, columns: list[str], gamma: float) -> Simulation:
    species = index_of((f"sp{number}" for number in range(1, len(simulated.coefficients) + 1)), "species")
    coords: dict[str, Any] = {
        "sample": table.index,
        "species": species,
        "covariate": np.array(columns, dtype=object),
    }
    if "correlation" in simulated.truth:
        coords["partner"] = species.to_numpy()
    truth = simulated.truth | {
        "coefficients": (("species", "covariate"), simulated.coefficients),
        "gamma": gamma,
    }
    survey = Survey(Cells(cells_of(simulated.presences).values, table.index, species), table)
    return Simulation(survey, xr.Dataset(truth, coords))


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
    count = whole("n_samples", n_samples, most=MAX_SAMPLES)
    gamma = positive("gamma", gamma)
    rng = np.random.default_rng(seed_of(seed))
    one_of("scenario", scenario, ("independent", "factor", "t", "common", None))
    if scenario is None and rho is not None:
        scenario = "common"
    is_truncated = scenario is not None or truncation is not None
    has_own_tail = (kappa, delta, sample_variance) != (1, 0, 0)
    if (is_truncated and has_own_tail) or (rho is not None and scenario != "common"):
        raise InputError(
            "kappa, delta and sample_variance belong to the untruncated model, and rho to scenario='common'."
        )
    table = _sample_table(count, covariates, rng)
    design = build_design(formula if len(table.columns) or formula != "~ ." else "~ 1", table)
    design.require_intercept()
    rows = Rows(*design.rows(table), np.ones(count))
    if beta_variance is None:
        beta_variance = 1.0 if is_truncated else 0.1
    responses = _responses(len(design.names) - 1, nu, beta_variance)
    with workers(1):
        if is_truncated:
            p = whole("truncation", PAPER_TRUNCATION if truncation is None else truncation, least=2)
            simulated = _truncated(rows, responses, gamma, p, scenario or "independent", rho, rng)
        else:
            simulated = _untruncated(rows, responses, gamma, kappa, delta, sample_variance, rng)
    return _labelled(simulated, table, design.names, gamma)
