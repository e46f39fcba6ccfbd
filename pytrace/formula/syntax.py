"""Reading R expressions into trees, and writing them back as R would print them."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from pytrace.errors import InputError

# Each limit is far beyond a formula that a person would write. The last two keep the functions that recurse on a
# tree clear of Python's recursion limit.
MAX_CHARACTERS = 10_000
MAX_NESTING = 50
MAX_TREE_HEIGHT = 250


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Constant:
    value: float | str | bool
    text: str
    """How R writes it in a column name."""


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
# Higher binds tighter, in the order of R's ?Syntax. The two tables share one scale.
_BINARY_PRECEDENCE = {
    "|": 1,
    "&": 2,
    "==": 4,
    "!=": 4,
    "<": 4,
    ">": 4,
    "<=": 4,
    ">=": 4,
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "%in%": 7,
    "%%": 7,
    "%/%": 7,
    ":": 8,
    "^": 10,
}
_UNARY_PRECEDENCE = {"!": 3, "-": 9, "+": 9}

_UNSPACED_OPERATORS = {"/", "^", ":", "%%", "%/%"}
"""R prints these with no space on either side."""
_LITERALS: dict[str, float | bool] = {"TRUE": True, "FALSE": False, "Inf": math.inf}
_ESCAPES = {"n": "\n", "t": "\t"}
_CURLY_QUOTES = "\u201c\u201d\u2018\u2019"

# A name needs backticks unless it is syntactic, as R's ?make.names defines that, and is not in R's ?Reserved.
_SYNTACTIC_NAME = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*")
_RESERVED_WORDS = {"if", "else", "repeat", "while", "function", "for", "in", "next", "break"}
_RESERVED_WORDS |= {"TRUE", "FALSE", "NULL", "NA", "Inf", "NaN"}


def number_text(value: float) -> str:
    """A number as R prints it: 15 digits at most, in whichever notation is shorter.

    >>> [number_text(v) for v in (2.0, 0.5, 100000.0, 123456.0, 0.0001)]
    ['2', '0.5', '1e+05', '123456', '1e-04']
    """
    if value == 0:
        return "0"
    if math.isnan(value):
        return "NA"
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    mantissa, exponent = f"{value:.14e}".split("e")  # one digit before the point and 14 after it
    mantissa = mantissa.rstrip("0").rstrip(".")
    _, _, fraction = mantissa.partition(".")
    decimals = max(len(fraction) - int(exponent), 0)
    fixed = f"{value:.{decimals}f}"
    scientific = f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific


def _unescape(text: str) -> str:
    def character(escape: re.Match[str]) -> str:
        letter = escape[1]
        return _ESCAPES.get(letter, letter)

    return re.sub(r"\\(.)", character, text, flags=re.DOTALL)


def _quote(text: str, mark: str) -> str:
    escaped = text.replace("\\", "\\\\").replace(mark, "\\" + mark)
    for letter, character in _ESCAPES.items():
        escaped = escaped.replace(character, "\\" + letter)
    return mark + escaped + mark


def _syntax_error(source: str, position: int) -> InputError:
    """Says where reading stopped, and guesses why."""
    rest = source[position:].strip()
    if not rest:
        return InputError(f"The formula {source[:200]!r} ends too soon: a term or a ')' is missing.")
    if rest[0] in _CURLY_QUOTES:
        hint = "Use straight quotes, not curly ones."
    elif rest[0] == "~":
        hint = "The species are the response, so nothing goes before the one '~': write '~ site + week'."
    else:
        hint = "Put a name that holds spaces or symbols in backticks, as in `soil pH`."
    return InputError(f"Cannot read the formula from {rest[:30]!r} on. {hint}")


class _Token(NamedTuple):
    kind: str
    """The name of a group in `_TOKEN`, or "end"."""
    text: str
    position: int


def _tokenise(source: str) -> list[_Token]:
    tokens = []
    position = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None or match.lastgroup is None:
            raise _syntax_error(source, position)
        kind = match.lastgroup
        text = match[kind]
        if kind == "symbol" and text == "**":
            text = "^"
        tokens.append(_Token(kind, text, position))
        position = match.end()
    tokens.append(_Token("end", "", position))
    return tokens


def _number(text: str) -> Constant:
    value = float(text.rstrip("L"))
    is_integer = text.endswith("L")  # R prints 2L as it was typed
    return Constant(value, text if is_integer else number_text(value))


def _string(quoted: str) -> Constant:
    value = _unescape(quoted[1:-1])
    return Constant(value, _quote(value, '"'))


class _Parser:
    """Recursive descent, with precedence climbing for the operators."""

    def __init__(self, source: str) -> None:
        self.source = source.strip()
        self.tokens = _tokenise(self.source)
        self.cursor = 0

    def peek(self, ahead: int = 0) -> _Token:
        last = len(self.tokens) - 1
        return self.tokens[min(self.cursor + ahead, last)]

    def peek_symbol(self, ahead: int = 0) -> str:
        """The coming operator or punctuation, or "" if something else comes."""
        token = self.peek(ahead)
        return token.text if token.kind == "symbol" else ""

    def take(self) -> _Token:
        token = self.peek()
        self.cursor += 1
        return token

    def accept(self, symbol: str) -> bool:
        """Take this symbol if it comes next, and say whether it did."""
        if self.peek_symbol() != symbol:
            return False
        self.take()
        return True

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise _syntax_error(self.source, self.peek().position)

    def formula(self) -> Node:
        self.accept("~")
        tree = self.expression(depth=0)
        if self.peek().kind != "end":
            raise _syntax_error(self.source, self.peek().position)
        return tree

    def expression(self, depth: int, tighter_than: int = 0) -> Node:
        """Operands joined by operators whose precedence is above `tighter_than`."""
        if depth > MAX_NESTING:
            raise InputError(f"The formula is nested more than {MAX_NESTING} deep.")
        left = self.operand(depth)
        while _BINARY_PRECEDENCE.get(self.peek_symbol(), 0) > tighter_than:
            operator = self.take().text
            precedence = _BINARY_PRECEDENCE[operator]
            if operator == "^":  # it alone groups from the right: a^b^c is a^(b^c)
                precedence -= 1
            right = self.expression(depth + 1, tighter_than=precedence)
            left = Call(operator, (left, right))
        return left

    def operand(self, depth: int) -> Node:
        token = self.take()
        if token.kind == "number":
            return _number(token.text)
        if token.kind == "text":
            return _string(token.text)
        if token.kind == "quoted":
            return Name(_unescape(token.text))
        if token.kind == "name":
            if token.text in _LITERALS:
                return Constant(_LITERALS[token.text], token.text)
            if self.accept("("):
                return self.call(token.text, depth)
            return Name(token.text)
        if token.text in _UNARY_PRECEDENCE:
            argument = self.expression(depth + 1, tighter_than=_UNARY_PRECEDENCE[token.text])
            return Call(token.text, (argument,))
        if token.text == "(":
            inner = self.expression(depth + 1)
            self.expect(")")
            return Call("(", (inner,))
        raise _syntax_error(self.source, token.position)

    def call(self, function: str, depth: int) -> Call:
        """The rest of a call whose opening parenthesis has been taken."""
        arguments: list[Node] = []
        keywords = []
        while not self.accept(")"):
            if arguments:
                self.expect(",")
            if self.peek().kind == "name" and self.peek_symbol(ahead=1) == "=":
                keyword = self.take().text
                self.expect("=")
                keywords.append((len(arguments), keyword))
            arguments.append(self.expression(depth + 1))
        return Call(function, tuple(arguments), tuple(keywords))


def _height(tree: Node) -> int:
    """Counted without recursion, since a long sum is a tall tree."""
    height = 0
    generation = [tree]
    while generation:
        height += 1
        calls = [node for node in generation if isinstance(node, Call)]
        generation = [argument for call in calls for argument in call.arguments]
    return height


def parse(formula: str) -> Node:
    """The right-hand side of a one-sided formula. The '~' may be left out."""
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text, such as '~ site + week', not {type(formula).__name__}.")
    if len(formula) > MAX_CHARACTERS:
        raise InputError(f"The formula has {len(formula):,} characters; the limit is {MAX_CHARACTERS:,}.")
    tree = _Parser(formula).formula()
    if _height(tree) > MAX_TREE_HEIGHT:
        raise InputError(f"The formula joins more than {MAX_TREE_HEIGHT} parts in a row.")
    return tree


def deparse(node: Node) -> str:
    """The expression as R writes it in a column name.

    >>> deparse(parse("~ poly( `soil pH`**2+1,raw=TRUE )"))
    'poly(`soil pH`^2 + 1, raw = TRUE)'
    """
    if isinstance(node, Constant):
        return node.text
    if isinstance(node, Name):
        is_plain = _SYNTACTIC_NAME.fullmatch(node.name) and node.name not in _RESERVED_WORDS
        return node.name if is_plain else _quote(node.name, "`")
    parts = list(map(deparse, node.arguments))
    if node.function == "(":
        return f"({parts[0]})"
    if node.function in _BINARY_PRECEDENCE and len(parts) == 2:
        left, right = parts
        space = "" if node.function in _UNSPACED_OPERATORS else " "
        return f"{left}{space}{node.function}{space}{right}"
    if node.function in _UNARY_PRECEDENCE:
        return node.function + parts[0]
    for position, keyword in node.keywords:
        parts[position] = f"{keyword} = {parts[position]}"
    return f"{node.function}({', '.join(parts)})"


def names_in(node: Node) -> list[str]:
    """Every name that the expression mentions, once each, in order."""
    if isinstance(node, Constant):
        return []
    if isinstance(node, Name):
        return [node.name]
    names = []
    for argument in node.arguments:
        names += names_in(argument)
    return list(dict.fromkeys(names))
