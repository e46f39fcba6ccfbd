"""A fit's results as tables with a row for each observation, for a paper's supplement."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pytrace._version import __version__
from pytrace.analysis import summary, trait_summary
from pytrace.analysis.forecasts import accumulation, completeness
from pytrace.analysis.richness.effects import richness_effects
from pytrace.analysis.richness.expected import richness
from pytrace.analysis.species.coefficients import coefficient_summary
from pytrace.analysis.species.ordination import ordination
from pytrace.analysis.species.variance import variance_partition
from pytrace.analysis.tables.columns import beside, long_table, taxon_names, taxonomy_of
from pytrace.errors import InputError, TraceWarning, advise
from pytrace.record.record import Record
from pytrace.record.variables import POSTERIOR
from pytrace.support.arguments import between
from pytrace.survey import occurrences_of
from pytrace.survey.covariates import covariate_table

CONTENTS = "contents"
CONTENTS_COLUMNS = ["table", "rows", "description"]
_LIMITS = ["estimate", "lower", "upper"]


def _fit(record: Record, level: float) -> pd.DataFrame:
    facts = {
        "formula": record.design.formula,
        "method": record.call["method"],
        "n_samples": len(record.samples),
        "n_species": len(record.species),
        "n_presences": record.survey.n_presences,
        "converged": bool(record.diagnostics["converged"]),
        "seed": record.draws.seed,
        "level": level,
        "pytrace_version": __version__,
    }
    if record.call.get("trait_formula"):
        facts["trait_formula"] = record.call["trait_formula"]
    if record.call.get("ranks"):
        facts["ranks"] = ", ".join(record.call["ranks"])
    if record.call.get("phylogeny"):
        facts["phylogeny"] = True
    return pd.DataFrame([facts])


def _notes(record: Record, level: float) -> pd.DataFrame:
    pool = completeness.pool(record, level).attrs["statement"]
    return pd.DataFrame({"note": [summary.verdict(record), *summary.notes(record), pool]})


def _species(record: Record, level: float) -> pd.DataFrame:
    occurrences = record.occurrences
    counts = {
        "species": record.species,
        "presences": occurrences.prevalence,
        "samples_assessed": occurrences.assessed,
    }
    table = pd.DataFrame(counts)
    taxonomy = taxonomy_of(record)
    table = beside(table, taxonomy, "name")
    if record.survey.traits is None:
        return table
    with_traits = beside(table, record.survey.traits, "trait")
    return with_traits[[*table.columns, *with_traits.columns.drop(table.columns)]]


def _samples(record: Record, level: float) -> pd.DataFrame:
    table = long_table(richness(record, None, level, progress=False), "sample")
    occurrences = occurrences_of(record.whole_survey)
    table.insert(1, "observed", pd.Series(occurrences.richness).where(occurrences.is_sample_assessed))
    return beside(table, covariate_table(record.whole_survey), "covariate")


def _with_taxa(record: Record, table: pd.DataFrame) -> pd.DataFrame:
    return beside(table, taxon_names(taxonomy_of(record)), "name")


def _coefficients(record: Record, level: float) -> pd.DataFrame:
    return _with_taxa(record, long_table(coefficient_summary(record, level), "species", "covariate"))


def _variance_partition(record: Record, level: float) -> pd.DataFrame:
    shares = variance_partition(record).to_dataset()
    return _with_taxa(record, long_table(shares, "species", "component"))


def _parameter_rows(name: str, draws: xr.DataArray, level: float) -> pd.DataFrame:
    """`term` is the design column, level or smooth that an entry belongs to."""
    axes = [axis for axis in draws.dims if axis not in ("chain", "draw")]
    values = draws.transpose(*axes, "chain", "draw").values.reshape(
        -1, draws.sizes["chain"] * draws.sizes["draw"]
    )
    terms: list[str | None] = [None]
    if axes:
        combinations = pd.MultiIndex.from_product([draws[axis].values.tolist() for axis in axes])
        terms = [" on ".join(labels) for labels in combinations]
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
    remarks = [POSTERIOR[name][1], draws.attrs.get("unit"), draws.attrs.get("note")]
    rows = {
        "parameter": name,
        "term": pd.Series(terms, dtype=object),
        "estimate": values.mean(axis=1),
        "sd": values.std(axis=1),
        "lower": lower,
        "upper": upper,
        "meaning": "; ".join(filter(None, remarks)),
    }
    return pd.DataFrame(rows)


def _parameters(record: Record, level: float) -> pd.DataFrame:
    held = record.posterior
    names = [name for name in POSTERIOR if name in held and not {"species", "sample"} & set(held[name].dims)]
    return pd.concat([_parameter_rows(name, held[name], level) for name in names], ignore_index=True)


def _rank_shares(record: Record, level: float) -> pd.DataFrame:
    return pd.DataFrame(trait_summary.rank_shares(record).items(), columns=["rank", "share"])


def _accumulation(record: Record, level: float) -> pd.DataFrame:
    curve = accumulation.curve(record, summary.forecast_effort(record), None, level, None)
    return long_table(curve, "effort")[["effort", "is_forecast", *_LIMITS]]


def _completeness(record: Record, level: float) -> pd.DataFrame:
    summaries = {
        "sample coverage": completeness.coverage(record, 0, level),
        "species in the whole pool": completeness.pool(record, level),
    }
    rows = [[name, *(float(found[limit].item()) for limit in _LIMITS)] for name, found in summaries.items()]
    return pd.DataFrame(rows, columns=["quantity", *_LIMITS])


def _frequencies(record: Record, level: float) -> pd.DataFrame:
    return long_table(completeness.frequencies(record, level), "presences")


def _scores(record: Record, level: float) -> pd.DataFrame:
    scores = ordination(record)["scores"].to_dataset(name="score")
    return long_table(scores, "sample", "factor")


def _loadings(record: Record, level: float) -> pd.DataFrame:
    loadings = ordination(record)["loadings"].to_dataset(name="loading")
    return _with_taxa(record, long_table(loadings, "species", "factor"))


def _has_covariates(record: Record) -> bool:
    return bool(record.design.covariates)


def _has_factors(record: Record) -> bool:
    return record.model.predictor.factor_count > 0


def _has_variance(record: Record) -> bool:
    design = record.design
    has_terms = len(design.columns) > 1 or bool(design.random_terms or design.fields)
    return has_terms or record.model.has_sample_effects or _has_factors(record)


class _Table(NamedTuple):
    make: Callable[[Record, float], pd.DataFrame]
    description: str
    applies: Callable[[Record], bool] = lambda record: True


_TABLES = {
    "fit": _Table(_fit, "The model and the survey's size. level is that of every interval, lower to upper."),
    "notes": _Table(_notes, "Whether the fit converged, and what to bear in mind."),
    "species": _Table(_species, "Each species that was found, and the number of samples that had it."),
    "samples": _Table(
        _samples,
        "Each sample's observed species, and an estimate of the expected number, of which unseen is the part "
        "that no sample had.",
    ),
    "coefficients": _Table(
        _coefficients,
        "Each species' response to each design column, on the probit scale and in the covariates' own units. "
        "support is the probability that it is above zero.",
    ),
    "richness_effects": _Table(
        richness_effects,
        "The factor by which expected richness, unseen species included, changes from one value of a covariate "
        "to another, with the other covariates at their median or commonest level. The mean over the survey's "
        "samples, which a contrast gives, can differ. support is the probability of a rise.",
        _has_covariates,
    ),
    "variance_partition": _Table(
        _variance_partition, "Each component's share of each species' explained variance.", _has_variance
    ),
    "parameters": _Table(_parameters, "The posterior of the parameters that describe the whole community."),
    "trait_effects": _Table(
        trait_summary.trait_effects,
        "Each trait column's effect on commonness, which is the intercept in a sample at the centre of the "
        f"covariates, and on the response to each design column. {trait_summary.UNITS} support is the probability "
        "that the effect is above zero.",
        trait_summary.has_traits,
    ),
    "rank_shares": _Table(
        _rank_shares,
        "Each rank's share of the variance in species' responses, beyond any traits. The rest is each species' own. "
        "With no covariates, the responses are those to the latent factors.",
        lambda record: bool(trait_summary.rank_shares(record)),
    ),
    "accumulation": _Table(
        _accumulation,
        "The total number of species by the number of samples: over random orders of those taken, and then "
        "forecast for more like them.",
    ),
    "completeness": _Table(
        _completeness,
        "The share of a further sample's presences that are of species already found, and the size of the "
        "pool, which has no estimate if the data do not bound it.",
    ),
    "frequencies": _Table(_frequencies, "The species found once, twice and so on: observed, and expected."),
    "scores": _Table(_scores, "Each sample's place on each latent factor.", _has_factors),
    "loadings": _Table(_loadings, "Each species' response to each latent factor.", _has_factors),
}
NAMES = (CONTENTS, *_TABLES)


def tables(record: Record, level: float) -> dict[str, pd.DataFrame]:
    level = between("level", level, 0, 1)
    made = {}
    refusals = []
    with warnings.catch_warnings(record=True) as caught:  # the advice belongs with the tables
        warnings.simplefilter("always", TraceWarning)
        for name, table in _TABLES.items():
            try:
                if table.applies(record):
                    made[name] = table.make(record, level)
            except InputError as reason:
                refusals.append(f"The table {name} is left out. {reason}")
    for refusal in refusals:
        advise(refusal)
    advice = [str(warning.message) for warning in caught if warning.category is TraceWarning]
    notes = dict.fromkeys([*made["notes"]["note"], *advice, *refusals])
    made["notes"] = pd.DataFrame({"note": list(notes)})
    listed = [[name, len(table), _TABLES[name].description] for name, table in made.items()]
    return {CONTENTS: pd.DataFrame(listed, columns=CONTENTS_COLUMNS), **made}
