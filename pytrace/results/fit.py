"""The Fit: a fitted model and the questions it answers.

A method imports its own analysis, unless the summary needs that too, so that a fit does not wait for them all to load.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, wraps
from html import escape
from typing import Any, Literal, TypeVar, cast

import pandas as pd
import xarray as xr

from pytrace.analysis import gradient, summary
from pytrace.analysis.forecasts import completeness, discovery
from pytrace.analysis.newdata import NewData, with_depth
from pytrace.analysis.richness import expected
from pytrace.analysis.species import coefficients
from pytrace.errors import InputError
from pytrace.numerics.workers import MAX_THREADS, thread_limit
from pytrace.record import archive
from pytrace.record.record import Diagnostics, Record
from pytrace.support.arguments import whole
from pytrace.support.files import PathLike, check_writable
from pytrace.support.netcdf import write_tree
from pytrace.support.text import Text
from pytrace.survey import Survey

Function = TypeVar("Function", bound=Callable[..., Any])


def thread_limited(function: Function) -> Function:
    """Run within the argument `threads`, or else within the least `threads` of the fits among the arguments."""

    @wraps(function)
    def limited(*arguments: Any, **options: Any) -> Any:
        given = [*arguments, *options.values()]
        given += [entry for value in given if isinstance(value, dict) for entry in value.values()]
        limits = [record_of(value).threads for value in given if isinstance(value, Fit)]
        if options.get("threads") is not None:
            limits = [whole("threads", options["threads"], most=MAX_THREADS)]
        with thread_limit(min(filter(None, limits), default=None)):
            return function(*arguments, **options)

    return cast(Function, limited)


class Fit:
    """A fitted TRACE model, from `fit` or `open_fit`.

    Results cover the species that were found at least once. `newdata` is a DataFrame of covariates with a
    row for each new sample; a file, a dict of columns or a Survey does as well. Where a method takes `seed`,
    leaving it out uses the fit's own, so the same call gives the same answer. New data that lack
    a `total_count` which the formula uses get the median one, and the result's attribute `note` says so.

    In the examples, `survey` is `pt.datasets.demo()` and `fit` is `pt.fit(survey, "~ site + week", seed=1)`.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def survey(self) -> Survey:
        """A copy of the data that were fitted, with any samples in which nothing was assessed."""
        return self._record.whole_survey.select()

    @property
    def formula(self) -> str:
        return self._record.design.formula

    @property
    def seed(self) -> int:
        """The seed that was given, or the one that was picked."""
        return self._record.draws.seed

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the fit `converged`, in how many `iterations`, and `advice` on what to do about it."""
        return self._record.diagnostics

    @property
    def coefficients(self) -> xr.Dataset:
        """Summary over (species, covariate), on the probit scale and in the covariates' own units."""
        return self._coefficients.copy(deep=True)

    @cached_property
    @thread_limited
    def _coefficients(self) -> xr.Dataset:
        return coefficients.coefficient_summary(self._record)

    @property
    def posterior(self) -> xr.Dataset:
        """Draws over (chain, draw, ...) of alpha, beta, gamma and the other hyperparameters."""
        return self._posterior.copy()

    @cached_property
    @thread_limited
    def _posterior(self) -> xr.Dataset:
        return coefficients.full_posterior(self._record)

    @thread_limited
    def summary(self) -> Text:
        """The findings in plain words.

        >>> print(fit.summary()[:26])
        TRACE fit of ~ site + week
        """
        return self._summary

    @cached_property
    @thread_limited
    def _summary(self) -> Text:
        return summary.summarise(self._record, self._coefficients)

    @thread_limited
    def predict(
        self,
        newdata: NewData | None = None,
        *,
        draws: int | None = None,
        kind: Literal["probability", "presence"] = "probability",
        given: Any = None,
        species: Iterable[Any] | None = None,
        traits: pd.DataFrame | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> xr.DataArray:
        """Occurrence probabilities over (sample, species), or over (sample, species, draw) with `draws`.

        Without `newdata` they are for the fitted samples, each with its own estimated sample effect. A new
        sample's effect is unknown, and is averaged over. A fitted sample in which nothing was assessed is like a new
        one, and is NaN if it lacks a covariate. `kind="presence"` simulates 0/1 communities, in which the species of
        a sample share a drawn effect.

        `given` is a (sample, species) table of what is already known of the new samples, with NaN elsewhere.
        It informs each sample's effect and factor scores. Its known cells come back as 0 or 1.
        `species`, ids or a mask, limits the result to those.

        A fit with traits, ranks or a phylogeny also predicts species that were never seen: tips of its tree, species
        that the survey lists, and rows of `traits`, a table of their traits or ranks. With `traits` alone, its rows
        are predicted. They count as absent from every fitted sample, unless the survey lists them as not assessed.

        >>> fit.predict({"site": ["Heath"], "week": [30]}, draws=10).dims
        ('sample', 'species', 'draw')
        """
        from pytrace.analysis.species import prediction

        newdata, attrs = with_depth(self._record, newdata)
        predicted = prediction.predict(
            self._record, newdata, draws, kind, seed, progress, given, species, traits
        )
        return predicted.assign_attrs(attrs)

    @thread_limited
    def richness(
        self, newdata: NewData | None = None, *, level: float = 0.9, progress: bool | None = None
    ) -> xr.Dataset:
        """Summary over (sample) of the expected number of species, unseen ones included.

        The interval is for that expectation. The count in one real sample varies more.

        >>> fit.richness().sizes["sample"]
        132
        """
        newdata, attrs = with_depth(self._record, newdata)
        return expected.richness(self._record, newdata, level, progress).assign_attrs(attrs)

    @thread_limited
    def discover(
        self,
        effort: int | NewData | None = None,
        *,
        newdata: NewData | None = None,
        relative_to: Iterable[Any] | None = None,
        by: str | None = None,
        level: float = 0.9,
        draws: int = 1000,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Summary over (effort) of the cumulative number of new species, with `draws` over (effort, draw).

        Give a number of further samples like the fitted ones (by default as many again), or the covariates
        of planned samples, in order. The interval is for the number that will really be found.

        With `relative_to`, some fitted samples' ids or a mask, a species is new if those samples lack it, and
        a number stands for samples with their covariates. `by`, a rank such as "order", splits the forecast
        over (effort, taxon).

        >>> fit.discover(50)["draws"].shape
        (50, 1000)
        """
        if effort is not None and newdata is not None:
            raise InputError("Give either a number of samples or newdata, not both.")
        future, attrs = with_depth(self._record, newdata if effort is None else effort)
        if future is None:
            future = self._record.survey.n_samples
        forecast = discovery.discover(self._record, future, level, draws, seed, progress, relative_to, by)
        return forecast.assign_attrs(attrs)

    @thread_limited
    def map(
        self,
        grid: xr.Dataset | xr.DataArray | PathLike,
        species: Iterable[Any] | None = None,
        *,
        constants: Mapping[str, Any] | None = None,
        level: float = 0.9,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """What one new sample would hold in each cell of a grid, over the grid's own coordinates and CRS.

        `richness` is its expected number of species, unseen ones included, and `new_species` the expected number
        that no fitted sample had. Each has a `_lower` and an `_upper` limit, which are for that expectation.
        `extrapolation` is 1 where a covariate is outside its fitted range or no sampled place is near.
        A cell with a missing covariate is missing in every layer.

        Args:
            grid: Covariates over two dimensions, or a NetCDF or GeoTIFF file of them. Dask arrays give a lazy map.
            species: Ids or a mask. Adds `probability` and its limits, with `species` as their first dimension.
            constants: Values that hold in every cell, such as {"year": 2024}. Scalar variables of the grid do too.

        >>> import xarray as xr
        >>> grid = xr.Dataset({"week": (("y", "x"), [[20, 25, 30], [35, 40, 60]]), "site": "Heath"})
        >>> fit.map(grid)["extrapolation"].values.tolist()
        [[0.0, 0.0, 0.0], [0.0, 0.0, 1.0]]
        """
        from pytrace.analysis.maps import mapping

        result = mapping.map_of(self._record, grid, species, constants, level, progress)
        mapping.advise_on_map(result)
        return result

    @thread_limited
    def accumulation(
        self,
        effort: int | NewData | None = None,
        *,
        samples: Iterable[Any] | None = None,
        level: float = 0.9,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Summary over (effort) of the total number of species, from one sample up to the present effort.

        That part is the mean and the range over random orders of the fitted samples. With `effort`, as for
        `discover`, the curve goes on into the forecast; the coordinate `is_forecast` marks it.
        `samples`, ids or a mask, gives the curve of those alone.

        >>> int(fit.accumulation()["estimate"][-1])
        894
        """
        from pytrace.analysis.forecasts import accumulation

        effort, attrs = with_depth(self._record, effort)
        return accumulation.curve(self._record, effort, samples, level, seed).assign_attrs(attrs)

    @thread_limited
    def coverage(self, effort: int = 0, *, level: float = 0.9) -> xr.Dataset:
        """Summary over (effort = 0 to `effort` further samples) of sample coverage.

        Coverage is the share of the next sample's presences that belong to species already found.

        >>> round(fit.coverage()["estimate"].item(), 1)
        1.0
        """
        return completeness.coverage(self._record, effort, level)

    @thread_limited
    def effort_needed(
        self, *, coverage: float | None = None, new_species: float | None = None, level: float = 0.9
    ) -> xr.Dataset:
        """The further samples needed to reach a coverage, or to find so many new species. Infinite if out of reach.

        >>> bool(fit.effort_needed(new_species=50)["estimate"] < 50)
        True
        """
        return completeness.effort_needed(self._record, coverage, new_species, level)

    @thread_limited
    def pool(self, *, level: float = 0.9) -> xr.Dataset:
        """The total number of species, seen or not: its median and interval, if the data have it `bounded`.

        The attribute `statement` says it in words. Where it is unbounded, `lower` is a lower limit.

        >>> bool(fit.pool()["lower"] > survey.n_species)
        True
        """
        return completeness.pool(self._record, level)

    @thread_limited
    def frequencies(self, *, level: float = 0.9) -> xr.Dataset:
        """Summary over (presences) of the species expected to be found once, twice and so on, and `observed`.

        >>> int(fit.frequencies()["observed"].sel(presences=1))
        283
        """
        return completeness.frequencies(self._record, level)

    @thread_limited
    def plan(
        self, candidates: NewData, budget: float, *, costs: Any = None, progress: bool | None = None
    ) -> pd.DataFrame:
        """Which candidates to sample for the most new species, best first, each at most once.

        `gain` is a sample's expected new species after those above it, and `cumulative` the running total.
        `budget` is a number of samples, or with `costs` (a column's name, or a number for each) an amount.

        `random` is the total that the same spending on candidates picked at random should bring, and `advantage` the
        plan's gain over that: 0.2 for a fifth more. Its 90% interval, `advantage_lower` to `advantage_upper`, is for
        what these candidates really hold. If it spans zero, the plan may well do no better than chance.

        >>> list(fit.plan(survey.samples, budget=5).columns[:4])
        ['gain', 'cumulative', 'site', 'week']
        """
        from pytrace.analysis.forecasts import planning

        candidates, attrs = with_depth(self._record, candidates)
        chosen = planning.plan(self._record, candidates, budget, costs, progress)
        chosen.attrs = attrs
        return chosen

    @thread_limited
    def associations(
        self,
        prior: Literal["hierarchical", "lkj", "common", "factor"] | None = None,
        *,
        species: Iterable[Any] | None = None,
        omega: float | None = None,
        level: float = 0.9,
        client: Any = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Summary over (species, partner) of the correlation that covariates and sample effects leave.

        Each pair is estimated alone, so the matrix need not be positive definite.

        Args:
            prior: "hierarchical" shrinks pairs towards zero by as much as the community suggests. "lkj" is
                uniform over correlation matrices. "common" gives all pairs one correlation. "factor"
                is what the latent factors imply, and is positive definite. The default is "factor" if the fit
                has factors, and otherwise "hierarchical".
            species: Ids or a mask. By default, every species found.
            omega: Fixes the hierarchical prior's standard deviation, on Fisher's scale.
            client: A `dask.distributed.Client` to run the blocks of pairs on.

        >>> fit.associations(species=["sp1", "sp2", "sp3"])["estimate"].shape
        (3, 3)
        """
        from pytrace.analysis.species import associations as pairs

        if not prior:
            prior = "factor" if self._record.call.get("factors") and omega is None else "hierarchical"
        return pairs.associations(self._record, prior, species, omega, level, progress, client)

    @thread_limited
    def ordination(self) -> xr.Dataset:
        """The latent factors on their principal axes: `scores` (sample, factor) and `loadings` (species, factor).

        >>> pt.fit(survey, "~ site + week", factors=2).ordination()["scores"].shape
        (132, 2)
        """
        from pytrace.analysis.species import ordination

        return ordination.ordination(self._record)

    @thread_limited
    def gradient(
        self, covariate: str, *, points: int = 20, others: str | Mapping[str, Any] = "typical"
    ) -> pd.DataFrame:
        """New data along one covariate's range or levels, for `predict` and `richness`.

        The `others` stay "typical" (median or most common level), or follow it by "regression", as by default in
        Hmsc. A dict gives either word, or a fixed value, for each.

        >>> fit.gradient("week", points=3)["week"].tolist()
        [20.0, 31.0, 42.0]
        """
        return gradient.gradient(self._record, covariate, points, others)

    @thread_limited
    def richness_effects(self, *, level: float = 0.9) -> pd.DataFrame:
        """The factor by which expected richness changes `from` one value of each covariate `to` another.

        Numbers go from their 10% to their 90% point, and factors from their first level to each other. The other
        covariates stay typical, or are averaged over where they interact. `support` is the probability of a rise.

        Those rows are of the `kind` "main". Others follow where needed: "bend", to and from a peak or trough;
        "range", from a factor's poorest level to its richest; "simple", one covariate's effect at a setting of
        those it interacts with; and "interaction", the ratio of such ratios. Where a factor and a number
        interact, their rows leave out values far from those at which a level was sampled.

        >>> fit.richness_effects()["to"].tolist()
        ['Heath', 'Island', 'Meadow', '40']
        """
        from pytrace.analysis.richness import effects

        return effects.richness_effects(self._record, level)

    @thread_limited
    def richness_curve(self, covariate: str, *, points: int = 40, level: float = 0.9) -> xr.Dataset:
        """Summary over (the covariate) of the expected species in a new sample, with the other covariates typical.

        `shared`, with `shared_lower` and `shared_upper`, is the probit curve that all species have in common. A
        species' response is its coefficients plus this.

        >>> fit.richness_curve("week", points=3)["week"].values.tolist()
        [20.0, 31.0, 42.0]
        """
        from pytrace.analysis.richness import curve

        return curve.richness_curve(self._record, covariate, points, level)

    @thread_limited
    def rarest(self, count: int = 20, newdata: NewData | None = None) -> pd.DataFrame:
        """The rarest species, each with a sample it was `found_in` and the other one where it is most likely.

        With `newdata`, the `best_sample` is among those.

        >>> fit.rarest(3)["presences"].tolist()
        [1, 1, 1]
        """
        from pytrace.analysis.species import rarest

        newdata, attrs = with_depth(self._record, newdata)
        table = rarest.rarest(self._record, count, newdata)
        table.attrs = attrs
        return table

    @thread_limited
    def contrast(self, a: NewData, b: NewData, *, level: float = 0.9, seed: int | None = None) -> xr.Dataset:
        """Summary over (species) of the change in mean occurrence probability, from `a` to `b`.

        Args:
            a: A dict that overrides columns of the fitted samples, with one value or one for each sample. An empty
                one leaves them as they are. Anything else is a table of new samples.
            b: The same for the other side.

        Returns:
            Beside the summary, `probability_a`, `probability_b` and `q_value`. Of the species with a q-value below
            0.05, about 5% have not changed. `richness_ratio`, `gained` and `lost` are per sample, count the unseen
            species too, and are over (statistic): estimate, lower and upper.

        >>> change = fit.contrast({"week": 25}, {"week": 35})
        >>> responding = change["species"][change["q_value"] < 0.05]
        >>> change["gained"].dims
        ('statistic',)
        """
        from pytrace.analysis.contrasts import contrast as contrasts

        return contrasts.contrast(self._record, a, b, level, seed)

    @thread_limited
    def dissimilarity(
        self,
        newdata: NewData | None = None,
        index: Literal["sorensen", "jaccard"] = "sorensen",
        *,
        level: float = 0.9,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """The mean Sørensen or Jaccard index between real samples at each pair of rows: a summary (sample, other).

        Unseen species count. By default the rows are new samples with the fitted ones' covariates. Two equal rows
        differ as replicates do, and only the diagonal is zero. `turnover` and `nestedness` are Baselga's parts of the
        estimate. The intervals are for the mean: one real pair lies about `pair_sd` from it.

        >>> between = fit.dissimilarity({"site": ["Heath", "Forest"], "week": 30})
        >>> round(between["estimate"].values[0, 1].item(), 1)
        0.7
        """
        from pytrace.analysis.diversity import dissimilarity

        newdata, attrs = with_depth(self._record, newdata)
        result = dissimilarity.dissimilarity(self._record, newdata, index, level, seed, progress)
        return result.assign_attrs(attrs)

    @thread_limited
    def diversity(
        self,
        by: str | None = None,
        coverage: float | None = None,
        effort: int | None = None,
        *,
        level: float = 0.9,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Each group's total richness, at equal sample coverage or at an `effort` in samples: a summary (by).

        `by` is any column of the samples, or None for the whole survey. The default coverage is iNEXT's: the least
        that a group would have with twice its samples. Up to a group's own samples this is exact rarefaction, and
        beyond them a forecast, with unseen species. The interval is for the expected richness, over repeats of the
        survey. Each group's `effort` and `coverage` are given too.

        >>> fit.diversity("site", effort=20)["estimate"].sel(site="Heath").round().item()
        351.0
        """
        from pytrace.analysis.diversity import groups

        return groups.diversity(self._record, by, coverage, effort, level, seed)

    @thread_limited
    def niches(self, covariate: str, *, level: float = 0.9, seed: int | None = None) -> xr.Dataset:
        """Over (species): the `optimum` along a covariate, with `lower` and `upper`, and the `breadth`, in its units.

        They come from the whole predicted curve, with the other covariates typical. `breadth` is a Gaussian curve's
        tolerance. They are NaN unless `support`, the probability of a peak inside the sampled range, is at least 0.9,
        and the species' records fall away on both sides; `levels_off` marks those that fail only the second. The
        formula must let a response bend, as `s(ph)` does. Only species that were found have a niche.

        >>> curved = pt.fit(survey, "~ site + s(week)", seed=1)
        >>> int(curved.niches("week")["optimum"].count())  # the demo's species only rise or fall
        0
        """
        from pytrace.analysis.responses import niches

        return niches.niches(self._record, covariate, level, seed)

    @thread_limited
    def communities(self, k: int | None = None, *, seed: int | None = None) -> xr.Dataset:
        """Groups of the species found that respond alike to the covariates, from the largest.

        `membership` (species, community) has rows that add up to 1. `response` (community, covariate) is the members'
        mean coefficient. Without `k`, groups need a gap between them, so responses that vary continuously give one.

        >>> fit.communities().sizes["community"]
        1
        """
        from pytrace.analysis.responses import communities

        return communities.communities(self._record, k, seed)

    @thread_limited
    def tables(self, *, level: float = 0.9) -> dict[str, pd.DataFrame]:
        """The results as tidy tables for a paper's supplement, with taxon names beside the species' ids.

        The first, `contents`, describes the others. `pytrace export` writes them as a workbook or as CSV files.

        >>> coefficients = fit.tables()["coefficients"]
        >>> coefficients.loc[0, ["species", "kingdom", "covariate"]].tolist()
        ['sp1', 'Fungi', '(Intercept)']
        """
        from pytrace.analysis.tables import tidy

        return tidy.tables(self._record, level)

    def _tree(self, posterior: xr.Dataset, **extra: xr.Dataset) -> xr.DataTree:
        return archive.to_tree(
            self._record, {"posterior": posterior, "coefficients": self._coefficients} | extra
        )

    @thread_limited
    def to_datatree(self) -> xr.DataTree:
        """The archive's groups, with all draws. ArviZ takes it through `arviz.from_datatree`.

        >>> "posterior" in fit.to_datatree()
        True
        """
        tree = self._tree(self._posterior)
        return xr.DataTree.from_dict(
            {node.path: node.to_dataset().copy(deep=node.name != "posterior") for node in tree.subtree}
        )

    @thread_limited
    def to_netcdf(self, path: PathLike, *, associations: xr.Dataset | None = None) -> None:
        """Save everything needed to predict again. An existing file is replaced only by a complete one.

        Pass a result of `associations` to keep it too. The reopened fit then returns it without new work.

        >>> fit.to_netcdf("fit.nc")
        """
        from pytrace.analysis.species.pair_tables import checked_associations

        check_writable(path)
        extra = {}
        if associations is not None:
            extra["associations"] = checked_associations(associations)
            if not associations.indexes["species"].isin(self._record.species).all():
                raise InputError("These associations are among species that this fit does not have.")
        posterior = self._posterior if archive.stores_all_draws(self._record) else self._record.posterior
        write_tree(self._tree(posterior, **extra), path)

    def __repr__(self) -> str:
        record = self._record
        return f"<Fit of {self.formula}: {len(record.samples):,} samples, {len(record.species):,} species>"

    def _repr_html_(self) -> str:
        record = self._record
        lines = [
            summary.survey_text(record),
            summary.verdict(record),
            *summary.notes(record),
            "For the findings, see .summary().",
        ]
        return f"<b>Fit of {escape(self.formula)}</b>" + "".join(f"<br>{escape(line)}" for line in lines)


def record_of(fit: Fit) -> Record:
    """For the package's own use. Every attribute of a Fit is public, and so must never change."""
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a Fit, and got a {type(fit).__name__}.")
    return fit._record


def smallest_tree(fit: Fit) -> xr.DataTree:
    """The smallest archive that is whole: draws that the seed can make again are left out."""
    return fit._tree(fit._record.posterior)


def open_fit(path: PathLike) -> Fit:
    """Open a fit that `Fit.to_netcdf` saved.

    >>> fit.to_netcdf("fit.nc")
    >>> pt.open_fit("fit.nc").formula
    '~ site + week'
    """
    return Fit(archive.read_record(path))
