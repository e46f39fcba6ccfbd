"""Evaluating a formula's expressions on a table, with what was learned from the fitted samples."""

import difflib
import inspect
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrace.errors import InputError, listing
from pytrace.formula.bases import Memory, NotFiniteError
from pytrace.formula.functions import FUNCTIONS
from pytrace.formula.syntax import Call, Constant, Node, deparse, names_in
from pytrace.formula.values import MisuseError, Value, as_text, constant, from_column, is_number

_KNOWN: dict[str, float | bool] = {"T": True, "F": False, "pi": np.pi}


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

    def checked(self, node: Node) -> Value:
        """The value of a whole part of the formula: one complete, finite entry for each sample."""
        with np.errstate(all="ignore"):
            value = self._evaluate(node)
        if not value.per_sample:
            raise InputError(f"{deparse(node)} in the formula uses no column of the sample table.")
        bad = value.missing if value.kind == "text" else ~np.isfinite(value.data)
        if bad.any():
            raise self._gaps(node, np.asarray(bad.reshape(len(bad), -1).any(axis=1)))
        return value

    def _gaps(self, node: Node, rows: NDArray[Any]) -> InputError:
        used = [name for name in names_in(node) if name in self.learned.covariates]
        for name in used:
            if (empty := rows & self.table[name].isna().to_numpy()).any():
                return InputError(
                    f"The covariate {name!r} is missing for {empty.sum():,} sample(s): "
                    f"{listing(self.table.index[empty])}. Fill the gaps, or leave those samples out."
                )
        first = ", ".join(f"{name} = {self.table[name].to_numpy()[rows][0]}" for name in used)
        return InputError(
            f"{deparse(node)} is infinite or undefined for {rows.sum():,} sample(s): "
            f"{listing(self.table.index[rows])}. The first has {first}."
        )

    def _evaluate(self, node: Node) -> Value:
        if isinstance(node, Constant):
            return constant(node.value)
        if not isinstance(node, Call):
            return self._look_up(node.name)
        name = node.function.rpartition("::")[2]
        if name not in FUNCTIONS:
            allowed = ", ".join(sorted(known for known in FUNCTIONS if known[0].isalpha()))
            raise InputError(
                f"A formula cannot use {node.function}(). Add the result to the sample table as a column, "
                f"or use one of: {allowed}."
            )
        values = list(map(self._evaluate, node.arguments))
        try:
            return self._call(name, node, values)
        except MisuseError as problem:
            raise InputError(f"Cannot compute {deparse(node)}: {problem}.") from None
        except NotFiniteError as problem:
            raise self._gaps(node, problem.rows) from None

    def _call(self, name: str, node: Call, values: list[Value]) -> Value:
        """Match arguments as R does: by name first, then the rest by position."""
        signature, keywords = inspect.signature(FUNCTIONS[name]), dict(node.keywords)
        named = {keyword.lower().replace(".", "_"): values[k] for k, keyword in keywords.items()}
        loose = [value for k, value in enumerate(values) if k not in keywords]
        slots = [p.name for p in signature.parameters.values() if p.kind == p.POSITIONAL_OR_KEYWORD][1:]
        ordered: list[Value] = []
        while slots and loose:
            slot = slots.pop(0)
            ordered.append(named.pop(slot) if slot in named else loose.pop(0))
        memory = self.learned.memories.setdefault(deparse(node), {})
        try:
            bound = signature.bind(memory, *ordered, *loose, **named)
        except TypeError as problem:
            raise MisuseError(str(problem)) from None
        return FUNCTIONS[name](*bound.args, **bound.kwargs)

    def _look_up(self, name: str) -> Value:
        is_covariate = name in (self.table.columns if self.learning else self.learned.covariates)
        if not is_covariate and name in _KNOWN:
            return constant(_KNOWN[name])
        if name not in self.table.columns:
            columns = list(self.table.columns)
            close = difflib.get_close_matches(name.lower(), [column.lower() for column in columns], n=1)
            guess = "".join(f" Did you mean {c!r}?" for c in columns if [c.lower()] == close)
            where = "the sample table" if self.learning else "the new data"
            found = f"Its columns are {listing(columns, 12)}." if columns else "It has no columns."
            raise InputError(f"The formula uses {name!r}, which is not in {where}.{guess} {found}")
        column = self.table[name]
        if self.learning:
            return self.learned.covariates.setdefault(name, from_column(column))
        fitted = self.learned.covariates[name]
        if fitted.kind == "text":
            return replace(as_text(column), levels=fitted.levels, ordered=fitted.ordered)
        value = from_column(
            column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
        )
        if value.kind == "text":
            texts = value.data[~value.missing]
            examples = listing([text for text in texts if not is_number(text)] or texts, 3)
            raise InputError(
                f"{name!r} was not text in the fitted samples, but is in the new data: {examples}."
            )
        if fitted.kind == "logical" and not np.isin(value.data[~value.missing], [0, 1]).all():
            raise InputError(f"{name!r} was TRUE or FALSE in the fitted samples, but is not in the new data.")
        return replace(value, kind=fitted.kind)
