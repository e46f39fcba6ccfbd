"""The optimiser's position on disk, so that a long fit can carry on after a stop."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pytrace.errors import InputError
from pytrace.fitting.problem import Problem
from pytrace.numerics.arrays import Floats
from pytrace.support.files import PathLike, check_writable
from pytrace.support.netcdf import check_version, read_groups, root_attributes, write_tree

_TITLE = "pytrace checkpoint"


class Checkpoint:
    def __init__(self, path: PathLike, problem: Problem, settings: object) -> None:
        digest, self._path = hashlib.sha256(repr(settings).encode()), check_writable(path)
        parts: list[Any] = [cells.nonzero() for cells in (problem.present, problem.missing)]
        for part in (*parts, problem.x.round(6), problem.offset.round(6), *vars(problem.structure).values()):
            digest.update((np.asarray(part, float) + 0.0).tobytes())
        self._fingerprint = digest.hexdigest()

    def load(self) -> Floats | None:
        """The saved position, if there is one. Any other file is left as it is, with an error."""
        if not Path(self._path).exists():
            return None
        attributes, groups = read_groups(self._path, "a checkpoint")
        check_version(attributes, self._path)
        if attributes.get("title") != _TITLE or attributes.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"{self._path} is not a checkpoint of this survey and model. Delete it, or name another file."
            )
        return groups["optimiser"]["position"].values

    def save(self, position: Floats) -> None:
        root = xr.Dataset(attrs=root_attributes(_TITLE) | {"fingerprint": self._fingerprint})
        write_tree(
            xr.DataTree.from_dict(
                {"/": root, "optimiser": xr.Dataset({"position": ("parameter", position)})}
            ),
            self._path,
        )
