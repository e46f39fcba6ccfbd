"""Other models, to compare with. Each has `discover` and `predict`, with the same results as a `Fit`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize
from scipy.special import expit, gammaln, ndtr

from pytrace.analysis.forecasts.discovery import checked_request, labelled_forecast
from pytrace.analysis.newdata import NewData, ids_of, table_of
from pytrace.errors import InputError
from pytrace.fitting import laplace
from pytrace.fitting.assembly import assemble_fit, checked_copy
from pytrace.fitting.problem import Options
from pytrace.fitting.usable import assessed_samples, design_to_fit
from pytrace.formula import Design
from pytrace.numerics.arrays import Floats
from pytrace.record.unassessed import assessed_part, predictable_covariates
from pytrace.results.fit import Fit
from pytrace.support.arguments import seed_of, whole
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.covariates import covariate_table

__all__ = ["Baseline", "chao2", "ibp", "multivariate_probit", "species_probit", "three_parameter_ibp"]

# The three-parameter IBP is fitted over (log(c + sigma), logit(sigma)), where c > -sigma and 0 < sigma < 1
# hold of themselves. The bounds stop the search where the likelihood is highest at a limit, such as sigma = 0.
_IBP_START = (1.0, -1.0)
_IBP_BOUNDS = [(-8, 12), (-12, 8)]


class _Rates(NamedTuple):
    """The Poisson rate of new species in each further sample."""

    mean: Floats
    """(step)"""
    draws: Floats
    """(step, draw)"""


_RateForecast = Callable[[int, int, np.random.Generator], _Rates]
"""Takes the number of further samples, and of draws."""


@dataclass(frozen=True)
class Baseline:
    """A fitted baseline, with its `name` and its estimated `parameters`."""

    name: str
    parameters: dict[str, float]
    _survey: Survey = field(repr=False)
    _rates: _RateForecast = field(repr=False)
    _probabilities: Callable[[pd.DataFrame], Floats] = field(repr=False)
    """Over (sample, species) for a table of samples, or over (species) if covariates play no part."""
    _design: Design | None = field(default=None, repr=False)

    def discover(
        self,
        effort: int | NewData | None = None,
        *,
        newdata: NewData | None = None,
        level: float = 0.9,
        draws: int = 1000,
        seed: int | None = None,
    ) -> xr.Dataset:
        """As `Fit.discover`. Of planned samples, only their number is used.

        >>> chao2(survey).discover(10).sizes["effort"]
        10
        """
        if effort is not None and newdata is not None:
            raise InputError("Give either a number of samples or newdata, not both.")
        future = newdata if effort is None else effort
        if future is None:
            future = assessed_part(self._survey).n_samples
        ids = None if isinstance(future, int | Real) else ids_of(table_of(self._survey, future))
        n_further, draws = checked_request(future if ids is None else len(ids), level, draws)
        rng = np.random.default_rng(seed_of(seed))
        rates = self._rates(n_further, draws, rng)
        new_species = rng.poisson(rates.draws)
        return labelled_forecast(np.cumsum(rates.mean), np.cumsum(new_species, axis=0), level, ids)

    def predict(self, newdata: NewData | None = None) -> xr.DataArray:
        """Occurrence probabilities over (sample, species), for the species that were found.

        >>> chao2(survey).predict().dims
        ('sample', 'species')
        """
        if newdata is None and self._design is not None:
            predicted = self.predict(predictable_covariates(self._survey, self._design))
            return predicted.reindex(sample=self._survey.samples.index)
        table = covariate_table(self._survey) if newdata is None else table_of(self._survey, newdata)
        coords = {"sample": ids_of(table), "species": occurrences_of(self._survey).seen().species}
        values = self._probabilities(table) * np.ones((len(table), 1))
        return xr.DataArray(values, coords=coords, dims=tuple(coords), name="probability")


def _prevalences(survey: Survey, model_name: str) -> Floats:
    """The number of samples in which each seen species was found."""
    occurrences = occurrences_of(survey)
    if occurrences.missing.nnz:
        raise InputError(f"{model_name} cannot use a survey with missing cells.")
    return occurrences.seen().prevalence.astype(float)


def _gamma_rates(shape: float, scale_at: Callable[[Floats], Floats]) -> _RateForecast:
    """Rates that are one Gamma(shape, 1) variable times a scale that depends on the step, from 1."""

    def rates(effort: int, draws: int, rng: np.random.Generator) -> _Rates:
        scales = scale_at(np.arange(1.0, effort + 1))
        return _Rates(mean=shape * scales, draws=np.outer(scales, rng.gamma(shape, size=draws)))

    return rates


def ibp(survey: Survey) -> Baseline:
    """The Indian buffet process. gamma has an exponential prior whose mean is the mean richness.

    >>> list(ibp(survey).parameters)
    ['gamma']
    """
    survey = checked_copy(survey)
    assessed = assessed_samples(survey)
    prevalences = _prevalences(assessed, "The IBP")
    n = assessed.n_samples
    # The number of species is Poisson(gamma H_n), so gamma's posterior is Gamma(shape, rate).
    prior_rate = n / prevalences.sum()
    harmonic_number = np.sum(1 / np.arange(1, n + 1))
    shape = 1.0 + len(prevalences)
    rate = prior_rate + harmonic_number
    # Sample i brings Poisson(gamma / i) new species.
    rates = _gamma_rates(shape, lambda step: 1 / (rate * (n + step)))
    return Baseline("IBP", {"gamma": float(shape / rate)}, survey, rates, lambda table: prevalences / (n + 1))


def _new_species_rate(i: Floats, c: float, sigma: float) -> Floats:
    """In sample i of the three-parameter IBP, for gamma = 1. c is the concentration and sigma the exponent."""
    log_rate = gammaln(1 + c) + gammaln(i - 1 + c + sigma) - gammaln(i + c) - gammaln(c + sigma)
    return np.asarray(np.exp(log_rate))


def _expected_species(n: int, c: float, sigma: float) -> float:
    """In n samples of the three-parameter IBP, for gamma = 1."""
    return float(_new_species_rate(np.arange(1.0, n + 1), c, sigma).sum())


def _fit_concentration_and_exponent(prevalences: Floats, n: int) -> tuple[float, float]:
    """Maximise the three-parameter IBP's likelihood, with gamma at its own maximum for each c and sigma."""
    m, species_with_m = np.unique(prevalences, return_counts=True)

    def constrain(point: Floats) -> tuple[float, float]:
        log_c_plus_sigma, logit_sigma = point
        sigma = float(expit(logit_sigma))
        c = float(np.exp(log_c_plus_sigma) - sigma)
        return c, sigma

    def loss(point: Floats) -> float:
        """The negative profile log likelihood per species, up to a constant."""
        c, sigma = constrain(point)
        # The likelihood has this factor for each species that was found in m samples.
        log_numerator = gammaln(m - sigma) + gammaln(n - m + c + sigma) + gammaln(1 + c)
        log_denominator = gammaln(1 - sigma) + gammaln(c + sigma) + gammaln(n + c)
        mean_log_factor = species_with_m @ (log_numerator - log_denominator) / len(prevalences)
        return float(np.log(_expected_species(n, c, sigma)) - mean_log_factor)

    best = minimize(loss, np.array(_IBP_START), method="Nelder-Mead", bounds=_IBP_BOUNDS, tol=1e-9)
    return constrain(best.x)


def three_parameter_ibp(survey: Survey) -> Baseline:
    """The IBP with a concentration and a power-law exponent (Teh and Gorur 2009), by maximum likelihood.

    >>> list(three_parameter_ibp(survey).parameters)
    ['gamma', 'concentration', 'exponent']
    """
    survey = checked_copy(survey)
    assessed = assessed_samples(survey)
    prevalences = _prevalences(assessed, "The three-parameter IBP")
    n = assessed.n_samples
    n_species = len(prevalences)
    c, sigma = _fit_concentration_and_exponent(prevalences, n)
    species_per_gamma = _expected_species(n, c, sigma)
    parameters = {"gamma": n_species / species_per_gamma, "concentration": c, "exponent": sigma}
    rates = _gamma_rates(n_species, lambda step: _new_species_rate(n + step, c, sigma) / species_per_gamma)
    probabilities = (prevalences - sigma) / (n + c)
    return Baseline("three-parameter IBP", parameters, survey, rates, lambda table: probabilities)


def _chao2_unseen(n: int, q1: Any, q2: Any) -> Any:
    """The species that n samples missed, from the q1 that were found once and the q2 that were found twice."""
    classic = q1**2 / np.maximum(2 * q2, 1)
    without_doubletons = q1 * (q1 - 1) / 2
    return (n - 1) / n * np.where(q2 > 0, classic, without_doubletons)


def _chao2_rates(n: int, q1: Any, q2: Any, effort: int) -> Floats:
    """(step, draw): the new species in each further sample. Single numbers for q1 and q2 count as one draw."""
    unseen = _chao2_unseen(n, q1, q2)
    detection = q1 / np.maximum(n * unseen + q1, 1)  # of one unseen species in one sample
    still_missed = (1 - detection) ** np.arange(effort)[:, None]
    return np.asarray(unseen * detection * still_missed)


def chao2(survey: Survey) -> Baseline:
    """Extrapolation to the Chao2 estimate of richness, as in iNEXT (Chao et al. 2014).

    Draws resample the numbers of singletons and doubletons as Poisson. Predictions are prevalences.

    >>> round(chao2(survey).parameters["richness"])
    1193
    """
    survey = checked_copy(survey)
    assessed = assessed_samples(survey)
    prevalences = _prevalences(assessed, "Chao2")
    n = assessed.n_samples
    singletons = np.sum(prevalences == 1)
    doubletons = np.sum(prevalences == 2)

    def rates(effort: int, draws: int, rng: np.random.Generator) -> _Rates:
        drawn_singletons = rng.poisson(singletons, draws)
        drawn_doubletons = rng.poisson(doubletons, draws)
        return _Rates(
            mean=_chao2_rates(n, singletons, doubletons, effort)[:, 0],
            draws=_chao2_rates(n, drawn_singletons, drawn_doubletons, effort),
        )

    richness = len(prevalences) + float(_chao2_unseen(n, singletons, doubletons))
    return Baseline("Chao2", {"richness": richness}, survey, rates, lambda table: prevalences / n)


def species_probit(survey: Survey, formula: str = "~ 1") -> Baseline:
    """One maximum-likelihood probit regression for each species, by statsmodels. It forecasts no new species.

    >>> species_probit(survey.select(species=["sp1"]), "~ week").predict().shape
    (132, 1)
    """
    try:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM
    except ImportError:
        raise ImportError(
            "species_probit needs statsmodels: install the extra pytrace-jsdm[baselines]."
        ) from None
    whole = checked_copy(survey)
    survey = assessed_samples(whole)
    design = design_to_fit(formula, whole)
    x, offset = design.rows(covariate_table(survey))
    occurrences = occurrences_of(survey)
    cells = occurrences.cells().values.tocsc()
    coefficients = []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # nearly every rare species is perfectly separated
        for species in np.flatnonzero(occurrences.prevalence):
            y = cells[:, [species]].toarray()[:, 0]
            assessed = ~np.isnan(y)
            probit = families.Binomial(families.links.Probit())
            model = GLM(y[assessed], x[assessed], probit, offset=offset[assessed])
            coefficients.append(model.fit().params)

    def probabilities(samples: pd.DataFrame) -> Floats:
        rows, offsets = design.rows(samples)
        return np.asarray(ndtr(rows @ np.array(coefficients).T + offsets[:, None]))

    no_new_species = _gamma_rates(1, np.zeros_like)
    return Baseline("probit for each species", {}, whole, no_new_species, probabilities, design)


def multivariate_probit(
    survey: Survey,
    formula: str = "~ 1",
    *,
    truncation: int | None = None,
    standardize: bool = True,
    chains: int | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """The multivariate probit, padded with columns of zeros, with one hierarchical normal prior on all coefficients.

    It is fitted as `fit(method="laplace")` is, takes the same arguments, and returns a `Fit`.

    >>> multivariate_probit(pt.Survey(survey.presence), chains=2, seed=1).diagnostics.converged
    True
    """
    options = Options.checked(
        standardize=standardize, chains=chains, iterations=iterations, seed=seed, progress=progress
    )
    p = None if truncation is None else whole("truncation", truncation, least=2)
    return assemble_fit(
        survey,
        formula,
        options,
        lambda problem, team: laplace.solve(problem, p, team, exchangeable=True),
        method="probit",
    )
