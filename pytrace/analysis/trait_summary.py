"""What a fit says of traits and relatives, as tables and sentences."""

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.errors import InputError, without_advice
from pytrace.formula.design import Column
from pytrace.numerics.arrays import Floats
from pytrace.record.record import Record
from pytrace.support.arguments import between

_EFFECTS = {"trait_commonness": "commonness", "trait_effect": "response"}
"""The posterior's variables, and what each is an effect on. A fit may have either alone."""

UNITS = (
    "Effects are on the probit scale, for one unit of the trait column or for a level against its reference level. "
    "A response is to one unit of the design column."
)
MAX_SHARES_LISTED = 8
"""As many as can be read in a sentence."""


def has_traits(record: Record) -> bool:
    return any(name in record.posterior for name in _EFFECTS)


def _summarised(draws: xr.DataArray, level: float) -> pd.DataFrame:
    """A row for each combination of the variable's own labels."""
    over = ("chain", "draw")
    summary = {
        "estimate": draws.mean(over),
        "sd": draws.std(over),
        "lower": draws.quantile((1 - level) / 2, over, skipna=False).drop_vars("quantile"),
        "upper": draws.quantile((1 + level) / 2, over, skipna=False).drop_vars("quantile"),
        "support": (draws > 0).mean(over),
    }
    return xr.Dataset(summary).to_dataframe(list(summary["estimate"].dims)).reset_index()


def trait_effects(record: Record, level: float) -> pd.DataFrame:
    """In the traits' and the covariates' own units. An effect on commonness has no covariate."""
    level = between("level", level, 0, 1)
    if not has_traits(record):
        raise InputError("The fit has no traits. Fit again with a formula for them, such as '~ .'.")
    parts = [
        _summarised(record.posterior[name], level).assign(effect_on=target)
        for name, target in _EFFECTS.items()
        if name in record.posterior
    ]
    columns = ["trait", "effect_on", "covariate", "estimate", "sd", "lower", "upper", "support"]
    return pd.concat(parts, ignore_index=True).reindex(columns=columns).astype({"covariate": object})


def is_clear(effects: pd.DataFrame) -> "pd.Series[bool]":
    return (effects["lower"] > 0) | (effects["upper"] < 0)


def trait_shares(record: Record, level: float) -> pd.DataFrame:
    """It has no rows if the formula has no covariate, or if the fit was saved without the shares."""
    columns = ["covariate", "estimate", "lower", "upper"]
    if "trait_share" not in record.posterior:
        return pd.DataFrame(columns=columns)
    return _summarised(record.posterior["trait_share"], level)[columns]


def covariate_sds(record: Record) -> "pd.Series[float]":
    """Of each design column but the intercept, over the samples."""
    matrix, _ = record.design.rows(record.covariates)
    return pd.Series(matrix.std(axis=0), record.design.names).iloc[1:]


def _label(column: Column, table: pd.DataFrame, term_values: Floats) -> str:
    """Such as "guild: parasite vs saprotroph". `term_values` holds all the columns of its term."""
    if not (column.is_indicator and column.term in table and column.name.startswith(column.term)):
        return column.name
    reference = pd.unique(table[column.term].to_numpy(object)[~term_values.any(axis=1)])
    if len(reference) != 1 or isinstance(reference[0], bool | np.bool_):
        return column.name
    return f"{column.term}: {column.name.removeprefix(column.term)} vs {reference[0]}"


def _trait_columns(record: Record) -> pd.DataFrame:
    """Each one's `label`, and its `step`: 1 for a level, and otherwise its standard deviation over the species."""
    from pytrace.analysis.relatives.traits import TraitDesign

    assert record.survey.traits is not None
    with without_advice():  # it came with the fit
        traits = TraitDesign.of(record.survey, record.call["trait_formula"])
    table = record.survey.traits.iloc[record.seen].dropna(subset=traits.used)
    matrix, _ = traits.design.rows(table)
    columns = traits.design.columns
    terms = np.array([column.term for column in columns])
    described = {
        "label": [_label(column, table, matrix[:, terms == column.term]) for column in columns],
        "step": np.where([column.is_indicator for column in columns], 1.0, matrix.std(axis=0)),
    }
    return pd.DataFrame(described, traits.design.names)


def standardised_effects(record: Record, level: float) -> pd.DataFrame:
    """Per standard deviation of the design column and of a numeric trait, with a `label` for a picture."""
    effects = trait_effects(record, level)
    columns = _trait_columns(record)
    effects["label"] = effects["trait"].map(columns["label"]).fillna(effects["trait"])
    trait_step = effects["trait"].map(columns["step"]).fillna(1.0)
    covariate_step = effects["covariate"].map(covariate_sds(record)).fillna(1.0)
    scaled = ["estimate", "sd", "lower", "upper"]
    effects[scaled] = effects[scaled].mul(trait_step * covariate_step, axis=0)
    return effects


def rank_shares(record: Record) -> dict[str, float]:
    return dict(record.diagnostics.get("rank_shares") or {})


def signal(record: Record, level: float) -> str:
    """The phylogenetic signal, as text such as "0.32 (90% interval 0.14 to 0.51)"."""
    draws: Floats = record.posterior["phylogenetic_signal"].values
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    return f"{draws.mean():.2f} ({100 * level:g}% interval {lower:.2f} to {upper:.2f})"


def relatives_text(record: Record, level: float) -> str:
    """How far relatives respond alike. Empty if the fit used neither a phylogeny nor ranks."""
    responses = "species' responses" if len(record.design.names) > 1 else "species' loadings"
    variance = f"the variance in {responses}" + (", beyond the traits," if has_traits(record) else "")
    if "phylogenetic_signal" in record.posterior:
        return (
            f"The phylogenetic signal is {signal(record, level)}. It is the share of {variance} that follows "
            "the tree: at 0, relatives are no more alike than other species."
        )
    if shares := rank_shares(record):
        listed = ", ".join(f"{rank} {share:.0%}" for rank, share in shares.items())
        return f"Each rank's share of {variance} is: {listed}. The rest is each species' own."
    return ""


def clearest_first(effects: pd.DataFrame) -> pd.DataFrame:
    """The effects whose intervals exclude zero, from the most standard deviations away."""
    clear = effects[is_clear(effects)]
    return clear.iloc[np.argsort(-(clear["estimate"] / clear["sd"]).abs().to_numpy(), kind="stable")]


def targets(effects: pd.DataFrame) -> "pd.Series[str]":
    """What each is an effect on, in words."""
    return (
        effects["covariate"]
        .map("response to {}".format, na_action="ignore")
        .astype(object)
        .fillna("commonness")
    )


def effects_text(effects: pd.DataFrame, level: float) -> str:
    """How many of the traits' effects are clear, against what chance would give."""
    return (
        f"Clear trait effects, whose {100 * level:g}% interval excludes zero: {is_clear(effects).sum():,} of "
        f"{len(effects):,}. By chance, about {100 * (1 - level):g}% of the effects that are truly zero look clear."
    )


def shares_text(record: Record, level: float) -> str:
    """What the traits explain, from the most. Empty if the fit has no shares."""
    shares = trait_shares(record, level).dropna().sort_values("estimate", ascending=False)
    if shares.empty:
        return ""
    listed = ", ".join(
        f"{covariate} {estimate:.0%} ({lower:.0%} to {upper:.0%})"
        for covariate, estimate, lower, upper in shares.head(MAX_SHARES_LISTED).itertuples(index=False)
    )
    if len(shares) > MAX_SHARES_LISTED:
        listed += f", and less for the other {len(shares) - MAX_SHARES_LISTED}"
    return f"The share of the variance in each response that traits explain is: {listed}."
