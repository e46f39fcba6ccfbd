"""Species' responses along a phylogeny or a taxonomy."""

import textwrap
from collections.abc import Iterable

import numpy as np

from pytrace.numerics.arrays import Floats
from pytrace.plot.style import DIVERGING, Axes, axes, text
from pytrace.plot.tree_layout import TreeLayout, tree_layout
from pytrace.results.fit import Fit, record_of, thread_limited

# In inches, chosen by eye.
TREE_WIDTH = 2.6
COLUMN_WIDTH = 0.36
MIN_HEAT_WIDTH = 1.0
ROW_HEIGHT = 0.14
MIN_NAMED_ROW_HEIGHT = 0.085
CHARACTER_WIDTH = 0.06
MIN_WIDTH = 5.6
MIN_HEAT_HEIGHT = 2.2
MAX_HEAT_HEIGHT = 8.0

POINTS_PER_INCH = 72


def _longest(labels: Iterable[object]) -> float:
    """About how many inches they need."""
    return CHARACTER_WIDTH * max((len(text(label)) for label in labels), default=0)


def _margins(layout: TreeLayout) -> float:
    """The inches that the title and the labels take from the height."""
    return 0.9 + _longest(layout.covariates + layout.ranks)


def _heat_width(layout: TreeLayout) -> float:
    return max(COLUMN_WIDTH * len(layout.covariates), MIN_HEAT_WIDTH)


def _has_names(layout: TreeLayout, row_height: float) -> bool:
    return bool(layout.species) and row_height >= MIN_NAMED_ROW_HEIGHT


def _heat_height(layout: TreeLayout) -> float:
    return float(np.clip(ROW_HEIGHT * len(layout.responses), MIN_HEAT_HEIGHT, MAX_HEAT_HEIGHT))


def size_of(layout: TreeLayout) -> tuple[float, float]:
    """The figure's height and width, in inches."""
    has_names = _has_names(layout, _heat_height(layout) / len(layout.responses))
    names = _longest(layout.species if has_names else layout.taxa["name"])
    return _heat_height(layout) + _margins(layout), max(
        TREE_WIDTH + _heat_width(layout) + names + 1.3, MIN_WIDTH
    )


def _room_in(ax: Axes, layout: TreeLayout) -> tuple[float, float]:
    """The height and width, in inches, that the user's axes leave for the tree and the heat map."""
    width, height = ax.bbox.size / ax.figure.dpi
    whole = ax.figure.bbox.height / ax.figure.dpi
    return min(height, max(whole - _margins(layout), whole / 2)), width


def _draw_branches(ax: Axes, layout: TreeLayout, width: float, row_height: float) -> None:
    """To the left of the heat map, whose first column starts at -0.5."""
    from matplotlib.collections import LineCollection

    def x_of(depth: Floats | float) -> Floats:
        return np.asarray(-0.5 - width * (1 - 0.98 * depth))

    thickness = float(np.clip(0.25 * POINTS_PER_INCH * row_height, 0.3, 0.9))
    segments = layout.branches.to_numpy(copy=True).reshape(-1, 2, 2)
    segments[..., 0] = x_of(segments[..., 0])
    ax.add_collection(
        LineCollection(list(segments), colors="0.15", linewidths=thickness, capstyle="projecting")
    )
    rows = np.arange(len(layout.tip_depths))
    ax.hlines(rows, x_of(layout.tip_depths), -0.5, colors="0.85", linewidths=thickness / 2, zorder=1)
    steps = np.arange(1, len(layout.ranks) + 1) / (len(layout.ranks) + 1)
    ax.set_xticks(x_of(steps), [text(rank) for rank in layout.ranks], minor=True)
    ax.tick_params(axis="x", which="minor", length=0, labelsize=8, labelrotation=90, labelcolor="0.4")
    if layout.apart:
        middle = (np.flatnonzero(np.isnan(layout.responses[:, 0]))[-1] + len(layout.responses)) / 2
        ax.text(x_of(1), middle, layout.apart, ha="right", va="center", fontsize=8)


def _name_rows(ax: Axes, layout: TreeLayout, row_height: float) -> None:
    """Each species if there is room, and otherwise the large taxa."""
    ax.yaxis.tick_right()
    ax.tick_params(axis="y", length=0, pad=3)
    points = POINTS_PER_INCH * row_height
    if _has_names(layout, row_height):
        names = [text(name) for name in layout.species]
        ax.set_yticks(np.arange(len(names)), names, fontsize=min(0.9 * points, 8))
        return
    taxa = layout.taxa[(layout.taxa["last"] - layout.taxa["first"] + 1) * points >= 8]
    first = taxa["first"].to_numpy(float)
    last = taxa["last"].to_numpy(float)
    inset = 1.2 / points - 0.5  # which parts one taxon's bar from the next
    across = ax.get_yaxis_transform()
    ax.vlines(np.full(len(taxa), 1.01), first + inset, last - inset, "0.15", transform=across, clip_on=False)
    ax.set_yticks((first + last) / 2, [text(name) for name in taxa["name"]], fontsize=8)
    ax.tick_params(axis="y", pad=7)


@thread_limited
def tree(
    fit: Fit, covariates: str | Iterable[str] | None = None, *, level: float = 0.9, ax: Axes = None
) -> Axes:
    """The phylogeny beside a heat map of each species' response to one standard deviation of each design column.

    A fit with `ranks`, or a survey with only a taxonomy, gets the tree of ranks. `covariates` chooses design
    columns, and `level` is that of the phylogenetic signal's interval. Up to about 90 species are named, and
    otherwise the large taxa. To name up to 400, give taller axes: an inch for every 9 species. Past 400, a row is
    the mean of neighbouring species, and the tree shows one of them.

    A fit that uses the tree draws rare species towards their relatives, so judge the signal by the title, and not
    by how smooth the colours look.

    >>> _ = pt.plot.tree(fit)
    """
    layout = tree_layout(record_of(fit), covariates, level)
    n_rows, n_columns = layout.responses.shape
    is_new = ax is None
    ax = axes(ax, *size_of(layout))
    height, width = _room_in(ax, layout)
    if is_new:  # its layout will widen the axes to what was planned
        height = _heat_height(layout)
    row_height = height / n_rows
    tree_width = n_columns * TREE_WIDTH / _heat_width(layout)

    image = ax.imshow(
        layout.responses,
        DIVERGING,
        vmin=-layout.limit,
        vmax=layout.limit,
        aspect="auto",
        interpolation="none",
    )
    ax.vlines(np.arange(1, n_columns) - 0.5, -0.5, n_rows - 0.5, colors="white", linewidths=1)
    ax.set_xticks(np.arange(n_columns), [text(name) for name in layout.covariates], fontsize=8, rotation=90)
    ax.tick_params(axis="x", length=0)
    _draw_branches(ax, layout, tree_width, row_height)
    _name_rows(ax, layout, row_height)
    ax.set(xlim=(-0.5 - 1.01 * tree_width, n_columns - 0.5), ylim=(n_rows - 0.5 + 0.05 / row_height, -0.5))
    ax.spines[:].set_visible(False)

    heading = [
        line
        for part in (layout.title, layout.note)
        for line in textwrap.wrap(part, max(int(width / CHARACTER_WIDTH), 20))
    ]
    ax.set_title("\n".join(heading).replace("$", r"\$"), fontsize=9, loc="left")
    is_saturated = np.nanmax(np.abs(layout.responses)) > layout.limit
    key = ax.figure.colorbar(
        image, ax=ax, shrink=min(2.5 / height, 0.8), extend="both" if is_saturated else "neither"
    )
    key.set_label("Probit response per standard deviation", fontsize=8)
    key.ax.tick_params(labelsize=8)
    return ax
