"""A NetCDF file as plain dictionaries, and the ways in which another program might spoil one."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

Array = np.ndarray[Any, Any]


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: Array
    attributes: dict[str, Any]


@dataclass
class Group:
    variables: dict[str, Variable]
    attributes: dict[str, Any]


def read(path: Path) -> dict[str, Group]:
    """By name, and "/" for the root."""
    groups = {}
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        for name, node in {"/": file, **file.groups}.items():
            variables = {
                key: Variable(found.dimensions, np.asarray(found[...]), vars(found))
                for key, found in node.variables.items()
            }
            groups[name] = Group(variables, vars(node))
    return groups


def write(groups: dict[str, Group], path: str) -> None:
    """A variable whose length disagrees with that of its dimension gets a dimension of its own."""
    with netCDF4.Dataset(path, "w") as file:
        for name, group in groups.items():
            node = file if name == "/" else file.createGroup(name)
            node.setncatts(group.attributes)
            sizes: dict[str, int] = {}
            for key, (dims, values, attributes) in group.variables.items():
                own_dims = []
                for dim, size in zip(dims, values.shape, strict=True):
                    own_dims.append(dim if sizes.get(dim, size) == size else f"{dim}_{size}")
                    if own_dims[-1] not in sizes:
                        sizes[own_dims[-1]] = node.createDimension(own_dims[-1], size).size
                stored = node.createVariable(key, str if values.dtype.kind == "O" else values.dtype, own_dims)
                if values.size:
                    stored[...] = values
                stored.setncatts(
                    {label: entry for label, entry in attributes.items() if label != "_FillValue"}
                )


def _with_last(entry: Any) -> Callable[[Array], Array]:
    def change(values: Array) -> Array:
        changed = values.astype(
            object if values.dtype.kind == "O" else np.result_type(values, np.array(entry))
        )
        changed.flat[-1:] = str(entry) if values.dtype.kind == "O" else entry
        return changed

    return change


def _as_type(dtype: type) -> Callable[[Array], Array]:
    return lambda values: np.ones(values.shape, dtype) if values.dtype.kind == "O" else values.astype(dtype)


RETYPINGS = {
    "as text": lambda values: values.astype(str).astype(object),
    "as doubles": _as_type(float),
    "last NaN": _with_last(np.nan),
    "last infinite": _with_last(np.inf),
}
"""Of a variable's values. What is opened after one of these must work as any fit does."""
FALSIFICATIONS = {
    "as integers": _as_type(np.int32),
    "as bytes": _as_type(np.uint8),
    "last negative": _with_last(-3),
    "last large": _with_last(2**31 - 1),
    "last huge": _with_last(1e308),
    "all equal": lambda values: np.full_like(values, values.flat[0] if values.size else 0),
    "reversed": np.flip,
}
"""These may give other numbers that are well formed, which no reader can tell from a model."""
RESHAPINGS = {
    "first only": lambda dims, values: (dims[1:], values[:1].reshape(values.shape[1:])),
    "another axis": lambda dims, values: ((*dims, "extra"), np.stack([values, values], axis=-1)),
    "transposed": lambda dims, values: (dims[::-1], values.T),
    "other dimensions": lambda dims, values: (tuple(f"{dim}_" for dim in dims), values),
}
RESIZINGS = {"shorter": slice(-1), "one long": slice(1), "empty": slice(0), "longer": None}
"""Of a dimension, in every variable of the group."""


def _resized(variable: Variable, dim: str, how: str) -> Variable:
    values = variable.values
    for axis in (axis for axis, name in enumerate(variable.dims) if name == dim):
        positions = np.arange(values.shape[axis])
        kept = np.append(positions, positions[:1]) if how == "longer" else positions[RESIZINGS[how]]
        values = values.take(kept, axis)
    return variable._replace(values=values)


def _changed(variable: Variable, how: str) -> Variable:
    if how in RESHAPINGS:
        if how == "first only" and not (variable.dims and variable.values.size):
            return variable
        return Variable(*RESHAPINGS[how](variable.dims, variable.values), variable.attributes)
    with np.errstate(all="ignore"):
        return variable._replace(values=np.asarray((RETYPINGS | FALSIFICATIONS)[how](variable.values)))


def _with_entry(entries: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """None drops it."""
    others = {name: entry for name, entry in entries.items() if name != key}
    return others if value is None else {**entries, key: value}


def edited(groups: dict[str, Group], edit: tuple[Any, ...]) -> dict[str, Group]:
    """An edit is (action, group, name, ...). One of something that is gone already does nothing."""
    action, where, *details = edit
    if where not in groups:
        return groups
    variables = groups[where].variables
    attributes = groups[where].attributes
    match action, *details:
        case ["drop group"]:
            return _with_entry(groups, where, None)
        case ["drop variable", name]:
            variables = _with_entry(variables, name, None)
        case ["change variable", name, how] if name in variables:
            variables = _with_entry(variables, name, _changed(variables[name], how))
        case ["resize", dim, how]:
            variables = {name: _resized(variable, dim, how) for name, variable in variables.items()}
        case ["set attribute", key, value]:
            attributes = _with_entry(attributes, key, value)
        case ["set variable's attribute", name, key, value] if name in variables:
            changed = _with_entry(variables[name].attributes, key, value)
            variables = _with_entry(variables, name, variables[name]._replace(attributes=changed))
        case ["set entry", key, entry, value]:
            attributes = _with_entry(
                attributes, key, json.dumps(_with_entry(json.loads(attributes[key]), entry, value))
            )
    return {**groups, where: Group(variables, attributes)}
