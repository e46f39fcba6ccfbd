"""The report's table of species, which page.js draws, searches and sorts."""

from typing import Any

import numpy as np

from pytrace.analysis.taxa import taxa_of
from pytrace.numerics.arrays import Floats, Ints
from pytrace.record.record import Record
from pytrace.reporting.page import rounded
from pytrace.reporting.wheel import ranks_of
from pytrace.results.fit import Fit, record_of

MAX_SPECIES = 30_000
"""More would list rarer species too, in a larger file that is slower to search."""

# More columns than these would make the table much wider than the page.
MAX_RANKS = 3
MAX_RESPONSES = 8

MARKUP = (
    '<p><label>Search: <input id="search" type="search"></label> <span id="matches"></span></p>'
    '<div class="scroll"><table id="species"></table></div>'
)


def most_common(record: Record, count: int) -> Ints:
    """The positions of the species with the most presences, from the top."""
    return np.argsort(-record.occurrences.prevalence, kind="stable")[:count]


def table_data(fit: Fit) -> dict[str, Any]:
    """For page.js: the names of the `columns`, and `rows` in which a response is [estimate, lower, upper]."""
    record = record_of(fit)
    presences = record.occurrences.prevalence
    above_species = [rank for rank in ranks_of(record) if "species" not in rank.lower()]
    ranks = above_species[-MAX_RANKS:]
    lineages = _lineages(record, ranks)
    responses = fit.coefficients.isel(covariate=slice(1, 1 + MAX_RESPONSES))  # the first is the intercept
    summaries = np.stack([responses[name].values for name in ("estimate", "lower", "upper")], axis=-1)
    rows = []
    for j in most_common(record, MAX_SPECIES):
        cells = [_response_cell(summary) for summary in summaries[j]]
        rows.append([record.species[j], int(presences[j]), *lineages[j], *cells])
    return {"columns": ["species", "presences", *ranks, *responses["covariate"].values], "rows": rows}


def _lineages(record: Record, ranks: list[str]) -> Any:
    """(species, rank): the taxa's names, blank where unknown."""
    if not ranks:
        return np.empty((len(record.species), 0))
    return taxa_of(record.survey, ranks).fillna("").astype(str).to_numpy()


def _response_cell(summary: Floats) -> list[float]:
    return [rounded(value, digits=2) for value in summary]
