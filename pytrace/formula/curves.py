"""The curve that all species share along each numeric covariate, so that richness can follow the data."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from pytrace.formula.evaluation import Evaluator
from pytrace.formula.random_terms.smooth import MIN_VALUES, Smooth, can_bend
from pytrace.formula.syntax import Name, Node, deparse, names_in
from pytrace.formula.values import MAX_MAGNITUDE, Value
from pytrace.numerics.splines import RANK, Spline


def _variable(parts: list[Node], columns: int, covariates: frozenset[str]) -> Node | None:
    """What to smooth along: log(reads) if that is all the formula has of reads, but week for week + I(week^2)."""
    if columns == 1:
        return parts[0]
    return Name(*covariates) if len(covariates) == 1 else None


def shared_curves(
    parts: Sequence[Node],
    values: Mapping[int, Value],
    evaluator: Evaluator,
    smoothed: Collection[frozenset[str]],
) -> tuple[Smooth, ...]:
    """`values` are those of the parts in use. The sets of covariates in `smoothed` have their curves already."""
    by_covariates: dict[frozenset[str], list[int]] = {}
    for part, value in values.items():
        covariates = frozenset(names_in(parts[part])) & evaluator.learned.covariates.keys()
        if value.kind == "number" and frozenset(covariates) not in smoothed:
            by_covariates.setdefault(frozenset(covariates), []).append(part)
    curves = []
    for covariates, own in by_covariates.items():
        columns = sum(len(values[part].suffixes) for part in own)
        variable = _variable([parts[part] for part in own], columns, covariates)
        if variable is None or columns > RANK:
            continue
        along = values[own[0]] if columns == 1 else evaluator.learned.covariates[next(iter(covariates))]
        # The design's own columns, such as a square, stand for as many of the smoothest bends.
        is_usable = (
            along.kind == "number" and (np.abs(along.data) <= MAX_MAGNITUDE).all() and can_bend(along.data)
        )
        if is_usable and len(np.unique(along.data)) >= MIN_VALUES + columns - 1:
            bends = Spline.through(along.data, skipped=columns - 1)
            if bends.coefficients.size:
                curves.append(Smooth(f"curve({deparse(variable)})", variable, bends, evaluator.learned))
    return tuple(curves)
