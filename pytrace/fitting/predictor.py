"""From the formula and the options to the terms of the linear predictor, if the survey can bear them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pytrace.analysis.blockwise import memory_budget
from pytrace.engine.estimation.field_start import MAX_CHOSEN
from pytrace.engine.estimation.field_terms import FieldRequest
from pytrace.engine.estimation.relevance import Covariate
from pytrace.engine.model.terms import SAMPLES, Kind, Predictor, Term
from pytrace.errors import InputError, listing
from pytrace.formula import Design
from pytrace.formula.design import MAX_COLUMNS
from pytrace.formula.fields import MIN_PLACES
from pytrace.numerics.basis import Basis


def terms_of(
    design: Design, samples: pd.DataFrame, factors: Mapping[str, int], *, sample_effects: bool
) -> tuple[Term, ...]:
    """`factors` gives their number by the name of a random term, or "sample"."""
    bases = design.bases(samples, samples)
    random = [term.name for term in design.random_terms]
    levels = [name for name in random if bases[name].units is not None]
    unknown = [name for name in factors if name not in [*levels, "sample"]]
    if unknown:
        raise InputError(
            f"factors names {listing(unknown)}. It may name 'sample' and the formula's random levels."
        )
    by_sample = Basis.identity(len(samples))
    terms = [Term(name, Kind.OWN, bases[name]) for name in random]
    for name, count in factors.items():
        factor = (
            Term(name, Kind.FACTOR, bases[name]) if name in levels else Term(SAMPLES, Kind.FACTOR, by_sample)
        )
        terms += [factor] * count
    terms += [Term(name, Kind.SHARED, bases[name]) for name in random]
    if sample_effects:
        terms += [Term(curve.name, Kind.SHARED, bases[curve.name]) for curve in design.curves]
        terms.append(Term(SAMPLES, Kind.SHARED, by_sample))
    return tuple(terms)


def fields_of(design: Design, samples: pd.DataFrame) -> tuple[FieldRequest, ...]:
    bases = design.bases(samples, samples) if design.fields else {}
    for field in design.fields:
        if bases[field.name].width < MIN_PLACES:
            raise InputError(
                f"{field.label} needs at least {MIN_PLACES} different places or times, and this part of the survey "
                f"has {bases[field.name].width}. Hold out less of it."
            )
    return tuple(FieldRequest(field.name, bases[field.name], field.factors) for field in design.fields)


def covariates_of(design: Design) -> tuple[Covariate, ...]:
    curves = {frozenset(curve.columns): curve.name for curve in design.curves}
    smooths = {frozenset(term.columns): term.name for term in design.random_terms if term.family == "smooth"}
    covariates = []
    for names in dict.fromkeys(column.covariates for column in design.columns[1:]):
        columns = [k for k, column in enumerate(design.columns) if k and column.covariates == names]
        covariate = Covariate(
            columns=np.array(columns),
            curve=(curves | smooths).get(names),
            is_numeric=not any(design.columns[k].is_indicator for k in columns),
            is_certain=names in smooths,
        )
        covariates.append(covariate)
    return tuple(covariates)


def check_size(predictor: Predictor, fields: Sequence[FieldRequest], species: int) -> None:
    factors = predictor.of_kind(Kind.FACTOR)
    for field in fields:
        factors += [Term(field.name, Kind.FACTOR, field.places)] * (field.factors or 0)
    for factor in factors:
        count = sum(other.name == factor.name for other in factors)
        if count >= min(factor.basis.width, species):
            raise InputError(f"{count} factors need more than that many species, and samples or units.")
    size = predictor.size + sum(MAX_CHOSEN if field.factors is None else field.factors for field in fields)
    if size > MAX_COLUMNS:
        raise InputError(
            f"The model has {size} coefficients for each species, and the limit is {MAX_COLUMNS}. Each unit of a "
            "random level takes one, except in the level with the most units."
        )
    units = 0 if predictor.unit is None else int(predictor.unit.max()) + 1
    needed = 8 * species * size * (size + units)  # bytes
    if needed > memory_budget():
        raise InputError(
            f"{species:,} species with {size} coefficients need {needed / 1e9:.1f} GB for their posteriors "
            "alone, which is more than this machine can spare. Use a formula with fewer columns or units."
        )
