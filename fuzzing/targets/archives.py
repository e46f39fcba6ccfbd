"""Saved fits and surveys, with parts dropped, retyped or reshaped, or with their bytes damaged."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import pytrace as pt
from fuzzing import netcdf_edits as edits
from fuzzing.mutation import ODD_BYTES, mostly, rarely
from fuzzing.search import Target

_RELEASED = Path(__file__).resolve().parents[2] / "tests" / "release"
"""Small fits of every kind, which pytrace saved in each of its formats."""
_SEEDS = {
    "new fit": Path("fit.nc"),
    "new survey": Path("survey.nc"),
    **{
        name: _RELEASED / "format_2" / f"{name}.nc" for name in ("relatives", "structured", "fields", "paper")
    },
    "format 1": _RELEASED / "format_1" / "structured.nc",
}

_JSON_ATTRIBUTES = ("call", "priors", "diagnostics")
_ODD_ENTRIES = (None, "", "x", -1, 0.5, 10**30, True, [], ["x"], [1], {"x": 1}, {"sample": "x"})
_FORMULAS = (
    "~ 1",
    "~ depth",
    "~ days",
    "~ depth - 1",
    "~ depth + (1 | soil)",
    "~ s(depth)",
    "~ temporal(days)",
    "~ (",
)
_ODD_ATTRIBUTES = (
    None,
    "",
    "x",
    "null",
    "[]",
    "{}",
    "-1",
    "1e999",
    "[" * 5000,
    0,
    1,
    3,
    0.5,
    [1, 2],
    ["a", "b"],
)
_MEANINGFUL_ATTRIBUTES = {
    "type": (None, "number", "integer", "logical", "date", "days", "text", "ordered", "x", [1, 2]),
    "long_name": (None, "", "depth", 1),
    "units": (None, "days since 1970-01-01", "days since x", "days", 1),
    "scale_factor": ("x", [1, 2]),
    "missing_value": ("x", 0, [0, 1]),
    "coordinates": ("x", 1),
    "dtype": ("bool",),
    "_Unsigned": ("true",),
}
"""To pytrace, or to xarray."""


@cache
def _groups(seed: str) -> dict[str, edits.Group]:
    return edits.read(_SEEDS[seed])


def _edit_of_root(draw: st.DrawFn, attributes: dict[str, Any], is_last: bool) -> tuple[Any, ...]:
    if "call" not in attributes or (is_last and draw(rarely(3))):  # a later edit may need its JSON
        key = draw(st.sampled_from(list(attributes)))
        return "set attribute", "/", key, draw(st.sampled_from(_ODD_ATTRIBUTES))
    if draw(rarely(4)):
        return "set entry", "/", "call", "formula", draw(st.sampled_from(_FORMULAS))
    key = draw(st.sampled_from(_JSON_ATTRIBUTES))
    entry = draw(st.sampled_from([*json.loads(attributes[key]), "other"]))
    return "set entry", "/", key, entry, draw(st.sampled_from(_ODD_ENTRIES))


def _edit(draw: st.DrawFn, groups: dict[str, edits.Group], is_last: bool) -> tuple[Any, ...]:
    if draw(rarely(6)):
        return _edit_of_root(draw, groups["/"].attributes, is_last)
    where, name = draw(
        st.sampled_from([(where, name) for where in groups for name in groups[where].variables])
    )
    group = groups[where]
    action = draw(
        mostly(["change variable"] * 2 + ["resize", "drop variable"], ["drop group", "set", "set"], 5)
    )
    if action == "drop group":
        return action, where
    if action == "set" and group.attributes and draw(st.booleans()):
        key = draw(st.sampled_from(list(group.attributes)))
        return "set attribute", where, key, draw(st.sampled_from(_ODD_ATTRIBUTES))
    if action == "set":
        key = draw(st.sampled_from(list(_MEANINGFUL_ATTRIBUTES)))
        return (
            "set variable's attribute",
            where,
            name,
            key,
            draw(st.sampled_from(_MEANINGFUL_ATTRIBUTES[key])),
        )
    if action == "drop variable":
        return action, where, name
    if action == "resize" and group.variables[name].dims:
        dim = draw(st.sampled_from(group.variables[name].dims))
        return action, where, dim, draw(st.sampled_from(list(edits.RESIZINGS)))
    how = draw(st.sampled_from([*edits.RETYPINGS, *edits.RESHAPINGS, *edits.FALSIFICATIONS]))
    return "change variable", where, name, how


@st.composite
def cases(draw: st.DrawFn) -> tuple[str, str, list[tuple[Any, ...]]]:
    """The function that opens it, the valid file, and what is done to that."""
    seed = draw(st.sampled_from(list(_SEEDS)))
    reader = "read_survey" if seed == "new survey" else "open_fit"
    if draw(rarely(12)):
        reader = "open_fit" if seed == "new survey" else "read_survey"
    if draw(rarely(4)):
        # Not integers(0, size), which favours small numbers over a wide range.
        position = 256 * draw(st.sampled_from(range(_SEEDS[seed].stat().st_size // 256))) + draw(
            st.integers(0, 255)
        )
        return reader, seed, [("bytes", position, draw(mostly(ODD_BYTES, [None], 8)))]
    count = draw(mostly([1], [2, 3], 4))
    return reader, seed, [_edit(draw, _groups(seed), is_last=k == count - 1) for k in range(count)]


def _write(seed: str, changes: list[tuple[Any, ...]], path: str) -> None:
    if changes and changes[0][0] == "bytes":
        _, position, piece = changes[0]
        data = _SEEDS[seed].read_bytes()
        rest = b"" if piece is None else piece + data[position + len(piece) :]
        Path(path).write_bytes(data[:position] + rest)
        return
    groups = _groups(seed)
    for change in changes:
        groups = edits.edited(groups, change)
    edits.write(groups, path)


def _use(fit: pt.Fit) -> None:
    """A fit reads most of its arrays only when asked a question."""
    repr(fit)
    new = fit.survey.samples.iloc[:2]
    answers = [
        fit.coefficients["sd"],
        fit.posterior["alpha"],
        fit.predict(new),
        fit.richness(new)["estimate"],
    ]
    assert all(np.isfinite(answer).all() for answer in answers)


def attempt(case: tuple[str, str, list[tuple[Any, ...]]]) -> None:
    reader, seed, changes = case
    Path("spoilt.nc").unlink(missing_ok=True)  # HDF5 may still hold the last one open, if it failed on it
    is_falsified = any(edit[0] == "change variable" and edit[-1] in edits.FALSIFICATIONS for edit in changes)
    if is_falsified and seed == "format 1":  # with a flexible tail, opening would estimate from those numbers
        changes = [("set entry", "/", "call", "tail", "trace"), *changes]
    _write(seed, changes, "spoilt.nc")
    if reader == "read_survey":
        repr(pt.read_survey("spoilt.nc").presence)
        return
    fit = pt.open_fit("spoilt.nc")
    if not is_falsified:
        _use(fit)


def prepare() -> None:
    fit = pt.open_fit(_SEEDS["relatives"])
    fit.to_netcdf(_SEEDS["new fit"])
    survey = fit.survey.select()
    days = pd.to_timedelta(survey.samples["days"], unit="D")
    survey.samples["lag"] = days
    survey.samples["date"] = pd.Timestamp("2020-01-01") + days
    survey.samples["wet"] = survey.samples["depth"] > 0
    survey.samples["grade"] = pd.Categorical(survey.samples["soil"], ordered=True)
    survey.to_netcdf(_SEEDS["new survey"])
    attempt(("open_fit", "new fit", []))


TARGET = Target(cases(), attempt, prepare)
