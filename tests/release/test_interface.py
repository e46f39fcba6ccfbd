"""Programs that were written against a release keep working."""

import json

import pytest

from tests.release import interface

RELEASED = json.loads(interface.RELEASED.read_text())


def by_position(arguments):
    """The arguments that a call may give without their names. In R, those before the dots."""
    names = [name for name in arguments if not name.startswith("*")]
    return names[: names.index("...")] if "..." in names else names


def broken_calls(before, now):
    """How a call that suited the arguments `before` could fail, or change its meaning, with those of `now`."""
    faults = []
    if by_position(now)[: len(by_position(before))] != by_position(before):
        faults.append("the order changed")
    old, new = ({name.lstrip("*"): default for name, default in side.items()} for side in (before, now))
    faults += [f"{name} is gone" for name in old if name not in new]
    faults += [f"{name} has a new default" for name in old if old[name] and new.get(name) != old[name]]
    faults += [
        f"{name} is new and required" for name in now if name.lstrip("*") not in old and _needed(name, now)
    ]
    return faults


def _needed(name, arguments):
    return not arguments[name] and name != "..." and not name.startswith("**")


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ({"b": "1", "a": ""}, "the order changed"),
        ({"a": "", "*b": "1"}, "the order changed"),
        ({"a": ""}, "b is gone"),
        ({"a": "", "b": "2"}, "b has a new default"),
        ({"a": "", "b": "1", "*c": ""}, "c is new and required"),
    ],
)
def test_breaks_are_noticed(now, fault):
    assert fault in " ".join(broken_calls({"a": "", "b": "1"}, now))


@pytest.mark.parametrize(
    ("language", "describe"), [("python", interface.python_names), ("r", interface.r_names)]
)
def test_names_and_arguments(language, describe):
    now = describe()
    assert RELEASED[language].keys() - now.keys() == set()
    faults = {name: broken_calls(arguments, now[name]) for name, arguments in RELEASED[language].items()}
    assert {name: found for name, found in faults.items() if found} == {}


def test_results_keep_their_names():
    now = interface.result_names()
    lost = {result: set(names) - set(now[result]) for result, names in RELEASED["results"].items()}
    assert {result: names for result, names in lost.items() if names} == {}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command):
    before = RELEASED["flags"][command]
    now = interface.flags()[command]
    for flag, described in before.items():
        assert now[flag]["default"] == described["default"], flag
        assert set(now[flag]["choices"]) >= set(described["choices"]), flag
    required = {flag for flag, described in now.items() if described["required"]}
    assert required <= {flag for flag, described in before.items() if described["required"]}
