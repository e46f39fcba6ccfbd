"""Correlations between species, beyond what the covariates explain."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, ndtri

from pytrace.analysis.blockwise import memory_budget
from pytrace.analysis.newdata import seen_positions
from pytrace.analysis.species.ordination import factor_correlations
from pytrace.engine.ep.patterns import Patterns
from pytrace.engine.estimation.fit import Assumptions, Data, fit_untruncated
from pytrace.engine.model.shared_effect import EffectLaw
from pytrace.engine.model.terms import SAMPLES, Kind, Predictor, Term
from pytrace.engine.paper import pairs
from pytrace.engine.paper.margins import fitted_margins, left_out_margins
from pytrace.engine.paper.omega import omega_posterior
from pytrace.engine.paper.pairs import PairPrior, Tile
from pytrace.errors import InputError, advise
from pytrace.formula.scaling import standardise
from pytrace.numerics.arrays import Floats, Ints, span_length
from pytrace.numerics.basis import Basis
from pytrace.numerics.sampling import midpoints
from pytrace.numerics.workers import Workers, workers
from pytrace.record.record import Record
from pytrace.record.variables import summarised
from pytrace.support.arguments import between, checked_client, one_of, positive
from pytrace.support.progress import progress_bar

_FIELDS = ("estimate", "sd", "lower", "upper", "support")
BYTES_PER_PAIR = 2 * 8 * len(_FIELDS)
"""The fields are held once by pattern, and once by species."""


def _chosen(record: Record, species: Iterable[Any] | None) -> Ints:
    """Positions among the seen species."""
    chosen = np.arange(len(record.species)) if species is None else seen_positions(record, species)
    needed = BYTES_PER_PAIR * len(chosen) ** 2
    if needed > memory_budget():
        affordable = int(len(chosen) * np.sqrt(memory_budget() / needed))
        min_presences = np.sort(record.occurrences.prevalence)[::-1][affordable] + 1
        raise InputError(
            f"Associations among {len(chosen):,} species need {needed / 1e9:,.1f} GB of memory. Choose at most "
            f"{affordable:,} with `species`, such as those with {min_presences} or more presences: "
            "rarer ones say little."
        )
    return chosen


def _omega(record: Record, team: Workers, progress: bool | None) -> float:
    """Learned from the whole community, so that a pair's estimate does not depend on which others are asked for."""
    if record.priors.omega is not None:
        return record.priors.omega
    if "omega" in record.posterior:
        return float(record.posterior["omega"].mean())

    def learn() -> float:
        model = record.model
        patterns = Patterns.merge(record.occurrences.present, record.occurrences.missing)
        with progress_bar(progress, "Learning the shrinkage", None, "pairs") as tick:
            omega = omega_posterior(
                patterns.signs(), patterns.counts, model.rows, model.intensity, team, tick
            )
        return omega.mean

    return record.once("omega", learn)


def _pairwise(
    record: Record, chosen: Ints, prior: PairPrior, level: float, team: Workers, progress: bool | None
) -> Floats:
    """(field, species, species). Species with the same pattern have the same correlations."""
    model = record.model
    occurrences = record.occurrences.of_species(chosen)
    patterns = Patterns.merge(occurrences.present, occurrences.missing)
    if model.is_truncated:
        _, one_of_each = np.unique(patterns.of_species, return_index=True)
        margins = fitted_margins(patterns.signs(), model.rows, model.species[chosen[one_of_each]])
    else:
        margins = left_out_margins(patterns.signs(), model.rows, model.intensity, team)
    samples = len(margins)

    def summarise(tile: Tile) -> tuple[slice, slice, Floats]:
        return tile.rows, tile.columns, pairs.summarise(tile.log_likelihood, prior, samples, level)

    by_pattern = np.zeros((len(_FIELDS), len(patterns), len(patterns)))
    with progress_bar(progress, "Associations", pairs.pair_count(len(patterns)), "pairs") as tick:
        for rows, columns, summary in pairs.tiles(margins, model.rows, prior, summarise, team, tick):
            by_pattern[:, rows, columns] = summary.reshape(len(_FIELDS), span_length(rows), -1)
    for row in range(len(patterns)):
        by_pattern[:, :row, row] = by_pattern[:, row, :row]
    by_species = np.empty((len(_FIELDS), len(chosen), len(chosen)))
    for row, own in enumerate(patterns.of_species):
        by_species[:, row] = by_pattern[:, own].take(patterns.of_species, axis=1)
    return by_species


def _law_with_sample_effects(record: Record, team: Workers) -> EffectLaw:
    if record.model.has_sample_effects:
        return record.model.shared.law
    matrix, offset = record.design.rows(record.covariates)
    x, offset = standardise(matrix, offset, record.design.columns).apply(matrix, offset)
    predictor = Predictor(x, offset, (Term(SAMPLES, Kind.SHARED, Basis.identity(len(x))),))
    data = Data(record.occurrences.present, record.occurrences.missing, predictor)
    return fit_untruncated(data, Assumptions(), team).model.shared.law


def _common(record: Record, count: int, level: float, team: Workers) -> Floats:
    """A correlation common to all pairs is a sample effect, and is best estimated jointly with the species."""
    law = _law_with_sample_effects(record, team)
    if law.sample_variance == 0:
        raise InputError("A common correlation needs more samples than design columns.")

    def quantiles(shares: Floats) -> Floats:
        """Of rho = lambda / (1 + lambda)."""
        return np.asarray(expit(np.log(law.sample_variance) + law.log_variance_sd * ndtri(shares)))

    rho = quantiles(midpoints(2000))
    lower, upper = quantiles(np.array([1 - level, 1 + level]) / 2)
    return np.tile(np.array([rho.mean(), rho.std(), lower, upper, 1])[:, None, None], (count, count))


def _kept(record: Record, attributes: dict[str, Any], chosen: Ints) -> xr.Dataset | None:
    """The archive's associations, if they answer this request."""
    kept = record.kept.get("associations")
    ids = record.species[chosen]
    if kept is None or any(kept.attrs.get(name) != value for name, value in attributes.items()):
        return None
    return kept.sel(species=ids, partner=ids.to_numpy()) if ids.isin(kept.indexes["species"]).all() else None


def _title(record: Record, prior: str) -> str:
    title = "correlation between species, given the covariates"
    if record.model.has_sample_effects and prior != "common":
        title += " and sample effects"
    if record.design.random_terms:
        title += ", with the random levels"
    if record.design.fields and prior != "factor":
        title += f", beyond {' and '.join(field.label for field in record.design.fields)}"
    return title


def associations(
    record: Record,
    prior: str,
    species: Iterable[Any] | None,
    omega: float | None,
    level: float,
    progress: bool | None,
    client: Any = None,
) -> xr.Dataset:
    model = record.model
    one_of("prior", prior, ("hierarchical", "lkj", "common", "factor"))
    if omega is not None and prior != "hierarchical":
        raise InputError("omega belongs to prior='hierarchical'.")
    if prior in ("hierarchical", "lkj") and model.predictor.factor_count:
        advise("These are the correlations that the latent factors leave. For theirs, use prior='factor'.")
    chosen = _chosen(record, species)
    level = between("level", level, 0, 1)
    attributes: dict[str, Any] = {"prior": prior, "level": level}
    if omega is not None:
        attributes |= {"omega_is": "given", "omega": positive("omega", omega)}
    elif prior == "hierarchical":
        attributes["omega_is"] = "learned"
    kept = _kept(record, attributes, chosen)
    if kept is not None:
        return kept

    with workers(client=checked_client(client)) as team:
        if prior == "common":
            values = _common(record, len(chosen), level, team)
        elif prior == "factor":
            values = factor_correlations(record, chosen, level)
        elif prior == "lkj":
            p = len(model.species) + (int(model.spare) if model.is_truncated else 0)
            values = _pairwise(record, chosen, PairPrior.lkj(p), level, team, progress)
        else:
            attributes["omega"] = attributes.get("omega") or _omega(record, team, progress)
            values = _pairwise(record, chosen, PairPrior.normal(attributes["omega"]), level, team, progress)
    fields = dict(zip(_FIELDS, values, strict=True))
    for name, matrix in fields.items():
        np.fill_diagonal(matrix, 0 if name == "sd" else 1)
    coords = {"species": record.species[chosen], "partner": record.species[chosen].to_numpy()}
    return summarised(_title(record, prior), level, coords, **fields).assign_attrs(attributes)
