"""Putting design columns on a common scale, so that one prior suits them whatever their units."""

from dataclasses import dataclass

import numpy as np

from pytrace.errors import advise, listing
from pytrace.formula.design import Column
from pytrace.numerics.arrays import Floats

_NOTHING_LEFT = 1e-11
"""A column is constant if what varies in it is this small a part of its size."""


@dataclass(frozen=True)
class Scaling:
    """The engine's rows are `design @ matrix`, so the user's coefficients are `matrix @ b`."""

    matrix: Floats
    offset_centre: float

    def apply(self, design: Floats, offset: Floats) -> tuple[Floats, Floats]:
        # einsum, unlike BLAS, sums a row in the same way whatever other rows come with it.
        return np.einsum("ia,ab->ib", design, self.matrix), offset - self.offset_centre

    def coefficients(self, engine: Floats) -> Floats:
        """Coefficients, along the last axis, in the user's units."""
        user = engine[..., : len(self.matrix)] @ self.matrix.T
        user[..., 0] -= self.offset_centre
        return user


def standardise(design: Floats, offset: Floats, columns: tuple[Column, ...]) -> Scaling:
    """Centre every column, and scale those that have a unit.

    A column such as week^2 or site:week first loses its regression on the earlier columns made of the same
    covariates. Otherwise the prior, and so the predictions, would depend on where week is zero.
    The scale is the standard deviation if the column is normal, and larger if it has outliers.
    """
    matrix, scaled = np.eye(len(columns)), design.copy()
    for k, column in enumerate(columns[1:], 1):
        related = [
            j for j in range(1, k) if not column.is_indicator and columns[j].covariates <= column.covariates
        ]
        earlier = [0, *related]
        for _ in range(2):  # the second pass removes the rounding error of the first
            slopes = np.linalg.lstsq(scaled[:, earlier], scaled[:, k], rcond=1e-10)[0]
            scaled[:, k] -= scaled[:, earlier] @ slopes
            matrix[:, k] -= matrix[:, earlier] @ slopes
        reach = np.abs(scaled[:, k]).max()
        if reach <= _NOTHING_LEFT * np.abs(design[:, k]).max():
            scaled[:, k] = 0
            if not column.is_indicator:  # with no spread there is no unit to state a prior in
                matrix[:, k] = 0
        elif not column.is_indicator:
            squares = (scaled[:, k] / reach) ** 2
            scale = reach * np.sqrt(squares @ squares / (3 * squares.sum()))
            scaled[:, k] /= scale
            matrix[:, k] /= scale
    return Scaling(matrix, float(offset.mean()))


def report_aliases(design: Floats, names: list[str]) -> None:
    """Name the columns whose effects the data cannot tell apart."""
    centred = design[:, 1:] - design[:, 1:].mean(axis=0)
    varies = np.abs(centred).max(axis=0) > _NOTHING_LEFT * np.abs(design[:, 1:]).max(axis=0)
    if constant := [name for name, moves in zip(names[1:], varies, strict=True) if not moves]:
        advise(f"The design column {listing(constant)} is constant, so the data say nothing of its effect.")
    if design.shape[1] > len(design):
        advise(
            f"The formula gives {design.shape[1]} design columns for {len(design)} samples. "
            "The fit goes ahead, but single coefficients rest mostly on the prior."
        )
    elif varies.any():
        unit = centred[:, varies] / np.linalg.norm(centred[:, varies], axis=0)
        _, sizes, directions = np.linalg.svd(unit, full_matrices=False)
        tied = (np.abs(directions[sizes < 1e-9]) > 1e-6).any(axis=0)
        if tied.any():
            advise(
                f"The design columns {listing(np.array(names[1:])[varies][tied], 8)} are collinear. Predictions "
                "are sound, but only the prior divides the effect among them: drop one to read coefficients."
            )
