"""QIIME's metadata files: their header, their comments, and QIIME 2's directives."""

from collections.abc import Sequence
from dataclasses import dataclass, field

DIRECTIVE = "#q2:"

# The headers of the id column, from QIIME 2's specification of metadata.
_OWN_ID_HEADERS = ("#sampleid", "#sample id", "sample-id", "feature-id")
"""Those that other tables hardly use."""
_ID_HEADERS = (
    *_OWN_ID_HEADERS,
    *("id", "sampleid", "sample id", "sample_name", "featureid", "feature id", "#otuid", "#otu id"),
)
_INSDC_MISSING = ("not applicable", "missing", "not collected", "not provided", "restricted access")


def is_id_header(cell: str) -> bool:
    return cell.casefold() in _ID_HEADERS


def header_position(rows: Sequence[Sequence[str]]) -> int | None:
    """The header among the comments at the top of a file, which may be as wide as it is. None if there is none."""
    for position, cells in enumerate(rows[:-1]):
        if is_id_header(cells[0]) and any(cells[1:]):
            is_among_comments = position > 0 or cells[0].startswith("#") or rows[1][0].startswith("#")
            # MetaPhlAn has a comment that starts with "#SampleID", above a wider table.
            spans_rows = sum(map(bool, rows[-1])) <= len(cells)
            return position if is_among_comments and spans_rows else None
        if not cells[0].startswith("#"):
            break
    return None


@dataclass(frozen=True)
class Declarations:
    """What a table says of itself in QIIME's terms. Any other table says nothing."""

    is_qiime: bool = False
    """If so, every row that starts with "#" is a comment."""
    types: dict[int, str] = field(default_factory=dict)
    missing_schemes: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, header: Sequence[str], below: Sequence[Sequence[str]]) -> "Declarations":
        directives = {}
        for cells in below:
            if cells[0].casefold().startswith(DIRECTIVE):
                directives[cells[0].casefold()] = dict(enumerate(cell.casefold() for cell in cells))
        is_qiime = bool(directives) or header[0].casefold() in _OWN_ID_HEADERS
        return cls(is_qiime, directives.get("#q2:types", {}), directives.get("#q2:missing", {}))

    def is_categorical(self, column: int) -> bool:
        return self.types.get(column) == "categorical"

    def with_blanks_for_missing(self, column: int, cells: list[str]) -> list[str]:
        """A column's cells, where its scheme has words for a missing value."""
        if self.missing_schemes.get(column) != "insdc:missing":
            return cells
        return ["" if cell.casefold().partition(":")[0] in _INSDC_MISSING else cell for cell in cells]
