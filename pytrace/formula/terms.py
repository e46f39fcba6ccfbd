"""Expanding `*`, `:`, `/`, `^`, `-` and `.` into model terms, in R's order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from pytrace.errors import InputError, advise
from pytrace.formula.syntax import Call, Constant, Name, Node, deparse

MOST_TERMS = 2_000
Term = frozenset[int]
"""Positions in `Terms.parts` of the expressions that are multiplied together."""


@dataclass
class Terms:
    parts: list[Node] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    offsets: list[Node] = field(default_factory=list)
    levels: list[tuple[str, ...]] = field(default_factory=list)
    has_intercept: bool = True

    def label(self, term: Term) -> str:
        return ":".join(deparse(self.parts[part]) for part in sorted(term))

    def needs_all_levels(self, position: int, part: int) -> bool:
        """R codes a factor by contrasts only if the term without it is covered by an earlier term."""
        margin = self.terms[position] - {part}
        return bool(margin) and not any(margin <= earlier for earlier in self.terms[:position])


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[Term, None] = {}
    for term in terms:
        found[term] = None
        if len(found) > MOST_TERMS:
            raise InputError(f"The formula expands to more than {MOST_TERMS:,} terms.")
    return list(found)


def _products(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(a | b for a in left for b in right)


def _groupings(node: Node) -> list[tuple[str, ...]]:
    """As in lme4: a/b is a, and b within a; a:b is their combinations."""
    if isinstance(node, Name):
        return [(node.name,)]
    if isinstance(node, Call) and node.function in ("(", "factor", "as.factor") and len(node.arguments) == 1:
        return _groupings(node.arguments[0])
    if isinstance(node, Call) and node.function in ("/", ":"):
        outer, inner = map(_groupings, node.arguments)
        return outer * (node.function == "/") + [outer[-1] + level for level in inner]
    raise InputError(
        f"A random level is a column's name, or names joined by / or :, and not {deparse(node)}."
    )


class _Expander:
    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = columns
        self.found = Terms()
        self.positions: dict[str, int] = {}

    def part(self, node: Node) -> Term:
        position = self.positions.setdefault(deparse(node), len(self.positions))
        if position == len(self.found.parts):
            self.found.parts.append(node)
        return frozenset([position])

    def expand(self, node: Node, adding: bool, summand: bool) -> list[Term]:
        """`summand` is whether only sums and parentheses lie between the node and the '~'."""
        if isinstance(node, Constant):
            if node.value not in (0, 1):
                raise InputError(
                    f"{node.text} cannot be a term of the formula. "
                    "Put arithmetic inside I(), and a column's name in backticks rather than quotes."
                )
            self.found.has_intercept = (node.value == 1) == adding
            return []
        if node == Name("."):
            return _distinct(self.part(Name(column)) for column in self.columns)
        if isinstance(node, Name):
            return [self.part(node)]
        if node.function == "|":
            effect = node.arguments[0]
            if not (adding and summand and isinstance(effect, Constant) and effect.value == 1):
                raise InputError(
                    f"({deparse(node)}) cannot be fitted. Add a random level as in '~ week + (1 | trap)'."
                )
            self.found.levels += [
                level for level in _groupings(node.arguments[1]) if level not in self.found.levels
            ]
            return []
        if node.function in ("offset", "stats::offset"):
            if not (adding and summand and len(node.arguments) == 1):
                raise InputError(
                    f"{deparse(node)} must be added on its own, as in '~ week + offset(log(days))'."
                )
            if node not in self.found.offsets:
                self.found.offsets.append(node)
            return []
        if node.function in ("(", "+", "-") and len(node.arguments) == 1:
            inner = self.expand(node.arguments[0], adding != (node.function == "-"), summand)
            return [] if node.function == "-" else inner
        if node.function in ("+", "-", "*", ":", "/", "%in%", "^"):
            return self.combine(node, adding, summand and node.function in "+-")
        return [self.part(node)]

    def combine(self, node: Call, adding: bool, summand: bool) -> list[Term]:
        left = self.expand(node.arguments[0], adding, summand)
        if node.function == "^":
            return self.power(node, left)
        right = self.expand(node.arguments[1], adding != (node.function == "-"), summand)
        if node.function == "+":
            return _distinct(left + right)
        if node.function == "-":
            return [term for term in left if term not in right]
        if not left or not right:
            raise InputError(f"{deparse(node)} combines a term with a number. Put arithmetic inside I().")
        if node.function == "*":
            return _distinct(left + right + _products(left, right))
        if node.function == "/":
            return _distinct(left + _products([frozenset().union(*left)], right))
        return _products(left, [frozenset().union(*right)] if node.function == "%in%" else right)

    def power(self, node: Call, base: list[Term]) -> list[Term]:
        exponent = node.arguments[1]
        if not (isinstance(exponent, Constant) and exponent.value in range(1, 100)):
            raise InputError(
                f"In {deparse(node)}, '^' needs a whole number. For a power, write I({deparse(node)})."
            )
        if len(base) == 1:
            advise(
                f"{deparse(node)} is just {deparse(node.arguments[0])}, as in R. For a power, write I({deparse(node)})."
            )
        terms = base
        for _ in range(min(int(exponent.value), len(base)) - 1):
            terms = _products(base, terms)
        return terms


def expand(tree: Node, columns: Sequence[str]) -> Terms:
    """The terms of a formula, main effects first. `columns` is what '.' stands for."""
    expander = _Expander(columns)
    expander.found.terms = sorted(expander.expand(tree, adding=True, summand=True), key=len)
    return expander.found
