"""The options that a message names, spelt as R's users must type them."""

import ast
import re

_OPTIONS = ("annotations", "columns", "drop_incomplete", "layout", "missing", "phylogeny", "species_columns",
            "species_in", "standardize")  # fmt: skip
_CONSTANTS = {"True": "TRUE", "False": "FALSE", "None": "NULL", "Ellipsis": "..."}
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_VALUE = rf"""{_QUOTED}|True|False|\[(?:{_QUOTED}|[^\]'"])*\]|\{{(?:{_QUOTED}|[^}}'"])*\}}"""
_PART = re.compile(
    rf"(?<!\w){_QUOTED}"  # the user's own text, which stays as it is
    rf"|\b(?P<option>{'|'.join(_OPTIONS)})=(?P<value>{_VALUE})"
    r"|(?P<foreign> \(--[a-z][^()]*\)|pt\.fit\(survey, .*?\), or in R )"  # a flag, or Python's form of a call
)


def _value_in_r(node: ast.expr) -> str:
    if isinstance(node, ast.List):
        return f"c({', '.join(map(_value_in_r, node.elts))})"
    if isinstance(node, ast.Dict):
        entries = zip(node.keys, node.values, strict=True)
        pairs = [f"{ast.literal_eval(key)} = {_value_in_r(value)}" for key, value in entries if key]
        return f"list({', '.join(pairs)})"
    value = ast.literal_eval(node)
    if not isinstance(value, str):
        return _CONSTANTS.get(repr(value), repr(value))
    escaped = repr(f"{value}'\"")[1:-4]  # with both marks in a text, repr() always escapes the single one
    return '"' + escaped.replace("\\'", "'").replace('"', '\\"') + '"'


def _part_in_r(part: re.Match[str]) -> str:
    if part["foreign"]:
        return ""
    if part["option"] is None:
        return part[0]
    try:
        return f"{part['option']} = {_value_in_r(ast.parse(part['value'], mode='eval').body)}"
    except (SyntaxError, ValueError):  # it only looked like an option
        return part[0]


def in_r(message: str) -> str:
    """The message with R's syntax for each option, and without the command line's.

    >>> in_r("Name them, as in annotations=['ph', 'depth'] (--annotations).")
    'Name them, as in annotations = c("ph", "depth").'
    """
    return _PART.sub(_part_in_r, message)
