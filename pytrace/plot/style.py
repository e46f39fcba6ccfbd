"""What all plots share: axes, colours, and labels that show users' text as it is."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats

Axes = Any
# Okabe and Ito's colours, which stay apart for the colour-blind.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY_BLUE = "#56B4E9"
BLACK = "#000000"
GREY = "#999999"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY_BLUE, BLACK, GREY)
DIVERGING = "RdBu_r"


def need_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ImportError(
            "Plots and reports need matplotlib: install the extra pytrace-jsdm[plot]."
        ) from None


def axes(ax: Axes, height: float = 4.0, width: float = 6.4) -> Axes:
    """The user's axes, or new ones of this size in inches, in the package's style."""
    if ax is None:
        need_matplotlib()
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def text(label: object, max_length: int = 48) -> str:
    """A user's label, made short enough to draw and safe from matplotlib's markup."""
    name = str(label)
    if re.fullmatch(r"[0-9a-f]{20,}", name):  # a hash is known by its start
        return name[:10]
    if len(name) > max_length:  # both ends stay, because that is where names differ
        start = name[: max_length // 2]
        end = name[1 - max_length // 2 :]
        name = f"{start}\N{HORIZONTAL ELLIPSIS}{end}"
    return name.replace("$", r"\$")  # dollar signs would start mathematics


def name_ticks(axis: Any, labels: Iterable[object], **options: Any) -> None:
    """Put these labels at 0, 1, 2 and so on."""
    names = [text(label) for label in labels]
    fontsize = 9 if len(names) <= 20 else 7
    axis.set_ticks(np.arange(len(names)), names, fontsize=fontsize, **options)


def legend(ax: Axes, handles: list[Any], labels: Iterable[object], **options: Any) -> None:
    """Labels are set afterwards, because matplotlib hides one that starts with an underscore."""
    box = ax.legend(handles, ["."] * len(handles), frameon=False, fontsize=9, **options)
    for entry, label in zip(box.get_texts(), labels, strict=True):
        entry.set_text(text(label))


def colours_for(count: int, what: str) -> tuple[str, ...]:
    if count > len(COLOURS):
        raise InputError(
            f"There are {count} {what}, and at most {len(COLOURS)} can be told apart in one plot."
        )
    return COLOURS[:count]


def band(ax: Axes, x: Any, summary: Any, colour: str, **options: Any) -> Any:
    """Draw a summary's estimate as a line within its shaded interval. Returns the line."""
    ax.fill_between(x, summary["lower"], summary["upper"], color=colour, alpha=0.18, linewidth=0)
    (line,) = ax.plot(x, summary["estimate"], color=colour, linewidth=1.8, **options)
    return line


def error_bars(ax: Axes, x: Any, summary: Any, colour: str, **options: Any) -> Any:
    """Draw a summary's estimates as points with their intervals. Returns the handle for a legend."""
    below = summary["estimate"] - summary["lower"]
    above = summary["upper"] - summary["estimate"]
    # A mean can lie outside its interval, and matplotlib refuses a negative length.
    lengths = np.abs([below, above])
    return ax.errorbar(x, summary["estimate"], lengths, fmt="o", color=colour, capsize=3, **options)


def heat_map(ax: Axes, values: Floats, rows: Any, columns: Any, label: str, *, square: bool = False) -> None:
    """Draw a matrix in colours that are white at zero. `square` is for one with the same names on both axes."""
    limit = float(np.nanmax(np.abs(values), initial=1e-9))  # the scale needs a range even if all are zero
    image = ax.imshow(
        values,
        cmap=DIVERGING,
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        interpolation="nearest",
    )
    name_ticks(ax.yaxis, rows)
    if square:
        name_ticks(ax.xaxis, columns, rotation=90, ha="center")
    else:
        name_ticks(ax.xaxis, columns, rotation=30, ha="right")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.6)
