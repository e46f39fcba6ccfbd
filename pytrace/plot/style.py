"""What all plots share: axes, colours, and labels that show users' text as it is."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from pytrace.errors import InputError

Axes = Any
# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DIVERGING = "RdBu_r"


def need_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ImportError(
            "Plots and reports need matplotlib: install the extra pytrace-jsdm[plot]."
        ) from None


def axes(ax: Axes, height: float = 4.0, width: float = 6.4) -> Axes:
    if ax is None:
        need_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def text(label: object, most: int = 48) -> str:
    """Dollar signs would start mathematics. A very long name keeps both its ends, where names differ."""
    whole = str(label)
    if re.fullmatch(r"[0-9a-f]{20,}", whole):  # a hash is known by its start
        return whole[:10]
    return (
        whole
        if len(whole) <= most
        else f"{whole[: most // 2]}\N{HORIZONTAL ELLIPSIS}{whole[1 - most // 2 :]}"
    ).replace("$", r"\$")


def name_ticks(axis: Any, labels: Iterable[object], **options: Any) -> None:
    names = [text(label) for label in labels]
    axis.set_ticks(np.arange(len(names)), names, fontsize=9 if len(names) <= 20 else 7, **options)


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
    ax.fill_between(x, summary["lower"], summary["upper"], color=colour, alpha=0.18, linewidth=0)
    return ax.plot(x, summary["estimate"], color=colour, linewidth=1.8, **options)[0]


def heat_map(ax: Axes, values: Any, rows: Any, columns: Any, label: str, *, square: bool = False) -> None:
    reach = float(np.nanmax(np.abs(values), initial=1e-9))
    image = ax.imshow(
        values,
        cmap=DIVERGING,
        vmin=-reach,
        vmax=reach,
        aspect="auto",
        interpolation="nearest",
    )
    name_ticks(ax.yaxis, rows)
    name_ticks(ax.xaxis, columns, rotation=90 if square else 30, ha="center" if square else "right")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.6)
