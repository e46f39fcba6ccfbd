"""Taxonomy as pipelines write it: lineage strings, rank prefixes, and many words for "unknown"."""

import pandas as pd

from pytrace.errors import InputError
from pytrace.survey import names
from pytrace.survey.lineages.splitting import LINEAGE_TEXT, are_lineages, split_lineages
from pytrace.survey.lineages.taxa import taxon


def tidy_taxonomy(table: pd.DataFrame) -> pd.DataFrame:
    """Split a lineage column into ranks, and make every spelling of "unknown" a missing value."""
    columns = {}
    for name, column in table.items():
        if column.dtype.kind != "O" or name == LINEAGE_TEXT:
            columns[name] = column
        elif names.key(str(name)) in names.LINEAGE and are_lineages(column):
            for rank, taxa in split_lineages(column).items():
                if rank not in table.columns:
                    columns[rank] = taxa
        elif not all(map(pd.api.types.is_hashable, column.tolist())):
            raise InputError(
                f"The taxonomy's column {name!r} holds lists. Give each rank a column, or join the names with ';'."
            )
        else:
            taxon_of = {text: taxon(text) for text in column.dropna().unique()}
            columns[name] = column.astype(object).map(taxon_of)
    return pd.DataFrame(columns, index=table.index)
