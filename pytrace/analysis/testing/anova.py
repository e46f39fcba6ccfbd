"""For each term of the formula: its share of the variance, and its two tests."""

import numpy as np
import pandas as pd

from pytrace.analysis.species.variance import variance_partition
from pytrace.analysis.testing import hypotheses
from pytrace.analysis.testing.composition import composition
from pytrace.analysis.testing.hypotheses import Hypothesis
from pytrace.analysis.testing.quadratic import Products, p_value
from pytrace.analysis.testing.randomisation import randomisations
from pytrace.analysis.testing.richness import richness
from pytrace.analysis.testing.slopes import of_slopes, splits
from pytrace.analysis.testing.strata import check_pairs_fit
from pytrace.errors import advise, listing
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.support.progress import progress_bar


def _tested(record: Record, term: str, hypothesis: Hypothesis, products: Products, seed: int) -> float:
    """An interaction that several levels replicate must hold up in each of them that can test it."""
    rng = np.random.default_rng(seed)
    count = randomisations(len(record.samples))
    of_units = [
        p_value(*of_slopes(split, hypothesis, products), count, rng, within=False)
        for split in splits(record.design.multiplicands(term, record.covariates), hypothesis)
    ]
    if np.isfinite(of_units).any():
        return float(np.nanmax(of_units))
    return p_value(hypothesis, products, count, rng)


def _p_values(record: Record, term: str, seed: int) -> tuple[float, float]:
    """Of richness, and of composition."""
    hypothesis = hypotheses.of_term(record, term)
    of_richness = _tested(record, term, *richness(record, hypothesis, term), seed)
    residuals = composition(record, hypothesis)
    return of_richness, np.nan if residuals is None else _tested(record, term, *residuals, seed)


def anova(record: Record, seed: int | None, progress: bool | None) -> pd.DataFrame:
    terms = record.design.terms
    stream = record.seed_or(seed)
    index = pd.Index(terms, dtype=str, name="term")
    table = pd.DataFrame(np.nan, index, ["share", "p_richness", "p_composition"])
    if not terms:
        return table
    check_pairs_fit(len(record.samples))
    shares = variance_partition(record).mean("species").to_series()
    table["share"] = shares.reindex(terms, fill_value=0.0).to_numpy()
    with workers(1), progress_bar(progress, "Testing", len(terms), "terms") as tick:
        for term in terms:
            table.loc[term, ["p_richness", "p_composition"]] = _p_values(record, term, stream)
            tick(1)
    untested = table.index[table.isna().any(axis=1)]
    if len(untested):
        advise(
            f"A test of {listing(untested)} is left empty. Either the other terms determine it, or there are too "
            "few independent samples or units, or nothing varies between them."
        )
    return table
