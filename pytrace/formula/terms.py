"""Expanding `*`, `:`, `/`, `^`, `-` and `.` into model terms, in R's order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from pytrace.errors import InputError, advise
from pytrace.formula.fields import FAMILIES
from pytrace.formula.random_terms import READERS, UNPENALISED
from pytrace.formula.syntax import Call, Constant, Name, Node, deparse

MAX_TERMS = 2_000
"""Ten times the limit on design columns, so that a runaway expansion stops at once."""
MAX_PRODUCTS = 1_000_000
"""Of pairs of terms, in one formula. Most may be repeats, so few terms can take long. (a + ... + j)^10 takes 55,000."""
Term = frozenset[int]
"""Positions in `Terms.parts` of the expressions that are multiplied together."""


@dataclass
class Terms:
    parts: list[Node] = field(default_factory=list)
    """The distinct expressions, such as `site` and `log(depth)`, that the terms are products of."""
    terms: list[Term] = field(default_factory=list)
    offsets: list[Node] = field(default_factory=list)
    random: list[Call] = field(default_factory=list)
    """The calls that ask for random terms and fields."""
    owners: dict[Term, str] = field(default_factory=dict)
    """The call, such as s(ph), that a term is the unpenalised part of."""
    has_intercept: bool = True

    def label(self, term: Term) -> str:
        return self.owners.get(term) or ":".join(deparse(self.parts[part]) for part in sorted(term))

    def needs_all_levels(self, position: int, part: int) -> bool:
        """R codes a factor by contrasts only if the term without it is covered by an earlier term."""
        margin = self.terms[position] - {part}
        return bool(margin) and not any(margin <= earlier for earlier in self.terms[:position])


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[Term, None] = {}
    for term in terms:
        found[term] = None
        if len(found) > MAX_TERMS:
            raise InputError(f"The formula expands to more than {MAX_TERMS:,} terms.")
    return list(found)


class _Expander:
    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = columns
        self.found = Terms()
        self.positions: dict[str, int] = {}
        self.n_products = 0

    def products(self, left: list[Term], right: list[Term]) -> list[Term]:
        terms = _distinct(a | b for a in left for b in right)
        self.n_products += len(left) * len(right)
        if self.n_products > MAX_PRODUCTS:
            raise InputError(f"The formula expands to more than {MAX_PRODUCTS:,} products of terms.")
        return terms

    def part(self, node: Node) -> Term:
        position = self.positions.setdefault(deparse(node), len(self.positions))
        if position == len(self.found.parts):
            self.found.parts.append(node)
        return frozenset([position])

    def expand(self, node: Node, adding: bool, summand: bool) -> list[Term]:
        """`adding` is false under a minus. `summand` is whether only sums and parentheses lie above the node."""
        if isinstance(node, Constant):
            self.set_intercept(node, adding)
            return []
        if node == Name("."):
            return _distinct(self.part(Name(column)) for column in self.columns)
        if isinstance(node, Name):
            return [self.part(node)]
        if node.function in (*READERS, *FAMILIES):
            return self.add_random(node, is_added=adding and summand)
        if node.function in ("offset", "stats::offset"):
            self.add_offset(node, is_added=adding and summand)
            return []
        if node.function in ("(", "+", "-") and len(node.arguments) == 1:
            is_minus = node.function == "-"
            inner = self.expand(node.arguments[0], adding != is_minus, summand)
            return [] if is_minus else inner
        if node.function in ("+", "-", "*", ":", "/", "%in%", "^"):
            return self.combine(node, adding, summand and node.function in "+-")
        return [self.part(node)]

    def set_intercept(self, node: Constant, adding: bool) -> None:
        if node.value not in (0, 1):
            raise InputError(
                f"{node.text} cannot be a term of the formula. "
                "Put arithmetic inside I(), and a column's name in backticks rather than quotes."
            )
        self.found.has_intercept = (node.value == 1) == adding

    def add_random(self, node: Call, is_added: bool) -> list[Term]:
        """Returns the terms that it brings to the design."""
        if not is_added:
            raise InputError(
                f"{deparse(node)} cannot be fitted as part of another term. Add it on its own, "
                "as in '~ site + s(week) + (1 | trap)'."
            )
        self.found.random.append(node)
        parts = UNPENALISED[node.function](node) if node.function in UNPENALISED else []
        terms = [self.part(part) for part in parts]
        self.found.owners |= dict.fromkeys(terms, deparse(node))
        return terms

    def add_offset(self, node: Call, is_added: bool) -> None:
        if not is_added or len(node.arguments) != 1:
            raise InputError(
                f"{deparse(node)} must be added on its own, with one argument on the probit scale. Sequencing "
                "depth or effort needs a slope, not an offset: write '~ week + log(total_count)'."
            )
        if node not in self.found.offsets:
            self.found.offsets.append(node)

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
            return _distinct(left + right + self.products(left, right))
        if node.function == "/":
            return _distinct(left + self.products([frozenset().union(*left)], right))
        if node.function == "%in%":
            return self.products(left, [frozenset().union(*right)])
        return self.products(left, right)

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
            terms = self.products(base, terms)
        return terms


def expand(tree: Node, columns: Sequence[str]) -> Terms:
    """The terms of a formula, main effects first. `columns` is what '.' stands for."""
    expander = _Expander(columns)
    expander.found.terms = sorted(expander.expand(tree, adding=True, summand=True), key=len)
    return expander.found
