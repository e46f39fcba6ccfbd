"""Paragraphs, figures and tables as HTML, with all their text escaped."""

import base64
import io
from collections.abc import Callable
from html import escape
from typing import Any

import pandas as pd


def paragraph(text: str, css_class: str = "") -> str:
    return f'<p class="{css_class}">{escape(text)}</p>'


def figure(
    draw: Callable[..., Any],
    *arguments: Any,
    caption: str,
    height: float = 3.8,
    width: float = 7,
    **options: Any,
) -> str:
    """The picture that `draw(*arguments, **options)` makes, embedded in the page. Its size is in inches."""
    from matplotlib.figure import Figure

    canvas = Figure((width, height), layout="constrained")  # not through pyplot, which would keep it open
    draw(*arguments, ax=canvas.subplots(), **options)
    png = io.BytesIO()
    canvas.savefig(png, format="png", dpi=150)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'


def table(rows: pd.DataFrame) -> str:
    markup = rows.to_html(index=False, border=0, float_format="{:.2f}".format)
    return f'<div class="scroll">{markup}</div>'
