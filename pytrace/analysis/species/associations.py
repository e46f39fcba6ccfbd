"""Correlations between species, beyond what the covariates explain."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csc_array
from scipy.special import expit, ndtri

from pytrace.analysis.blockwise import memory_budget
from pytrace.analysis.newdata import seen_positions
from pytrace.analysis.species.ordination import factor_correlations
from pytrace.engine.ep.patterns import Incidence
from pytrace.engine.estimation.fit import MOST_ITERATIONS, fit_untruncated
from pytrace.engine.model.intensity import Family
from pytrace.engine.paper import pairs
from pytrace.engine.paper.margins import fitted_margins, left_out_margins
from pytrace.engine.paper.pairs import PairPrior
from pytrace.errors import InputError, advise
from pytrace.formula.scaling import standardise
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.workers import Workers, workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, checked_client, one_of, positive
from pytrace.support.progress import progress_bar
from pytrace.survey import occurrences_of

_FIELDS = ("estimate", "sd", "lower", "upper", "support")


def _chosen(record: Record, species: Iterable[Any] | None) -> Ints:
    """Positions among the seen species."""
    chosen = np.arange(len(record.species)) if species is None else seen_positions(record, species)
    if (needed := 2 * 8 * len(_FIELDS) * len(chosen) ** 2) > memory_budget():
        most = int(len(chosen) * np.sqrt(memory_budget() / needed))
        least = np.sort(occurrences_of(record.survey).prevalence)[::-1][most] + 1
        raise InputError(
            f"Associations among {len(chosen):,} species need {needed / 1e9:,.1f} GB of memory. Choose at most "
            f"{most:,} with `species`, such as those with {least} or more presences: rarer ones say little."
        )
    return chosen


def _cells(record: Record, chosen: Ints | slice = slice(None)) -> tuple[csc_array, csc_array]:
    survey, columns = record.survey, record.seen[chosen]
    return csc_array(occurrences_of(survey).present[:, columns]), csc_array(
        occurrences_of(survey).missing[:, columns]
    )


def _omega(record: Record, team: Workers, progress: bool | None) -> float:
    """Learned from the whole community, so that a pair's estimate does not depend on which others are asked for."""
    if record.priors.omega is not None:
        return record.priors.omega
    if "omega" in record.posterior:
        return float(record.posterior["omega"].mean())

    def learn() -> float:
        with progress_bar(progress, "Learning the shrinkage", None, "pairs") as tick:
            incidence, model = Incidence.merge(*_cells(record)), record.model
            grid, mass = pairs.omega_posterior(
                incidence.signs(), incidence.counts, model.fitted_rows, model.intensity, team, tick
            )
        return float(grid @ mass)

    return record.once("omega", learn)


def _pairwise(
    record: Record, chosen: Ints, prior: PairPrior, level: float, team: Workers, progress: bool | None
) -> Floats:
    incidence, model = Incidence.merge(*_cells(record, chosen)), record.model
    pattern, values = incidence.pattern, np.zeros((len(_FIELDS), len(incidence), len(incidence)))
    if model.is_truncated:
        examples = chosen[np.unique(pattern, return_index=True)[1]]
        margins = fitted_margins(
            incidence.signs(), model.fitted_rows, model.mean[examples], model.covariance[examples]
        )
    else:
        margins = left_out_margins(incidence.signs(), model.fitted_rows, model.intensity, team)

    samples = len(margins)

    def use(rows: slice, columns: slice, logs: Floats) -> tuple[slice, slice, Floats]:
        return rows, columns, pairs.summarise(logs, prior, samples, level)

    with progress_bar(progress, "Associations", pairs.pair_count(len(incidence)), "pairs") as tick:
        for rows, columns, tile in pairs.tiles(margins, use, team, tick):
            values[:, rows, columns] = tile.reshape(len(_FIELDS), rows.stop - rows.start, -1)
    whole = np.empty((len(_FIELDS), len(chosen), len(chosen)))
    for row, own in enumerate(pattern):
        whole[:, row] = values[:, np.maximum(own, pattern), np.minimum(own, pattern)]
    return whole


def _common(record: Record, count: int, level: float, team: Workers) -> Floats:
    """A correlation common to all pairs is a sample effect, and is best estimated jointly with the species."""
    law = record.model.law
    if law.variance == 0:
        matrix, offset = record.design.rows(record.survey.samples)
        x, offset = standardise(matrix, offset, record.design.columns).apply(matrix, offset)
        family = Family(x.shape[1] - 1, flexible=True)
        law = fit_untruncated(
            *_cells(record),
            x,
            offset,
            family,
            gamma=None,
            sample_effects=True,
            most_iterations=MOST_ITERATIONS,
            team=team,
        ).model.law
    if law.variance == 0:
        raise InputError("A common correlation needs more samples than design columns.")
    shares = np.append([(1 - level) / 2, (1 + level) / 2], (np.arange(2000) + 0.5) / 2000)
    rho = expit(np.log(law.variance) + law.variance_spread * ndtri(shares))
    return np.tile(np.array([rho[2:].mean(), rho[2:].std(), *rho[:2], 1])[:, None, None], (count, count))


def _kept(record: Record, attributes: dict[str, Any], chosen: Ints) -> xr.Dataset | None:
    """The archive's associations, if they answer this request."""
    kept, ids = record.kept.get("associations"), record.species[chosen]
    if kept is None or any(kept.attrs.get(name) != value for name, value in attributes.items()):
        return None
    return kept.sel(species=ids, partner=ids.to_numpy()) if ids.isin(kept.indexes["species"]).all() else None


def associations(
    record: Record,
    prior: str,
    species: Iterable[Any] | None,
    omega: float | None,
    level: float,
    progress: bool | None,
    client: Any = None,
) -> xr.Dataset:
    one_of("prior", prior, ("hierarchical", "lkj", "common", "factor"))
    if omega is not None and prior != "hierarchical":
        raise InputError("omega belongs to prior='hierarchical'.")
    if prior in ("hierarchical", "lkj") and len(record.model.structure.factor_level):
        advise("These are the correlations that the latent factors leave. For theirs, use prior='factor'.")
    chosen, level, model = _chosen(record, species), between("level", level, 0, 1), record.model
    attributes: dict[str, Any] = {"prior": prior, "level": level}
    if prior == "hierarchical":
        attributes |= (
            {"omega_is": "learned"}
            if omega is None
            else {"omega_is": "given", "omega": positive("omega", omega)}
        )
    if (kept := _kept(record, attributes, chosen)) is not None:
        return kept
    with workers(client=checked_client(client)) as team:
        if prior == "common":
            values = _common(record, len(chosen), level, team)
        elif prior == "factor":
            values = factor_correlations(record, chosen, level)
        elif prior == "lkj":
            p = len(model.mean) + (int(model.spare) if model.is_truncated else 0)
            values = _pairwise(record, chosen, PairPrior.lkj(p), level, team, progress)
        else:
            attributes["omega"] = attributes.get("omega") or _omega(record, team, progress)
            values = _pairwise(record, chosen, PairPrior.normal(attributes["omega"]), level, team, progress)
    for name, matrix in zip(_FIELDS, values, strict=True):
        np.fill_diagonal(matrix, name != "sd")
    given = "covariates and sample effects" if model.law.variance > 0 and prior != "common" else "covariates"
    given += ", with the random levels" * bool(record.design.levels)
    coords = {"species": record.species[chosen], "partner": record.species[chosen].to_numpy()}
    summary = summarised(
        f"correlation between species, given the {given}",
        level,
        coords,
        **dict(zip(_FIELDS, values, strict=True)),
    )
    return summary.assign_attrs(attributes)
