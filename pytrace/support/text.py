"""Text for a person, that shows as it is at a prompt and in a notebook."""

import html
import textwrap
from collections.abc import Sequence

WIDTH = 88


class Text(str):
    __slots__ = ()

    def __repr__(self) -> str:
        return str.__str__(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def paragraph(text: str, indent: str = "  ") -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=indent, subsequent_indent=" " * len(indent), break_on_hyphens=False
    )


def columns(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """A table whose first `left` columns are flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "   ".join(
            cell.ljust(width) if k < left else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "\n".join(f"    {line}".rstrip() for line in lines)


def number(value: float) -> str:
    """A count or an expected count.

    >>> number(1234.5), number(12.34), number(1.234), number(0.01234)
    ('1,234', '12', '1.2', '0.012')
    """
    return f"{value:,.0f}" if abs(value) >= 9.95 else f"{value:.2g}"
