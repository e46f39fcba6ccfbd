"""A formula that R saved, as text. It is only written out, and never evaluated."""

import json
import re
from collections.abc import Sequence

from pytrace.errors import InputError
from pytrace.formula.syntax import number_text
from pytrace.survey.r_objects.r_values import NUMERIC_KINDS, RValue

# From the loosest to the tightest, as on R's help page "Syntax".
_OPERATORS = (("~",), ("|", "||"), ("&", "&&"), ("!",), ("<", ">", "<=", ">=", "==", "!="), ("+", "-"),
              ("*", "/"), ("%in%", "%%", "%/%"), (":",), ("^",), ("$", "::"))  # fmt: skip
_PRECEDENCE = {operator: rank for rank, operators in enumerate(_OPERATORS) for operator in operators}
_UNSPACED = (":", "^", "$", "::")
_PLAIN_NAME = re.compile(r"([A-Za-z]|\.(?=[A-Za-z_.]))[\w.]*", re.ASCII)
_RESERVED = (
    "TRUE",
    "FALSE",
    "NULL",
    "NA",
    "NaN",
    "Inf",
    "if",
    "else",
    "for",
    "in",
    "function",
    "repeat",
    "next",
)


def quoted(name: str) -> str:
    """A column's name as a formula needs it.

    >>> quoted("soil.pH"), quoted("tree cover")
    ('soil.pH', '`tree cover`')
    """
    if _PLAIN_NAME.fullmatch(name) and name not in _RESERVED:
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def sum_of(columns: Sequence[str]) -> str:
    return " + ".join(map(quoted, columns)) or "1"


def _constant(value: RValue) -> str:
    if value.kind == "NULL":
        return "NULL"
    if value.kind == "character":
        entries = ["NA" if text is None else json.dumps(text, ensure_ascii=False) for text in value.data]
    elif value.kind == "logical":
        entries = [{0: "FALSE", 1: "TRUE"}.get(number, "NA") for number in value.data]
    elif value.kind in NUMERIC_KINDS:
        entries = [number_text(number) for number in value.data]
    else:
        raise InputError("The Hmsc model's formula holds an object that is no name, number or text.")
    return entries[0] if len(entries) == 1 else f"c({', '.join(entries)})"


class _Writer:
    def __init__(self, columns: Sequence[str]) -> None:
        self._columns = columns
        self.variables: set[str] = set()

    def text(self, value: RValue, enclosing: int = 0) -> str:
        """`enclosing` is the least precedence that needs no brackets here."""
        if value.kind == "symbol" and value.data == ".":
            self.variables.update(self._columns)
            return f"({sum_of(self._columns)})" if enclosing > _PRECEDENCE["+"] else sum_of(self._columns)
        if value.kind == "symbol":
            self.variables.add(str(value.data))
            return quoted(str(value.data))
        if value.kind != "language":
            return _constant(value)
        (_, function), *arguments = value.data
        name = str(function.data) if function.kind == "symbol" else self.text(function)
        if name in _PRECEDENCE and len(arguments) in (1, 2):
            written = self._operation(name, [argument for _, argument in arguments])
            return f"({written})" if _PRECEDENCE[name] < enclosing else written
        listed = [(f"{quoted(tag)} = " if tag else "") + self.text(argument) for tag, argument in arguments]
        return f"{'' if name == '(' else name}({', '.join(listed)})"

    def _operation(self, operator: str, operands: list[RValue]) -> str:
        rank = _PRECEDENCE[operator]
        right = self.text(operands[-1], rank + 1)
        if len(operands) == 1:
            return operator + right
        left = self.text(operands[0], rank + 1 if operator == "^" else rank)
        return f"{left}{operator}{right}" if operator in _UNSPACED else f"{left} {operator} {right}"


def right_side(formula: RValue, columns: Sequence[str]) -> tuple[str, set[str]]:
    """What follows the ~, and the variables in it. A dot becomes `columns`, so that it takes in no others."""
    if formula.kind == "character" and len(formula.data) == 1:  # which R's model.matrix takes too
        text = str(formula.data[0]).rpartition("~")[2].strip()
        return re.sub(r"(?<![\w.`])\.(?![\w.`])", lambda _: f"({sum_of(columns)})", text), set(columns)
    if formula.kind != "language":
        raise InputError(f"The Hmsc model's formula is of class {formula.class_name()}.")
    writer = _Writer(columns)
    try:
        return writer.text(formula.data[-1][1]), writer.variables
    except RecursionError:
        raise InputError("The Hmsc model's formula has too many parts.") from None
