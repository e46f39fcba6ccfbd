"""Judging a fit on its own samples: checks, WAIC, residuals, and what explains each species."""

import pandas as pd
import xarray as xr

from pytrace.analysis.checks import cells, table
from pytrace.analysis.species import variance
from pytrace.analysis.testing import anova as terms
from pytrace.results.fit import Fit, record_of, thread_limited


@thread_limited
def check_fit(fit: Fit, *, seed: int | None = None) -> pd.DataFrame:
    """Checks that a wrong model fails: a row for each, with `statistic`, `p_value`, `ok`, and `advice` if it failed.

    They cover richness and species' responses along each covariate, the spread of richness, the prevalence spectrum,
    groups and depth that the formula lacks, association between species, and, where the samples have coordinates or
    times, residuals that are alike in space or in time. `ok` allows for their number by Holm's method, so a right
    model fails any of them at most about one time in twenty.

    >>> import pytrace as pt
    >>> checks = pt.check_fit(pt.fit(pt.datasets.demo(), "~ site + week", sample_effects=False))
    >>> checks.loc["spread of richness", "advice"][:53]
    'Samples differ in richness more than the model allows'
    """
    return table.check_fit(record_of(fit), seed)


@thread_limited
def anova(fit: Fit, *, seed: int | None = None, progress: bool | None = None) -> pd.DataFrame:
    """For each term of the formula: its share of the variance, and whether it changes richness and composition.

    A term is tested as a whole, given all others but its own interactions. The tests randomise it among the samples,
    units or patterns of a field that replicate it, so they hold only if the formula has the study's design.

    Returns:
        A table indexed by term. `share` is the mean over the seen species of `variance_partition`. `p_richness` is
        for the mean number of species in a sample. `p_composition` is for species that respond unlike others as
        common as themselves. A term that cannot be tested has NaN.

    >>> import pytrace as pt
    >>> fit = pt.fit(pt.datasets.demo(), "~ site + week", seed=1)
    >>> bool(pt.anova(fit).loc["site", "p_composition"] < 0.01)
    True
    """
    return terms.anova(record_of(fit), seed, progress)


@thread_limited
def waic(fit: Fit) -> xr.Dataset:
    """The widely applicable information criterion, with each cell of a seen species as one observation.

    `elpd` is the expected log predictive density (higher is better), `se` its standard error over samples,
    `parameters` the effective number of them, and `waic` is -2 elpd. It is conditional on the samples' effects
    and factor scores, so to compare models that differ in those, use `cross_validate`.

    >>> import pytrace as pt
    >>> list(pt.waic(pt.fit(pt.datasets.demo(), "~ site + week")))
    ['waic', 'elpd', 'se', 'parameters']
    """
    return cells.waic(record_of(fit))


@thread_limited
def residuals(fit: Fit, *, seed: int | None = None) -> xr.DataArray:
    """Dunn-Smyth residuals over (sample, species): standard normal if the model is right; NaN where not assessed.

    >>> import pytrace as pt
    >>> round(float(pt.residuals(pt.fit(pt.datasets.demo(), "~ site + week")).std()), 1)
    1.0
    """
    return cells.residuals(record_of(fit), seed)


@thread_limited
def variance_partition(fit: Fit) -> xr.DataArray:
    """Over (species, component): the share of the explained variance that each term, level and factor accounts for.

    As in Hmsc, shares add up to 1, and leave out covariances between components and the probit's own noise.

    >>> import pytrace as pt
    >>> list(pt.variance_partition(pt.fit(pt.datasets.demo(), "~ site + week"))["component"].values)
    ['site', 'week', 'sample effect']
    """
    return variance.variance_partition(record_of(fit))
