"""Reading R expressions into trees, and writing them back as R would print them."""

import re
from dataclasses import dataclass

from pytrace.errors import InputError

LONGEST = 10_000
DEEPEST = 50
MOST_PARTS = 250


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Constant:
    value: float | str | bool
    text: str


@dataclass(frozen=True)
class Call:
    """A function or an operator. A parenthesis is a call to "("."""

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[int, str], ...] = ()
    """The positions of the named arguments, with their names."""


Node = Name | Constant | Call

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    | (?P<name>(?:(?:splines|stats|base)::)?(?:[^\W\d]|\.)[\w.]*)
    | `(?P<quoted>(?:[^`\\]|\\.)+)`
    | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    | (?P<symbol>%in%|%%|%/%|\*\*|[<>=!]=|[-+*/^:~(),=<>!&|])
    )""",
    re.VERBOSE | re.DOTALL,
)
_BINDING = {
    **{"|": 1, "&": 2},
    **dict.fromkeys(["==", "!=", "<", ">", "<=", ">="], 4),
    **{"+": 5, "-": 5, "*": 6, "/": 6, "%in%": 7, "%%": 7, "%/%": 7, ":": 8, "^": 10},
}
_PREFIX = {"!": 3, "-": 9, "+": 9}
_UNSPACED = {"/", "^", ":", "%%", "%/%"}
_RESERVED = {"if", "else", "repeat", "while", "function", "for", "in", "next", "break"}
_RESERVED |= {"TRUE", "FALSE", "NULL", "NA", "Inf", "NaN"}


def number_text(value: float) -> str:
    """A number as R prints it: 15 digits at most, in whichever notation is shorter.

    >>> [number_text(v) for v in (2.0, 0.5, 100000.0, 123456.0, 0.0001)]
    ['2', '0.5', '1e+05', '123456', '1e-04']
    """
    if value == 0 or value != value or abs(value) == float("inf"):
        return "0" if value == 0 else str(value).replace("inf", "Inf").replace("nan", "NA")
    digits, exponent = f"{value:.14e}".split("e")
    digits = digits.rstrip("0").rstrip(".")
    decimals = max(len(digits.partition(".")[2]) - int(exponent), 0)
    return min(f"{value:.{decimals}f}", f"{digits}e{exponent}", key=len)


def _unescape(text: str) -> str:
    return re.sub(r"\\(.)", lambda m: {"n": "\n", "t": "\t"}.get(m[1], m[1]), text, flags=re.DOTALL)


def _quote(text: str, mark: str) -> str:
    escaped = text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n").replace("\t", "\\t")
    return mark + escaped + mark


class _Parser:
    def __init__(self, source: str) -> None:
        self.source = source.strip()
        self.tokens: list[tuple[str, str, int]] = []
        self.at = 0
        position = 0
        while position < len(self.source):
            match = _TOKEN.match(self.source, position)
            if match is None or match.lastgroup is None:
                raise self.confusion(position)
            self.tokens.append(
                (
                    match.lastgroup,
                    match[match.lastgroup].replace("**", "^")
                    if match.lastgroup == "symbol"
                    else match[match.lastgroup],
                    position,
                )
            )
            position = match.end()
        self.tokens.append(("end", "", position))

    def confusion(self, position: int) -> InputError:
        rest = self.source[position:].strip()
        if not rest:
            return InputError(f"The formula {self.source[:200]!r} ends too soon: a term or a ')' is missing.")
        hint = "Put a name that holds spaces or symbols in backticks, as in `soil pH`."
        if rest[0] in "\u201c\u201d\u2018\u2019":
            hint = "Use straight quotes, not curly ones."
        elif rest[0] == "~":
            hint = "The species are the response, so nothing goes before the one '~': write '~ site + week'."
        return InputError(f"Cannot read the formula from {rest[:30]!r} on. {hint}")

    def symbol(self, ahead: int = 0) -> str:
        kind, text, _ = self.tokens[min(self.at + ahead, len(self.tokens) - 1)]
        return text if kind == "symbol" else ""

    def accept(self, symbol: str) -> bool:
        found = self.symbol() == symbol
        self.at += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.confusion(self.tokens[self.at][2])

    def expression(self, binding: int, depth: int) -> Node:
        if depth > DEEPEST:
            raise InputError(f"The formula is nested more than {DEEPEST} deep.")
        left = self.operand(depth)
        while _BINDING.get(symbol := self.symbol(), 0) > binding:
            self.at += 1
            right = self.expression(_BINDING[symbol] - (symbol == "^"), depth + 1)
            left = Call(symbol, (left, right))
        return left

    def operand(self, depth: int) -> Node:
        kind, text, position = self.tokens[self.at]
        self.at += 1
        if kind == "number":
            value = float(text.rstrip("L"))
            return Constant(value, text if text.endswith("L") else number_text(value))
        if kind == "text":
            return Constant(_unescape(text[1:-1]), _quote(_unescape(text[1:-1]), '"'))
        if kind == "quoted":
            return Name(_unescape(text))
        if kind == "name":
            if text in ("TRUE", "FALSE", "Inf"):
                return Constant({"TRUE": True, "FALSE": False, "Inf": float("inf")}[text], text)
            return self.call(text, depth) if self.accept("(") else Name(text)
        if text in _PREFIX:
            return Call(text, (self.expression(_PREFIX[text], depth + 1),))
        if text == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return Call("(", (inner,))
        raise self.confusion(position)

    def call(self, function: str, depth: int) -> Call:
        arguments: list[Node] = []
        keywords = []
        while not self.accept(")"):
            if arguments:
                self.expect(",")
            if self.tokens[self.at][0] == "name" and self.symbol(1) == "=":
                keywords.append((len(arguments), self.tokens[self.at][1]))
                self.at += 2
            arguments.append(self.expression(0, depth + 1))
        return Call(function, tuple(arguments), tuple(keywords))


def parse(formula: str) -> Node:
    """The right-hand side of a one-sided formula. The '~' may be left out."""
    if len(formula) > LONGEST:
        raise InputError(f"The formula has {len(formula):,} characters; the limit is {LONGEST:,}.")
    parser = _Parser(formula)
    parser.accept("~")
    tree = parser.expression(0, 0)
    kind, _, position = parser.tokens[parser.at]
    if kind != "end":
        raise parser.confusion(position)
    level, height = [tree], 0
    while level:  # a long sum is a tall tree, and everything downstream recurses on it
        level = [child for node in level if isinstance(node, Call) for child in node.arguments]
        height += 1
    if height > MOST_PARTS:
        raise InputError(f"The formula joins more than {MOST_PARTS} parts in a row.")
    return tree


def deparse(node: Node) -> str:
    """The expression as R writes it in a column name.

    >>> deparse(parse("~ poly( `soil pH`**2+1,raw=TRUE )"))
    'poly(`soil pH`^2 + 1, raw = TRUE)'
    """
    if isinstance(node, Constant):
        return node.text
    if isinstance(node, Name):
        plain = re.fullmatch(r"(?:[^\W\d_]|\.(?!\d))[\w.]*", node.name) and node.name not in _RESERVED
        return node.name if plain else _quote(node.name, "`")
    parts = list(map(deparse, node.arguments))
    if node.function == "(":
        return f"({parts[0]})"
    if node.function in _BINDING and len(parts) == 2:
        return (node.function if node.function in _UNSPACED else f" {node.function} ").join(parts)
    if node.function in _PREFIX:
        return node.function + parts[0]
    for position, keyword in node.keywords:
        parts[position] = f"{keyword} = {parts[position]}"
    return f"{node.function}({', '.join(parts)})"


def names_in(node: Node) -> list[str]:
    """Every name that the expression mentions, once each, in order."""
    if isinstance(node, Call):
        return list(dict.fromkeys(name for child in map(names_in, node.arguments) for name in child))
    return [node.name] if isinstance(node, Name) else []
