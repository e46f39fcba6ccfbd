"""Text for a person, that shows as it is at a prompt and in a notebook."""

import html
import textwrap
from collections.abc import Sequence

WIDTH = 88
"""Of a paragraph, in characters: short enough to read easily, and for a notebook not to wrap it again."""


class Text(str):
    """A string that shows without quotes, and with its line breaks."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str.__str__(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def paragraph(text: str, indent: str = "  ") -> str:
    """Wrapped text. `indent` opens the first line, so it may hold a bullet, and the others line up under it."""
    hanging = " " * len(indent)
    return textwrap.fill(
        text, WIDTH, initial_indent=indent, subsequent_indent=hanging, break_on_hyphens=False
    )


def columns(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """A table whose first `left` columns are flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = []
        for position, (cell, width) in enumerate(zip(row, widths, strict=True)):
            cells.append(cell.ljust(width) if position < left else cell.rjust(width))
        line = "    " + "   ".join(cells)
        lines.append(line.rstrip())
    return "\n".join(lines)


def number(value: float) -> str:
    """A count or an expected count.

    >>> number(1234.5), number(12.34), number(1.234), number(0.01234)
    ('1,234', '12', '1.2', '0.012')
    """
    if abs(value) >= 9.95:  # from here on, two significant digits leave no decimals
        return f"{value:,.0f}"
    return f"{value:.2g}"
