"""Evaluating a formula's expressions on a table, with what was learned from the fitted samples."""

import difflib
import inspect
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrace.errors import InputError, listing
from pytrace.formula.functions import FUNCTIONS, Function
from pytrace.formula.syntax import Constant, Name, Node, deparse, names_in
from pytrace.formula.values import (
    Memory,
    MisuseError,
    NotFiniteError,
    Value,
    as_text,
    check_magnitude,
    constant,
    from_column,
    is_number,
)

TOTAL_COUNT = "total_count"
"""The covariate that a survey of counts has beside its sample table."""
_R_CONSTANTS: dict[str, float | bool] = {"T": True, "F": False, "pi": np.pi}
"""As in R, a column of the same name hides one of these."""


@dataclass
class Learned:
    """Each covariate as it was in the fitted samples, and the memory of each call."""

    covariates: dict[str, Value] = field(default_factory=dict)
    memories: dict[str, Memory] = field(default_factory=dict)


@dataclass
class Evaluator:
    table: pd.DataFrame
    learned: Learned
    learning: bool
    """True if `table` holds the fitted samples, and False if it holds new data."""

    def checked(self, node: Node) -> Value:
        """The value of a whole part of the formula: one complete, finite entry for each sample."""
        with np.errstate(all="ignore"):
            value = self._evaluate(node)
        if not value.per_sample:
            raise InputError(f"{deparse(node)} in the formula uses no column of the sample table.")
        is_unusable = value.missing if value.kind == "text" else ~np.isfinite(value.data)
        if is_unusable.any():
            rows = is_unusable.reshape(len(is_unusable), -1).any(axis=1)  # a basis has several columns
            raise self._unusable_rows_error(node, np.asarray(rows))
        if value.kind == "number" and value.data.ndim == 1:  # a basis is checked with its design columns
            check_magnitude(value.data, deparse(node))
        return value

    def fixed_number(self, node: Node) -> float | None:
        """The value of an option such as a period. None unless it is one finite number."""
        with np.errstate(all="ignore"):
            value = self._evaluate(node)
        try:
            return value.scalar()
        except MisuseError:
            return None

    def _unusable_rows_error(self, node: Node, rows: NDArray[Any]) -> InputError:
        """Blames a gap in a covariate if these rows have one, and otherwise the expression."""
        covariates = [name for name in names_in(node) if name in self.learned.covariates]
        for name in covariates:
            gaps = rows & self.table[name].isna().to_numpy()
            if gaps.any():
                return InputError(
                    f"The covariate {name!r} is missing for {gaps.sum():,} sample(s): "
                    f"{listing(self.table.index[gaps])}. Fill the gaps, or leave those samples out."
                )
        first_row = np.flatnonzero(rows)[0]
        example = ", ".join(f"{name} = {self.table[name].to_numpy()[first_row]}" for name in covariates)
        return InputError(
            f"{deparse(node)} is infinite or undefined for {rows.sum():,} sample(s): "
            f"{listing(self.table.index[rows])}. The first has {example}."
        )

    def _evaluate(self, node: Node) -> Value:
        if isinstance(node, Constant):
            return constant(node.value)
        if isinstance(node, Name):
            return self._look_up(node.name)
        function = _function_named(node.function)
        values = list(map(self._evaluate, node.arguments))
        memory = self.learned.memories.setdefault(deparse(node), {})
        try:
            arguments = _match_arguments(function, memory, values, dict(node.keywords))
            return function(*arguments.args, **arguments.kwargs)
        except MisuseError as problem:
            raise InputError(f"Cannot compute {deparse(node)}: {problem}.") from None
        except NotFiniteError as problem:
            raise self._unusable_rows_error(node, problem.rows) from None

    def _look_up(self, name: str) -> Value:
        # New data may have a column T that the fitted samples lacked, and it must not change the formula's meaning.
        covariates = self.table.columns if self.learning else self.learned.covariates
        if name not in covariates and name in _R_CONSTANTS:
            return constant(_R_CONSTANTS[name])
        if name not in self.table.columns:
            raise self._unknown_column_error(name)
        column = self.table[name]
        if self.learning:
            return self.learned.covariates.setdefault(name, from_column(column))
        return _like_fitted(name, column, self.learned.covariates[name])

    def _unknown_column_error(self, name: str) -> InputError:
        if name == TOTAL_COUNT and self.learning:
            return InputError(
                "The survey holds presences and no counts, so it has no total_count. Read the table of counts, or "
                "add each sample's reads or individuals to the sample table as a column named total_count."
            )
        columns = list(self.table.columns)
        lower_case = [column.lower() for column in columns]
        closest = difflib.get_close_matches(name.lower(), lower_case, n=1)
        guesses = "".join(f" Did you mean {column!r}?" for column in columns if column.lower() in closest)
        where = "the sample table" if self.learning else "the new data"
        found = f"Its columns are {listing(columns, 12)}." if columns else "It has no columns."
        return InputError(f"The formula uses {name!r}, which is not in {where}.{guesses} {found}")


def _function_named(written: str) -> Function:
    _package, _, name = written.rpartition("::")
    if name not in FUNCTIONS:
        not_operators = [known for known in FUNCTIONS if known[0].isalpha()]
        raise InputError(
            f"A formula cannot use {written}(). Add the result to the sample table as a column, "
            f"or use one of: {', '.join(sorted(not_operators))}."
        )
    return FUNCTIONS[name]


def _match_arguments(
    function: Function, memory: Memory, values: list[Value], keywords: dict[int, str]
) -> inspect.BoundArguments:
    """Match as R does: by name first, then the rest by position. `keywords` names some positions in `values`."""
    named = {}
    unnamed = []
    for position, value in enumerate(values):
        if position in keywords:
            python_name = keywords[position].lower().replace(".", "_")
            if python_name in named:
                raise MisuseError(f"{keywords[position]} is given twice")
            named[python_name] = value
        else:
            unnamed.append(value)

    # In poly(x = week, 2) the 2 is the degree. Python would give it to x, so x has to go by position too.
    signature = inspect.signature(function)
    _memory, *parameters = signature.parameters.values()
    positional = []
    for parameter in parameters:
        if not unnamed or parameter.kind != parameter.POSITIONAL_OR_KEYWORD:
            break
        if parameter.name in named:
            positional.append(named.pop(parameter.name))
        else:
            positional.append(unnamed.pop(0))
    try:
        return signature.bind(memory, *positional, *unnamed, **named)
    except TypeError as problem:
        raise MisuseError(str(problem)) from None


def _like_fitted(name: str, column: "pd.Series[Any]", fitted: Value) -> Value:
    """A column of new data, with the kind and the levels that it had in the fitted samples."""
    if fitted.kind == "text":
        return replace(as_text(column), levels=fitted.levels, ordered=fitted.ordered)
    if isinstance(column.dtype, pd.CategoricalDtype):  # its categories may be numbers
        column = column.astype(object)
    value = from_column(column)
    entries = value.data[~value.missing]
    if value.kind == "text":
        words = [text for text in entries if not is_number(text)]
        examples = listing(words or entries, 3)
        raise InputError(f"{name!r} was not text in the fitted samples, but is in the new data: {examples}.")
    if fitted.kind == "logical" and not np.isin(entries, [0, 1]).all():
        raise InputError(f"{name!r} was TRUE or FALSE in the fitted samples, but is not in the new data.")
    return replace(value, kind=fitted.kind)
