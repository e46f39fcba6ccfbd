"""The design matrix: the same columns, in the same order and with the same names, as R's model.matrix."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise, listing
from pytrace.formula.curves import shared_curves
from pytrace.formula.evaluation import Evaluator, Learned
from pytrace.formula.fields import FAMILIES, Field, read_field
from pytrace.formula.random_terms import READERS, RandomTerm
from pytrace.formula.syntax import Name, Node, deparse, names_in, parse
from pytrace.formula.terms import Term, Terms, expand
from pytrace.formula.values import Value, check_magnitude, is_number
from pytrace.numerics.arrays import Floats
from pytrace.numerics.basis import Basis

INTERCEPT = "(Intercept)"
MAX_COLUMNS = 200
"""Time and memory grow with their square. Beyond this an id has usually been taken for a factor."""
MAX_POLYNOMIAL_LEVELS = 95
"""R's own limit for the polynomial contrasts of an ordered factor."""


@dataclass(frozen=True)
class Column:
    name: str
    term: str
    """The formula's term that it belongs to, such as "site:week"."""
    covariates: frozenset[str]
    is_indicator: bool
    """Whether it only tells levels of factors apart, and so has no unit."""


@dataclass(frozen=True)
class _Coding:
    """How one expression enters one term."""

    part: int
    suffixes: tuple[str, ...]
    levels: tuple[str, ...] | None = None
    contrasts: Floats | None = None
    """(level, column). None means dummies for the last len(suffixes) levels."""

    def apply(self, value: Value, label: str) -> Floats:
        if self.levels is None:
            return value.data.reshape(len(value.data), len(self.suffixes))
        labels = value.labels()
        codes = pd.Index(self.levels, dtype=object).get_indexer(pd.Index(labels, dtype=object))
        if (codes < 0).any():
            raise InputError(
                f"{label} has the level {listing(dict.fromkeys(labels[codes < 0]))}, which the fitted samples "
                f"lack. Its levels are {listing(self.levels, 10)}."
            )
        if self.contrasts is not None:
            return self.contrasts[codes]
        first = len(self.levels) - len(self.suffixes)
        return np.asarray(codes[:, None] == np.arange(first, len(self.levels)), float)


@dataclass(frozen=True)
class Design:
    """A formula bound to the fitted samples: levels, centres and knots are fixed from here on."""

    formula: str
    columns: tuple[Column, ...]
    random_terms: tuple[RandomTerm, ...]
    curves: tuple[RandomTerm, ...]
    """Terms that the formula implies, whose weights all species share."""
    fields: tuple[Field, ...]
    _terms: Terms
    _codings: list[list[_Coding]]
    _learned: Learned

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def has_intercept(self) -> bool:
        return self._terms.has_intercept

    def require_intercept(self) -> None:
        if not self.has_intercept:
            raise InputError(
                "The model needs each species' intercept: remove the '- 1' or '0 +' from the formula."
            )

    @property
    def covariates(self) -> list[str]:
        """The columns of the sample table that the formula uses."""
        return list(self._learned.covariates)

    @property
    def terms(self) -> list[str]:
        """Their labels, in the order of the columns. The intercept is none."""
        return list(dict.fromkeys(map(self._terms.label, self._terms.terms)))

    def interactions_of(self, label: str) -> list[str]:
        """The other terms that contain this one, as a:b contains a."""
        terms = self._terms.terms
        own = [term for term in terms if self._terms.label(term) == label]
        return [self._terms.label(term) for term in terms if any(inner < term for inner in own)]

    def multiplicands(self, label: str, table: pd.DataFrame) -> list[Floats]:
        """The columns of each expression that an interaction multiplies together."""
        evaluator = Evaluator(_named(table), self._learned, learning=False)
        position = [self._terms.label(term) for term in self._terms.terms].index(label)
        nodes = [self._terms.parts[coding.part] for coding in self._codings[position]]
        codings = zip(self._codings[position], nodes, strict=True)
        return [coding.apply(evaluator.checked(node), deparse(node)) for coding, node in codings]

    def rows(self, table: pd.DataFrame) -> tuple[Floats, Floats]:
        """The design matrix and the offset. Each row depends on its own sample alone."""
        evaluator = Evaluator(_named(table), self._learned, learning=False)
        parts = self._terms.parts
        used = sorted({coding.part for term in self._codings for coding in term})
        values = {part: evaluator.checked(parts[part]) for part in used}
        blocks = [np.ones((len(table), int(self.has_intercept)))]
        for term, codings in zip(self._terms.terms, self._codings, strict=True):
            coded = [coding.apply(values[coding.part], deparse(parts[coding.part])) for coding in codings]
            with np.errstate(over="ignore", invalid="ignore"):
                blocks.append(reduce(interact, coded))
            check_magnitude(blocks[-1], self._terms.label(term))
        offset = sum((_offset(evaluator, node) for node in self._terms.offsets), np.zeros(len(table)))
        return np.hstack(blocks), offset

    def bases(self, fitted: pd.DataFrame, table: pd.DataFrame) -> dict[str, Basis]:
        """Of the random terms, curves and fields, by name. `fitted` may be a part of the formula's own samples."""
        terms: list[RandomTerm | Field] = [*self.random_terms, *self.curves, *self.fields]
        return {term.name: term.basis(_named(fitted), _named(table)) for term in terms}


def interact(fast: Floats, slow: Floats) -> Floats:
    """The products of all pairs of columns, in R's order: those of `fast` vary fastest."""
    return (slow[:, :, None] * fast[:, None, :]).reshape(len(fast), slow.shape[1] * fast.shape[1])


def _offset(evaluator: Evaluator, node: Node) -> Floats:
    value = evaluator.checked(node)
    if value.kind == "text" or value.data.ndim > 1:
        raise InputError(f"{deparse(node)} must give one number for each sample.")
    return value.data


def _named(table: pd.DataFrame) -> pd.DataFrame:
    if not all(type(name) is str for name in table.columns):
        table = table.rename(columns=str)
    if table.columns.has_duplicates:
        raise InputError(
            f"Two covariates share the name {listing(table.columns[table.columns.duplicated()])}."
        )
    return table


def _levels(node: Node, value: Value) -> tuple[str, ...] | None:
    """The levels of an expression that is coded as a factor, with advice if they look unintended."""
    if value.kind == "number":
        return None
    label = deparse(node)
    used = value.natural_levels()
    levels = ("FALSE", "TRUE") if value.kind == "logical" else value.levels or used
    words = [level for level in used if not is_number(level.replace(",", "."))]
    is_plain_text = isinstance(node, Name) and value.levels is None
    if is_plain_text and len(used) > 5 and 4 * len(words) < len(used):  # many levels, mostly numbers
        cause = f"because of {listing(words)}" if words else "although its values look like numbers"
        advise(
            f"{label} is text, {cause}, so it is fitted as a factor with {len(used)} levels. "
            f"If it is a measurement, correct the column; if not, write factor({label})."
        )
    if len(levels) == 1:
        advise(f"{label} has the one level {levels[0]!r}, so it has no effect to estimate.")
    elif unused := [level for level in levels if level not in used]:
        advise(f"No sample has the level {listing(unused)} of {label}: its effect rests on the prior alone.")
    return levels


def _coding(part: int, value: Value, levels: tuple[str, ...] | None, all_levels: bool) -> _Coding:
    if levels is None:
        return _Coding(part, value.suffixes)
    if all_levels or not value.ordered or not 1 < len(levels) <= MAX_POLYNOMIAL_LEVELS:
        return _Coding(part, levels if all_levels else levels[1:], levels)
    from formulaic.transforms.contrasts import PolyContrasts

    contrasts = np.asarray(PolyContrasts().get_coding_matrix(list(levels)), dtype=float)
    suffixes = [".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, len(levels)))]
    return _Coding(part, tuple(suffixes[: len(levels) - 1]), levels, contrasts)


def _random_terms(terms: Terms, evaluator: Evaluator) -> tuple[RandomTerm, ...]:
    """Each once, in the formula's order."""
    by_name: dict[str, RandomTerm] = {}
    for call in (call for call in terms.random if call.function in READERS):
        for term in READERS[call.function](call, evaluator):
            first = by_name.setdefault(term.name, term)
            if first.label != term.label:
                raise InputError(
                    f"{first.label} and {term.label} would both be named {term.name!r}. Rename a column."
                )
    return tuple(by_name.values())


def _fields(terms: Terms, samples: pd.DataFrame) -> tuple[Field, ...]:
    calls = list(dict.fromkeys(call for call in terms.random if call.function in FAMILIES))
    if len({call.function for call in calls}) < len(calls):
        raise InputError(
            f"A formula takes one spatial() and one temporal(), and this has {listing(map(deparse, calls))}."
        )
    return tuple(read_field(call, samples) for call in calls)


def _check_removed_names(terms: Terms, in_use: list[int], evaluator: Evaluator) -> None:
    """A misspelt name after a minus would otherwise remove nothing, silently."""
    for part, node in enumerate(terms.parts):
        if part not in in_use and isinstance(node, Name) and node.name not in evaluator.table.columns:
            evaluator.checked(node)


def _codings(terms: Terms, values: dict[int, Value]) -> list[list[_Coding]]:
    """By term. With no intercept, the first factor keeps all its levels and so takes the intercept's place."""
    levels = {part: _levels(terms.parts[part], value) for part, value in values.items()}
    spans_intercept = terms.has_intercept
    codings = []
    for position, term in enumerate(terms.terms):
        coded = []
        for part in sorted(term):
            all_levels = terms.needs_all_levels(position, part) or not spans_intercept
            coded.append(_coding(part, values[part], levels[part], all_levels))
            spans_intercept = spans_intercept or levels[part] is not None
        codings.append(coded)
    return codings


def _term_columns(terms: Terms, term: Term, coded: list[_Coding], learned: Learned) -> list[Column]:
    mentioned = {name for part in term for name in names_in(terms.parts[part])}
    covariates = frozenset(mentioned & learned.covariates.keys())
    is_indicator = all(coding.levels is not None for coding in coded)
    slowest_first = [
        [deparse(terms.parts[coding.part]) + suffix for suffix in coding.suffixes]
        for coding in reversed(coded)
    ]
    names = [":".join(reversed(pieces)) for pieces in product(*slowest_first)]
    return [Column(name, terms.label(term), covariates, is_indicator) for name in names]


def _columns(terms: Terms, codings: list[list[_Coding]], learned: Learned) -> tuple[Column, ...]:
    columns = [Column(INTERCEPT, INTERCEPT, frozenset(), True)] if terms.has_intercept else []
    for term, coded in zip(terms.terms, codings, strict=True):
        width = prod(len(coding.suffixes) for coding in coded)
        if len(columns) + width > MAX_COLUMNS:
            raise InputError(
                f"The formula gives more than {MAX_COLUMNS} design columns; {terms.label(term)} alone gives "
                f"{width:,}. Is an id or a date being used as a factor?"
            )
        columns += _term_columns(terms, term, coded, learned)
    repeated = [name for name, count in Counter(column.name for column in columns).items() if count > 1]
    if repeated:
        raise InputError(
            f"Two design columns would both be named {listing(repeated)}. Rename a covariate or a level."
        )
    return tuple(columns)


def build_design(formula: str, samples: pd.DataFrame, dot: list[str] | None = None) -> Design:
    """Bind a formula to the fitted samples. `dot` is what a dot stands for: by default, every column.

    >>> samples = pd.DataFrame({"site": ["b", "a", "b"], "week": [1, 2, 4]})
    >>> build_design("~ site * I(week^2)", samples).names
    ['(Intercept)', 'siteb', 'I(week^2)', 'siteb:I(week^2)']
    """
    evaluator = Evaluator(_named(samples), Learned(), learning=True)
    terms = expand(parse(formula), list(evaluator.table.columns) if dot is None else dot)
    random_terms = _random_terms(terms, evaluator)
    in_use = sorted(frozenset().union(*terms.terms))
    _check_removed_names(terms, in_use, evaluator)
    values = {part: evaluator.checked(terms.parts[part]) for part in in_use}
    codings = _codings(terms, values)
    for node in terms.offsets:
        _offset(evaluator, node)
    columns = _columns(terms, codings, evaluator.learned)
    smoothed = {frozenset(term.columns) for term in random_terms if term.family == "smooth"}
    curves = shared_curves(terms.parts, values, evaluator, smoothed)
    fields = _fields(terms, evaluator.table)
    return Design(formula, columns, random_terms, curves, fields, terms, codings, evaluator.learned)
