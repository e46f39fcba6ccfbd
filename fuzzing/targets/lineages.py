"""Taxonomies: lineage strings in the styles of the reference databases, and columns of ranks."""

import pandas as pd
from hypothesis import strategies as st

from fuzzing.mutation import ODD_TEXT, mostly, mutated, rarely
from fuzzing.search import Target
from pytrace.survey.taxonomy import tidy_taxonomy

_TAXA = ("Fungi", "Ascomycota", "Bacteria", "Mortierella_sp", "Quercus robur", "[Clostridium]", "uncultured")
_UNKNOWN = ("", "NA", "unclassified", "Fungi_unclassified", "Unassigned", "Incertae sedis", "Root", "__")
_STYLES = (
    *("{letter}__{taxon}", "{letter}:{taxon}", "{letter}:{taxon}(0.98)", "{taxon}(100)", '"{taxon}"(87)'),
    *("D_{depth}__{taxon}", "{taxon}", "{letter}_{taxon}", "{taxon}_{depth}", "{taxon} ({letter})"),
)
_SEPARATORS = (";", "; ", "|", ",", "/", "\t")
_HEADERS = ("taxonomy", "Taxon", "Consensus Lineage", "lineage", "classification")
_OTHER_HEADERS = ("genus", "Genus", "kingdom", "species", "rank8", "Confidence", "", 0, "taxonomy")
_ODD_CELLS = (None, 1, 2.5, True, b"k__Fungi", ("a", "b"), ["k__Fungi", "p__"], {"genus": "Aus"}, ";", "|")
_PIECES = (*ODD_TEXT, *_SEPARATORS, "k__", "t__", "D_", "(", ")", "(1", "unclassified", "tax=")
_DTYPES = ("object", "string", "category")


@st.composite
def lineages(draw: st.DrawFn, style: str, separator: str) -> str:
    letters = draw(mostly(["kpcofgs", "dpcofgs"], ["dkpcofgst", "ggk", "sgf", "x" * 40]))
    letters = letters[: draw(st.integers(1, len(letters)))]
    taxon = mostly(_TAXA, _UNKNOWN, 4)
    parts = [
        style.format(letter=letter, depth=depth, taxon=draw(taxon)) for depth, letter in enumerate(letters)
    ]
    text = separator.join(parts) + draw(st.sampled_from(["", separator]))
    return mutated(draw, text, _PIECES) if draw(rarely(4)) else text


any_lineage = st.tuples(st.sampled_from(_STYLES), st.sampled_from(_SEPARATORS)).map(
    lambda pair: lineages(*pair)
)
"""Of strategies: each gives lineages in one style."""


@st.composite
def tables(draw: st.DrawFn) -> list[tuple[object, str, list[object]]]:
    """Each column's name, type and cells."""
    n_rows = draw(mostly([1, 2, 3], [0], 20))
    columns = []
    for position in range(draw(st.integers(1, 3))):
        holds_lineages = position == 0 or draw(rarely(4))
        usual = draw(any_lineage) if holds_lineages else mostly(_TAXA, _UNKNOWN, 3)
        cells = [draw(st.sampled_from(_ODD_CELLS) if draw(rarely(10)) else usual) for _ in range(n_rows)]
        is_text = all(cell is None or isinstance(cell, str) for cell in cells)
        name = draw(mostly(_HEADERS, _OTHER_HEADERS) if holds_lineages else st.sampled_from(_OTHER_HEADERS))
        columns.append((name, draw(st.sampled_from(_DTYPES)) if is_text else "object", cells))
    return columns


def attempt(columns: list[tuple[object, str, list[object]]]) -> None:
    table = pd.concat([pd.Series(cells, name=name, dtype=dtype) for name, dtype, cells in columns], axis=1)
    table.index = pd.Index([f"otu{row}" for row in range(len(table))])
    assert tidy_taxonomy(table).index.equals(table.index)


TARGET = Target(tables(), attempt)
