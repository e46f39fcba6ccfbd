"""What traits do to species' commonness and responses."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from pytrace.analysis.trait_summary import is_clear, standardised_effects, trait_shares
from pytrace.plot.style import BLUE, GREY, VERMILION, Axes, axes, name_ticks, text
from pytrace.record.record import Record
from pytrace.results.fit import Fit, record_of, thread_limited

PANELS_ACROSS_PAGE = 4
MAX_ROWS_DOWN_PAGE = 40
"""Of trait columns, over all rows of panels. A figure with more is twice as wide instead."""
MAX_TITLE_LENGTH = 22
"""The characters that fit across a panel."""

# In inches, chosen by eye.
PANEL_WIDTH = 1.45
GAP_ACROSS = 0.2
GAP_DOWN = 0.85
CHARACTER_WIDTH = 0.075


class Panel(NamedTuple):
    title: str
    remark: str
    effects: pd.DataFrame


def panels_of(record: Record, level: float) -> list[Panel]:
    """Commonness, and then the response to each design column."""
    effects = standardised_effects(record, level)
    shares = trait_shares(record, level).set_index("covariate")["estimate"].dropna()
    on_commonness = effects[effects["effect_on"] == "commonness"]
    panels = [Panel("Commonness", "", on_commonness)] if len(on_commonness) else []
    for covariate, rows in effects.groupby("covariate", sort=False):
        remark = f"traits explain {shares[covariate]:.0%}" if covariate in shares.index else ""
        panels.append(Panel(str(covariate), remark, rows))
    return panels


def reach_of(panel: Panel, panels: list[Panel]) -> float:
    """How far its axis runs to either side of zero. The responses share one scale."""
    target = panel.effects["effect_on"].iloc[0]
    effects = pd.concat([other.effects for other in panels])
    limits = effects.loc[effects["effect_on"] == target, ["lower", "upper"]]
    return 1.08 * float(np.max(np.abs(limits.to_numpy()), initial=1e-9))


def axis_label(panels: list[Panel], level: float) -> str:
    has_responses = panels[-1].effects["effect_on"].iloc[0] == "response"
    units = "covariates and numeric traits" if has_responses else "numeric traits"
    return f"Probit effect (per SD of {units})\nFilled where the {100 * level:g}% interval excludes zero"


def _draw(ax: Axes, panel: Panel, reach: float) -> None:
    effects = panel.effects
    rows = np.arange(len(effects))
    colours = np.select([effects["lower"] > 0, effects["upper"] < 0], [VERMILION, BLUE], GREY)
    for row in rows[1::2]:  # stripes carry the eye from a name to the far panels
        ax.axhspan(row - 0.5, row + 0.5, color="0.96", linewidth=0, zorder=0)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.hlines(rows, effects["lower"], effects["upper"], colors=colours)
    faces = np.where(is_clear(effects), colours, "white")
    ax.scatter(effects["estimate"], rows, s=18, facecolors=faces, edgecolors=colours, zorder=3)
    ax.set(xlim=(-reach, reach), ylim=(len(rows) - 0.5, -0.5), yticks=[])
    ax.locator_params(axis="x", nbins=3, symmetric=True, steps=[1, 2, 5, 10])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", labelsize=8)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.set_title(f"{text(panel.title, MAX_TITLE_LENGTH)}\n{panel.remark}", fontsize=8)


def grid_of(panels: list[Panel]) -> tuple[int, int]:
    """Panels down and across."""
    down = math.ceil(len(panels) / PANELS_ACROSS_PAGE)
    if down * len(panels[0].effects) > MAX_ROWS_DOWN_PAGE:
        down = math.ceil(down / 2)
    return down, math.ceil(len(panels) / down)


def _panel_height(panels: list[Panel]) -> float:
    count = len(panels[0].effects)
    return 0.3 + count * (0.2 if count <= 20 else 0.13)  # name_ticks has smaller letters past 20


def size_of(panels: list[Panel]) -> tuple[float, float]:
    """The figure's height and width, in inches."""
    down, across = grid_of(panels)
    names = CHARACTER_WIDTH * max(len(text(name)) for name in panels[0].effects["label"])
    height = down * (_panel_height(panels) + GAP_DOWN) + 0.3
    return height, max(across * (PANEL_WIDTH + GAP_ACROSS), 3.8) + names


@thread_limited
def traits(fit: Fit, *, level: float = 0.9, ax: Axes = None) -> Axes:
    """Each trait column's effect on commonness and on each response, filled where its interval excludes zero.

    An effect is for one standard deviation of a numeric trait, or for a level against the trait's reference level.
    A response is to one standard deviation of its design column, and its title has the share of its variance that
    the traits explain. The panels are the `child_axes` of the result.

    >>> sizes = pd.DataFrame({"size": np.sin(np.arange(survey.n_species))}, survey.presence["species"].values)
    >>> sized = pt.Survey(survey.presence.to_pandas(), survey.samples, traits=sizes)
    >>> _ = pt.plot.traits(pt.fit(sized, "~ site + week", trait_formula="~ size"))
    """
    panels = panels_of(record_of(fit), level)
    down, across = grid_of(panels)
    ax = axes(ax, *size_of(panels))
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_xlabel(axis_label(panels, level), fontsize=9, labelpad=22)

    # As shares of the axes.
    height = _panel_height(panels) / (down * (_panel_height(panels) + GAP_DOWN) - GAP_DOWN)
    width = PANEL_WIDTH / (across * (PANEL_WIDTH + GAP_ACROSS) - GAP_ACROSS)
    bottoms = np.linspace(1 - height, 0, down)
    lefts = np.linspace(0, 1 - width, across)
    for k, panel in enumerate(panels):
        row, column = divmod(k, across)
        inset = ax.inset_axes((lefts[column], bottoms[row], width, height))
        _draw(inset, panel, reach_of(panel, panels))
        if column == 0:
            name_ticks(inset.yaxis, panel.effects["label"])
    return ax
