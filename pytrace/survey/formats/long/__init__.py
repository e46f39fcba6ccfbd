"""Long tables: a row for each species found in each sample.

`recognition` tells them from wide ones, and `reading` reads them. Which column holds what is settled by the
option `columns` (`mapping`), then by a known format (`camtrap`, `ebird`, `gbif`, `occurrences`), and
otherwise by the headers and the records (`general`).
"""

from pytrace.survey.formats.long.reading import read_long
from pytrace.survey.formats.long.recognition import is_long

__all__ = ["is_long", "read_long"]
