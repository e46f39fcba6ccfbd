"""What can go wrong in the paper's recipe: chains that have not mixed, the truncation, and overstated richness."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pytrace.engine.estimation.fit import Data
from pytrace.engine.model.fitted import Model
from pytrace.engine.paper.forecast import first_sightings
from pytrace.engine.paper.gibbs import Hyperprior, State
from pytrace.engine.paper.laplace import Columns
from pytrace.engine.paper.truncated import spare_columns
from pytrace.engine.prediction.occurrence import probabilities, species_spans
from pytrace.engine.prediction.samples import fitted_samples
from pytrace.numerics import mcmc_diagnostics
from pytrace.numerics.arrays import Floats

# The usual limits for posterior means, as in Stan's warnings.
MAX_R_HAT = 1.05
MIN_EFFECTIVE_SIZE = 100
MIN_DRAWS = 8
"""Each half of a split chain needs four."""
MAX_RELATIVE_ERROR = 0.1
"""In a forecast or in richness. A larger one would change what a paper reports."""


class Mixing(NamedTuple):
    """For each hyperparameter that varies, the figure of its worst entry."""

    r_hat: dict[str, float]
    effective_size: dict[str, float]


def mixing(hyperparameters: dict[str, Floats], chains: int) -> Mixing:
    found = Mixing({}, {})
    for name, values in hyperparameters.items():
        entries = values.reshape(len(values), -1).T
        traces = [entry.reshape(chains, -1) for entry in entries if np.ptp(entry) > 0]
        if traces and traces[0].shape[1] >= MIN_DRAWS:
            found.r_hat[name] = round(max(map(mcmc_diagnostics.r_hat, traces)), 3)
            found.effective_size[name] = round(min(map(mcmc_diagnostics.effective_size, traces)), 1)
    return found


def convergence_advice(found: Mixing, iterations: int, found_modes: bool) -> list[str]:
    unmixed = []
    for name, r_hat in found.r_hat.items():
        size = found.effective_size[name]
        is_independent = name == "omega"  # drawn from its exact posterior
        if not is_independent and (r_hat > MAX_R_HAT or size < MIN_EFFECTIVE_SIZE):
            unmixed.append(f"{name}: R-hat {r_hat:.2f}, effective size {size:.0f}")
    advice = []
    if unmixed:
        advice.append(
            f"The chains have not converged ({'; '.join(unmixed)}). Fit again with more than iterations={iterations}."
        )
    if not found_modes:
        advice.append(
            "Some species' modes were not found. Look for covariates with extreme values, or standardize."
        )
    return advice


def truncation_advice(columns: Columns, hyperprior: Hyperprior, centre: State, model: Model) -> str:
    """Forecast as many samples again, with the spare columns as they are and with twice as many."""
    spare = int(model.spare)
    count = len(model.predictor)
    if spare == 0:
        return "The truncation leaves no spare column, so no new species can be forecast. Use method='ep'."
    wider_prior = replace(hyperprior, p=hyperprior.p + spare).state(
        centre.gamma, centre.mean, centre.covariance
    )
    wider = replace(model, intensity=spare_columns(columns, 2 * spare, wider_prior).intensity)
    as_fitted = spare * first_sightings(model, count).chance.sum()
    if_wider = 2 * spare * first_sightings(wider, count).chance.sum()
    if abs(if_wider - as_fitted) < MAX_RELATIVE_ERROR * as_fitted:
        return ""
    return (
        f"Forecasts lean on the truncation: {count:,} more samples bring {as_fitted:,.0f} new species with these "
        f"{spare:,} spare columns, and would bring {if_wider:,.0f} with twice as many. "
        "method='ep' needs no truncation."
    )


def richness_advice(data: Data, model: Model) -> str:
    samples = fitted_samples(model)
    fitted = sum(probabilities(model, samples, span).sum() for span in species_spans(model, len(samples)))
    in_missing_cells = data.missing.nnz * fitted / np.prod(data.present.shape)
    excess = fitted / (data.present.nnz + in_missing_cells) - 1
    if excess < MAX_RELATIVE_ERROR:
        return ""
    return (
        "The Laplace approximation overstates rare species: the fitted samples' probabilities add up to "
        f"{excess:.0%} more presences than were observed. For richness and predictions use method='ep'."
    )
