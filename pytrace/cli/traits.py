"""The traits of the species that `pytrace predict` is asked about."""

import pandas as pd

from pytrace.errors import InputError
from pytrace.record.record import Record
from pytrace.survey import names
from pytrace.survey.formats.detection import read_metadata
from pytrace.survey.tables.source import Source


def read_new_traits(path: str, record: Record) -> pd.DataFrame:
    """Indexed by a column that is none of the fit's traits or ranks. What is text in those is read as text."""
    metadata = read_metadata(Source.of(path), encoding=None)
    if isinstance(metadata, pd.DataFrame):
        return metadata
    traits = pd.DataFrame() if record.survey.traits is None else record.survey.traits
    taxonomy = pd.DataFrame() if record.survey.taxonomy is None else record.survey.taxonomy
    known = dict(traits.items()) | {rank: taxonomy[rank] for rank in record.call.get("ranks") or ()}
    header = metadata.table.header
    spare = [position for position, name in enumerate(header) if name not in known]
    named = names.find([header[position] for position in spare], (*names.SPECIES, "id"))
    if named is None and 0 not in spare:
        raise InputError(f"{path} has no column of species' names. Put them first, or call it 'species'.")
    text_columns = [str(name) for name, column in known.items() if column.dtype.kind == "O"]
    return metadata.frame(0 if named is None else spare[named], text_columns)
