"""Other models, to compare with. Each has `discover` and `predict`, with the same results as a `Fit`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize
from scipy.special import expit, gammaln, ndtr

from pytrace.analysis.forecasts.discovery import checked_request, labelled_forecast
from pytrace.analysis.newdata import NewData, ids_of, table_of
from pytrace.errors import InputError
from pytrace.fitting import laplace
from pytrace.fitting.assembly import assemble_fit, checked_survey
from pytrace.fitting.problem import Options
from pytrace.formula import build_design
from pytrace.numerics.arrays import Floats
from pytrace.results.fit import Fit
from pytrace.support.arguments import seed_of, whole
from pytrace.survey import Survey, occurrences_of

__all__ = ["Baseline", "chao2", "ibp", "multivariate_probit", "species_probit", "three_parameter_ibp"]

_Rates = Callable[[int, int, np.random.Generator], tuple[Floats, Floats]]
"""From an effort and a number of draws: the expected new species in each sample, and draws (step, draw) of that."""


@dataclass(frozen=True)
class Baseline:
    """A fitted baseline, with its `name` and its estimated `parameters`."""

    name: str
    parameters: dict[str, float]
    _survey: Survey = field(repr=False)
    _rates: _Rates = field(repr=False)
    _probabilities: Callable[[pd.DataFrame], Floats] = field(repr=False)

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
        future = effort if effort is not None else self._survey.n_samples if newdata is None else newdata
        ids = None if isinstance(future, int | Real) else ids_of(table_of(self._survey, future))
        count, draws = checked_request(future if ids is None else len(ids), level, draws)
        rng = np.random.default_rng(seed_of(seed))
        rates, drawn = self._rates(count, draws, rng)
        return labelled_forecast(np.cumsum(rates), np.cumsum(rng.poisson(drawn), axis=0), level, ids)

    def predict(self, newdata: NewData | None = None) -> xr.DataArray:
        """Occurrence probabilities over (sample, species), for the species that were found.

        >>> chao2(survey).predict().dims
        ('sample', 'species')
        """
        table = self._survey.samples if newdata is None else table_of(self._survey, newdata)
        coords = {
            "sample": ids_of(table),
            "species": occurrences_of(self._survey).species[occurrences_of(self._survey).prevalence > 0],
        }
        values = self._probabilities(table) * np.ones((len(table), 1))
        return xr.DataArray(values, coords=coords, dims=tuple(coords), name="probability")


def _prevalences(survey: Survey, name: str) -> tuple[Survey, Floats]:
    survey = checked_survey(survey)
    if occurrences_of(survey).missing.nnz:
        raise InputError(f"{name} cannot use a survey with missing cells.")
    return survey, occurrences_of(survey).prevalence[occurrences_of(survey).prevalence > 0].astype(float)


def _poisson_gamma(shape: float, per_unit: Callable[[Floats], Floats]) -> _Rates:
    """Rates that are a Gamma(shape, 1) variable times a function of the step, from 1."""

    def rates(effort: int, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        curve = per_unit(np.arange(1.0, effort + 1))
        return shape * curve, np.outer(curve, rng.gamma(shape, size=draws))

    return rates


def ibp(survey: Survey) -> Baseline:
    """The Indian buffet process. gamma has an exponential prior whose mean is the mean richness.

    >>> list(ibp(survey).parameters)
    ['gamma']
    """
    survey, counts = _prevalences(survey, "The IBP")
    n, shape = survey.n_samples, 1.0 + len(counts)
    rate = n / counts.sum() + np.sum(1 / np.arange(1, n + 1))
    rates = _poisson_gamma(shape, lambda step: 1 / (rate * (n + step)))
    return Baseline("IBP", {"gamma": float(shape / rate)}, survey, rates, lambda table: counts / (n + 1))


def three_parameter_ibp(survey: Survey) -> Baseline:
    """The IBP with a concentration and a power-law exponent (Teh and Gorur 2009), by maximum likelihood.

    >>> list(three_parameter_ibp(survey).parameters)
    ['gamma', 'concentration', 'exponent']
    """
    survey, counts = _prevalences(survey, "The three-parameter IBP")
    n, (sizes, repeats) = survey.n_samples, np.unique(counts, return_counts=True)

    def natural(point: Floats) -> tuple[float, float]:
        return float(np.exp(point[0]) - expit(point[1])), float(expit(point[1]))

    def arrivals(samples: Floats, c: float, sigma: float) -> Floats:
        return np.asarray(
            np.exp(
                gammaln(1 + c) + gammaln(samples - 1 + c + sigma) - gammaln(samples + c) - gammaln(c + sigma)
            )
        )

    def loss(point: Floats) -> float:
        c, sigma = natural(point)
        each = gammaln(sizes - sigma) + gammaln(n - sizes + c + sigma) + gammaln(1 + c)
        each -= gammaln(1 - sigma) + gammaln(c + sigma) + gammaln(n + c)
        return float(np.log(arrivals(np.arange(1.0, n + 1), c, sigma).sum()) - repeats @ each / len(counts))

    best = minimize(loss, np.array([1.0, -1.0]), method="Nelder-Mead", bounds=[(-8, 12), (-12, 8)], tol=1e-9)
    c, sigma = natural(best.x)
    total = float(arrivals(np.arange(1.0, n + 1), c, sigma).sum())
    parameters = {"gamma": len(counts) / total, "concentration": c, "exponent": sigma}
    rates = _poisson_gamma(len(counts), lambda step: arrivals(n + step, c, sigma) / total)
    return Baseline(
        "three-parameter IBP", parameters, survey, rates, lambda table: (counts - sigma) / (n + c)
    )


def chao2(survey: Survey) -> Baseline:
    """Extrapolation to the Chao2 estimate of richness, as in iNEXT (Chao et al. 2014).

    Draws resample the numbers of singletons and doubletons as Poisson. Predictions are prevalences.

    >>> round(chao2(survey).parameters["richness"])
    1193
    """
    survey, counts = _prevalences(survey, "Chao2")
    n, once, twice = survey.n_samples, np.sum(counts == 1), np.sum(counts == 2)

    def unseen(q1: Any, q2: Any) -> Any:
        return (n - 1) / n * np.where(q2 > 0, q1**2 / np.maximum(2 * q2, 1), q1 * (q1 - 1) / 2)

    def curve(effort: int, q1: Any, q2: Any) -> Floats:
        chance = q1 / np.maximum(n * unseen(q1, q2) + q1, 1)
        return np.asarray(unseen(q1, q2) * chance * (1 - chance) ** np.arange(effort)[:, None])

    def rates(effort: int, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return curve(effort, once, twice)[:, 0], curve(
            effort, rng.poisson(once, draws), rng.poisson(twice, draws)
        )

    return Baseline(
        "Chao2",
        {"richness": len(counts) + float(unseen(once, twice))},
        survey,
        rates,
        lambda table: counts / n,
    )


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
    survey = checked_survey(survey)
    design, table, coefficients = (
        build_design(formula, survey.samples),
        occurrences_of(survey).cells().values.tocsc(),
        [],
    )
    x, offset = design.rows(survey.samples)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # nearly every rare species is perfectly separated
        for column in np.flatnonzero(occurrences_of(survey).prevalence):
            y = table[:, [column]].toarray()[:, 0]
            known = ~np.isnan(y)
            model = GLM(y[known], x[known], families.Binomial(families.links.Probit()), offset=offset[known])
            coefficients.append(model.fit().params)

    def probabilities(samples: pd.DataFrame) -> Floats:
        rows, offsets = design.rows(samples)
        return np.asarray(ndtr(rows @ np.array(coefficients).T + offsets[:, None]))

    return Baseline("probit for each species", {}, survey, _poisson_gamma(1, np.zeros_like), probabilities)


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

    >>> multivariate_probit(survey, chains=2, seed=1).diagnostics.converged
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
