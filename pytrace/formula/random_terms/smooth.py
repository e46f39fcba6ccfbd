"""Smooth responses, such as s(ph) and s(day, period = 365).

The straight line, or the first harmonic, joins the design. The bends beyond it are the term's basis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from pytrace.errors import InputError
from pytrace.formula.evaluation import Evaluator, Learned
from pytrace.formula.syntax import Call, Constant, Node, deparse, names_in
from pytrace.formula.values import MAX_MAGNITUDE
from pytrace.numerics.arrays import Floats
from pytrace.numerics.basis import Basis
from pytrace.numerics.splines import Harmonics, Spline

MIN_VALUES = 3
"""Two values only ever lie on a line."""


@dataclass(frozen=True)
class Smooth:
    family: ClassVar[str] = "smooth"
    name: str
    variable: Node
    bends: Callable[[Floats], Floats]
    learned: Learned

    @property
    def label(self) -> str:
        return self.name

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name in names_in(self.variable) if name in self.learned.covariates)

    def basis(self, fitted: pd.DataFrame, table: pd.DataFrame) -> Basis:
        values = Evaluator(table, self.learned, learning=False).checked(self.variable)
        return Basis.dense(self.bends(values.data))


def can_bend(values: Floats) -> bool:
    """Whether enough values still differ on the spline's scale, from 0 to 1. Beside -1e30, both 1 and 2 round to 1."""
    width = np.ptp(values)
    return bool(width > 0) and len(np.unique((values - values.min()) / width)) >= MIN_VALUES


class _Arguments(NamedTuple):
    variable: Node
    period: Node | None


def _arguments(call: Call) -> _Arguments:
    keywords = dict(call.keywords)
    if len(call.arguments) == 1 and not keywords:
        return _Arguments(call.arguments[0], None)
    if len(call.arguments) == 2 and keywords == {1: "period"}:
        return _Arguments(call.arguments[0], call.arguments[1])
    raise InputError(
        f"{deparse(call)} cannot be fitted. A smooth takes one covariate, as in s(ph) or s(day, period = 365). "
        "How much it bends is learned from the data."
    )


def unpenalised_parts(call: Call) -> list[Node]:
    """The expressions that join the design."""
    variable, period = _arguments(call)
    if period is None:
        return [variable]

    def bracketed(node: Node) -> Node:
        is_operation = isinstance(node, Call) and not node.function[0].isalpha() and node.function != "("
        return Call("(", (node,)) if is_operation else node

    two_pi = Call("*", (Constant(2.0, "2"), Constant(np.pi, "pi")))
    angle = Call("/", (Call("*", (two_pi, bracketed(variable))), bracketed(period)))
    return [Call("cos", (angle,)), Call("sin", (angle,))]


def read_smooth(call: Call, evaluator: Evaluator) -> list[Smooth]:
    variable, period = _arguments(call)
    value = evaluator.checked(variable)
    if value.kind != "number" or value.data.ndim > 1:
        raise InputError(
            f"{deparse(call)} needs one number, or a date, for each sample. Use a factor without s()."
        )
    if not can_bend(value.data):
        raise InputError(f"{deparse(call)} needs at least {MIN_VALUES} different values. Leave out the s().")
    bends: Callable[[Floats], Floats] = Spline.through(value.data)
    if period is not None:
        length = evaluator.fixed_number(period)
        if length is None or length < 1 / MAX_MAGNITUDE:
            raise InputError(f"In {deparse(call)}, the period must be one number above zero.")
        bends = Harmonics(length)
    return [Smooth(deparse(call), variable, bends, evaluator.learned)]
