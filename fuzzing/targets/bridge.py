"""R's serialised values: as files, whole or damaged, and as the arguments of calls from the R package."""

import gzip
from functools import cache
from pathlib import Path
from typing import Any

from hypothesis import strategies as st

import pytrace as pt
from fuzzing import r_objects
from fuzzing.mutation import ODD_BYTES, mostly, mutated, rarely
from fuzzing.r_objects import changed, frame, odd_value
from fuzzing.r_writer import Value, named, serialised, texts, vector
from fuzzing.search import Target
from pytrace import _bridge
from pytrace._bridge.operations import perform
from pytrace._bridge.outgoing import to_r
from pytrace._bridge.serial import serialise
from pytrace.survey.r_objects.r_values import parse

_FIT = Path(__file__).resolve().parents[2] / "tests" / "release" / "format_2" / "relatives.nc"
_PIECES = (*ODD_BYTES, *(code.to_bytes(4) for code in (*range(26), *range(238, 256), 0x1FF, 0x213, 0x402)))
"""With the codes that start R's objects."""

_TWO = vector("double", 2)
_LEVEL = vector("double", 0.8)
_NEW = frame({"depth": vector("double", 0, 1), "soil": texts("clay", "sand")}, texts("n1", "n2"))
_GIVEN = frame({"sp1": vector("double", 1, 0)}, texts("n1", "n2"))
_TABLES = {"samples": r_objects.COVARIATES, "taxonomy": r_objects.TAXONOMY, "traits": r_objects.TRAITS}

# Valid arguments. None is a path to write to or the address of a cluster, so no input can reach beyond the folder.
_METHODS = {
    "predict": {
        "newdata": _NEW,
        "draws": _TWO,
        "kind": texts("presence"),
        "species": texts("sp1"),
        "seed": _TWO,
    },
    "richness": {"newdata": _NEW, "level": _LEVEL},
    "discover": {"effort": _TWO, "draws": vector("double", 20), "relative_to": texts("s1", "s2")},
    "coverage": {"effort": _TWO, "level": _LEVEL},
    "gradient": {"covariate": texts("depth"), "points": _TWO, "others": named({"soil": texts("clay")})},
    "contrast": {"a": named({"soil": texts("clay")}), "b": _NEW},
    "rarest": {"count": _TWO, "newdata": _NEW},
    "plan": {"candidates": _NEW, "budget": _TWO, "costs": vector("double", 1, 1)},
}
_CALLS = (
    *_METHODS.items(),
    ("predict", {"newdata": _NEW, "given": _GIVEN}),
    ("predict", {"newdata": _NEW, "traits": frame({"size": _TWO}, texts("sp90"))}),
    ("draws", {"variables": texts("gamma", "nu")}),
    ("read_survey", {**_TABLES, "tree": r_objects.TREE}),
    ("read_survey", {"layout": texts("wide"), "min_count": _TWO, "species_columns": texts("a", "b")}),
    ("read_survey", {"missing": texts("absent"), "encoding": texts("utf-8"), "species_in": texts("columns")}),
)
_FIT_OPTIONS = {
    "formula": texts("~ ph"),
    "method": texts("ep"),
    "priors": named({"gamma": _TWO}),
    "factors": named({"sample": vector("double", 0)}),
    "ranks": texts("genus"),
    "trait_formula": texts("~ size"),
    "draws": _TWO,
}


def _with_one_changed(draw: st.DrawFn, arguments: dict[str, Value]) -> dict[str, Value]:
    name = draw(st.sampled_from(list(arguments)))
    value = odd_value(draw) if draw(rarely(4)) else changed(draw, arguments[name])
    return {**arguments, name: value}


@st.composite
def calls(draw: st.DrawFn) -> tuple[str, dict[str, Value]]:
    """The operation, and those of its arguments that a user gives."""
    if draw(st.booleans()):
        operation, arguments = draw(st.sampled_from(_CALLS))
        return operation, _with_one_changed(draw, arguments)
    parts = {"counts": draw(st.sampled_from(r_objects.COUNTS))}
    if draw(rarely(8)):
        return "fit", {"survey": named({**parts, **_TABLES}), **_with_one_changed(draw, _FIT_OPTIONS)}
    others = {**_TABLES, "tree": r_objects.TREE, "missing": texts("absent")}
    if name := draw(mostly([None], list(others), 2)):
        parts[name] = others[name]
    return "survey_summary", {"survey": named(_with_one_changed(draw, parts))}


@st.composite
def files(draw: st.DrawFn) -> tuple[str, bytes | Value]:
    """The argument of read_survey that gets the file, and its content."""
    beside = [*_TABLES.items(), ("tree", r_objects.TREE)]
    argument, value = draw(mostly([("path", counts) for counts in r_objects.COUNTS], beside, 3))
    if draw(st.booleans()):
        return argument, changed(draw, value)
    data = mutated(draw, serialised(value, is_workspace=draw(rarely(4))), _PIECES)
    return argument, gzip.compress(data, mtime=0) if draw(rarely(10)) else data


@cache
def _archive() -> Value:
    return "raw", _FIT.read_bytes(), {}


def _call(operation: str, arguments: dict[str, Value]) -> None:
    """Through the bridge's entry, which answers even a fault with a reply."""
    if operation == "read_survey":
        arguments = {"path": texts("counts.csv"), **arguments}
    elif "survey" not in arguments:
        arguments = {"self" if operation in _METHODS else "fit": _archive(), **arguments}
    request = serialised(named({"operation": texts(operation), "arguments": named(arguments)}))
    reply = dict(parse(bytes(_bridge.call(bytearray(request))), "The reply")[""].items())
    if "error" not in reply:
        return
    if reply["kind"].data == ["trace_input_error"]:
        raise pt.InputError(reply["error"].data[0])
    # Once more, unguarded, so that the fault is told by its own exception.
    serialise(to_r(perform(dict(parse(request, "The request")[""].items()))))
    raise AssertionError(reply["error"].data[0])


def attempt(case: tuple[str, Any]) -> None:
    name, content = case
    if isinstance(content, dict):
        _call(name, content)
        return
    Path("object.rds").write_bytes(content if isinstance(content, bytes) else serialised(content))
    pt.read_survey(**{"path": "counts.csv", name: "object.rds"})


def prepare() -> None:
    Path("counts.csv").write_text("sample,a,b\ns1,1,0\ns2,0,2\ns3,3,1\n")
    for counts in r_objects.COUNTS:
        attempt(("path", counts))
    for call in _CALLS:
        attempt(call)


TARGET = Target(calls() | files(), attempt, prepare)
