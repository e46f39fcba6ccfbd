"""Random levels, such as (1 | site/plot). The basis has an indicator column for each unit."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from pytrace.errors import InputError, listing
from pytrace.formula.evaluation import Evaluator
from pytrace.formula.syntax import Call, Constant, Name, Node, deparse
from pytrace.formula.values import as_text, in_zone_of
from pytrace.numerics.basis import Basis


@dataclass(frozen=True)
class Level:
    """Its units are the combinations of its columns' values."""

    family: ClassVar[str] = "level"
    columns: tuple[str, ...]

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def label(self) -> str:
        return f"(1 | {self.name})"

    def _keys(self, table: pd.DataFrame) -> list[tuple[str | None, ...]]:
        blank = [None] * len(table)
        values = [as_text(table[name]).data if name in table.columns else blank for name in self.columns]
        return list(zip(*values, strict=True))

    def check(self, samples: pd.DataFrame) -> None:
        for name in self.columns:
            if name not in samples.columns:
                raise InputError(
                    f"The random level {name!r} is not in the sample table: {listing(samples.columns, 12)}."
                )
            if samples[name].hasnans:
                lacking = samples.index[samples[name].isna()]
                raise InputError(f"The random level {name!r} is missing for {listing(lacking)}.")
        if not 1 < len(set(self._keys(samples))) < len(samples):
            raise InputError(
                f"{self.label} needs at least two units, and some unit with more than one sample."
            )

    def basis(self, fitted: pd.DataFrame, table: pd.DataFrame) -> Basis:
        """Known units are numbered from 0, and new ones after them. A blank is a new unit of its own."""
        known = sorted(set(self._keys(fitted)))
        numbers: dict[object, int] = {key: number for number, key in enumerate(known)}
        table = table.assign(
            **{name: in_zone_of(fitted[name], table[name]) for name in self.columns if name in table.columns}
        )
        units = []
        for row, key in enumerate(self._keys(table)):
            identity = row if None in key else key
            units.append(numbers.setdefault(identity, len(numbers)))
        return Basis.indicators(np.array(units, np.intp), len(known))


def _groupings(node: Node) -> list[tuple[str, ...]]:
    """As in lme4: a/b is a, and b within a; a:b is their combinations."""
    if isinstance(node, Name):
        return [(node.name,)]
    if isinstance(node, Call) and node.function in ("(", "factor", "as.factor") and len(node.arguments) == 1:
        return _groupings(node.arguments[0])
    if isinstance(node, Call) and node.function in ("/", ":"):
        outer, inner = map(_groupings, node.arguments)
        combined = [outer[-1] + columns for columns in inner]
        return outer + combined if node.function == "/" else combined
    raise InputError(
        f"A random level is a column's name, or names joined by / or :, and not {deparse(node)}."
    )


def read_levels(call: Call, evaluator: Evaluator) -> list[Level]:
    effect, grouping = call.arguments
    if not (isinstance(effect, Constant) and effect.value == 1):
        raise InputError(
            f"({deparse(call)}) cannot be fitted. Add a random level as in '~ week + (1 | trap)'."
        )
    levels = [Level(columns) for columns in _groupings(grouping)]
    for level in levels:
        level.check(evaluator.table)
    return levels
