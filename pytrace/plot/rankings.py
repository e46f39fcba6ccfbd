"""Models ranked by `compare`."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pytrace.errors import InputError
from pytrace.plot.style import BLUE, Axes, axes, name_ticks
from pytrace.support.arguments import between


def comparison(ranking: pd.DataFrame, *, level: float = 0.9, ax: Axes = None) -> Axes:
    """Each model's log loss above the best one's, with its interval, from a result of `compare`.

    A model whose interval spans zero may predict as well as the best.

    >>> curved = pt.fit(survey, "~ site + poly(week, 2)")
    >>> _ = comparison(pt.compare({"linear": fit, "curved": curved}, folds=2))
    """
    if not isinstance(ranking, pd.DataFrame) or not {"difference", "se"} <= set(ranking.columns):
        raise InputError("This plot takes a result of compare, which has the columns difference and se.")
    level = between("level", level, 0, 1)
    degrees = ranking.attrs.get("degrees_of_freedom", np.inf)
    half_width = stdtrit(degrees, (1 + level) / 2) * ranking["se"]  # eq. 17.5
    ax = axes(ax, height=1.3 + 0.35 * len(ranking))
    ax.axvline(0, color="black", linewidth=0.7)
    ax.errorbar(ranking["difference"], np.arange(len(ranking)), xerr=half_width, fmt="o", color=BLUE)
    name_ticks(ax.yaxis, ranking.index)
    ax.locator_params(axis="x", nbins=6)
    ax.set(
        xlabel=f"Held-out log loss above the best model's, with {100 * level:g}% interval",
        ylim=(len(ranking) - 0.5, -0.5),
    )
    return ax
