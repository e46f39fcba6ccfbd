"""What R needs to draw the same pictures of traits and trees as Python does."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from pytrace.analysis.summary import LEVEL
from pytrace.results.fit import Fit, record_of


def _trait_picture(fit: Fit) -> dict[str, Any]:
    from pytrace.plot.trait_effects import axis_label, grid_of, panels_of, reach_of

    panels = panels_of(record_of(fit), LEVEL)
    parts = [
        panel._asdict() | {"effects": panel.effects.reset_index(drop=True), "reach": reach_of(panel, panels)}
        for panel in panels
    ]
    return {
        "panels": dict(enumerate(parts)),
        "grid": grid_of(panels),
        "label": axis_label(panels, LEVEL).splitlines(),
    }


def _tree_picture(fit: Fit, covariates: str | list[str] | None = None) -> dict[str, Any]:
    from pytrace.plot.tree_layout import tree_layout

    layout = tree_layout(record_of(fit), covariates, LEVEL)
    return layout._asdict() | {"responses": pd.DataFrame(layout.responses, columns=layout.covariates)}


OPERATIONS: dict[str, Callable[..., Any]] = {"trait_picture": _trait_picture, "tree_picture": _tree_picture}
