"""The optimiser's position on disk, so that a long fit can carry on after a stop."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pytrace.engine.estimation.fit import Assumptions, Data
from pytrace.errors import InputError
from pytrace.numerics.arrays import Floats
from pytrace.support.files import PathLike, check_writable
from pytrace.support.netcdf import check_version, read_groups, root_attributes, write_tree

_TITLE = "pytrace checkpoint"


def _fingerprint(data: Data, assumptions: Assumptions) -> str:
    """Of all that the position depends on. The design is rounded, since libraries round differently."""
    predictor = data.predictor
    settings = (assumptions, [(term.name, term.kind) for term in predictor.terms])
    digest = hashlib.sha256(repr(settings).encode())
    parts: list[Any] = [data.present.nonzero(), data.missing.nonzero(), predictor.x, predictor.offset]
    for term in predictor.terms:
        parts += [term.basis.matrix.indices, term.basis.matrix.data]
    for field in data.fields:
        parts += [field.places.points, -1 if field.factors is None else field.factors]
    for part in parts:
        digest.update((np.asarray(part, float).round(6) + 0.0).tobytes())  # adding 0 turns -0 into 0
    return digest.hexdigest()


class Checkpoint:
    def __init__(self, path: PathLike, data: Data, assumptions: Assumptions) -> None:
        self._path = check_writable(path)
        self._fingerprint = _fingerprint(data, assumptions)

    def load(self) -> Floats | None:
        """The saved position, if there is one. Any other file is left as it is, with an error."""
        if not Path(self._path).exists():
            return None
        attributes, groups = read_groups(self._path, "a checkpoint")
        check_version(attributes, self._path)
        if attributes.get("title") != _TITLE or attributes.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"{self._path} is not a checkpoint of this survey, model and version of pytrace. "
                "Delete it, or name another file."
            )
        return groups["optimiser"]["position"].values

    def save(self, position: Floats) -> None:
        root = xr.Dataset(attrs=root_attributes(_TITLE) | {"fingerprint": self._fingerprint})
        optimiser = xr.Dataset({"position": ("parameter", position)})
        write_tree(xr.DataTree.from_dict({"/": root, "optimiser": optimiser}), self._path)
