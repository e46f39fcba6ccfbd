"""A table in memory is taken as it is given, but its owner hears of columns that are probably no species."""

from pytrace.errors import advise
from pytrace.survey.labels import index_of
from pytrace.survey.matrices import Cells
from pytrace.survey.roles.decision import decide
from pytrace.survey.tables.contents import Contents


def advise_on_columns(cells: Cells) -> None:
    if cells.species is None:
        return
    roles = decide(list(index_of(cells.species, "")), Contents.of_rows(cells.values).transposed(), "species")
    annotations = [line for line, is_member in enumerate(roles.is_member) if not is_member]
    if annotations:
        advise(
            f"The column(s) {roles.named(annotations)} of Y look like covariates or totals, and count as species. "
            "If they are none, remove them from Y."
        )
