"""The optimiser's progress on disk, so that a long fit can carry on after a stop."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pytrace.engine.estimation.fit import Assumptions, Data
from pytrace.engine.estimation.lessons import Lesson, Progress
from pytrace.errors import InputError
from pytrace.numerics.lbfgs import Secant
from pytrace.support.files import PathLike, check_writable
from pytrace.support.netcdf import check_version, read_groups, root_attributes, write_tree

_TITLE = "pytrace checkpoint"
_AXES = {
    "position": ["coordinate"],
    "is_exact": [],
    "slope": ["latent", "sample"],
    "curvature": ["latent", "sample"],
    "own_noise": ["own_term"],
    "loading_scale": ["factor"],
    "informed_squares": ["factor"],
    "of_means": ["response"],
    "of_spreads": ["response"],
    "of_curves": ["shared_term"],
}
"""Of each part of a `Lesson`."""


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

    def load(self) -> Progress | None:
        """The saved progress, if there is any. Any other file is left as it is, with an error."""
        if not Path(self._path).exists():
            return None
        attributes, groups = read_groups(self._path, "a checkpoint")
        check_version(attributes, self._path)
        if attributes.get("title") != _TITLE or attributes.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"{self._path} is not a checkpoint of this survey, model and version of pytrace. "
                "Delete it, or name another file."
            )
        optimiser = groups["optimiser"]
        if "lessons" not in groups:  # the first release kept only the position
            return Progress(optimiser["position"].values)
        columns = (groups["lessons"][name].values for name in Lesson._fields)
        lessons = tuple(Lesson(*parts) for parts in zip(*columns, strict=True))
        return Progress(
            parameters=optimiser["position"].values,
            lessons=lessons,
            field_factors=tuple(optimiser["field_factors"].values.tolist()),
            secants=[Secant(*pair) for pair in optimiser["secants"].values],
            goal=float(optimiser["goal"]),
            steps=int(optimiser["steps"]),
        )

    def save(self, progress: Progress) -> None:
        root = xr.Dataset(attrs=root_attributes(_TITLE) | {"fingerprint": self._fingerprint})
        secants = np.reshape(progress.secants, (len(progress.secants), 2, len(progress.parameters)))
        optimiser = xr.Dataset(
            {
                "position": ("parameter", progress.parameters),
                "field_factors": ("field", np.array(progress.field_factors, np.int64)),
                "secants": (("secant", "part", "parameter"), secants),
                "goal": progress.goal,
                "steps": progress.steps,
            }
        )
        columns = zip(Lesson._fields, zip(*progress.lessons, strict=True), strict=True)
        lessons = xr.Dataset({name: (("revision", *_AXES[name]), np.array(parts)) for name, parts in columns})
        write_tree(xr.DataTree.from_dict({"/": root, "optimiser": optimiser, "lessons": lessons}), self._path)
