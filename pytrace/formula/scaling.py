"""Putting design columns on a common scale, so that one prior suits them whatever their units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pytrace.errors import InputError, advise, listing
from pytrace.formula.design import Column
from pytrace.formula.values import MAX_MAGNITUDE
from pytrace.numerics.arrays import Floats

# These tell rounding error from real variation. Smaller ones would take noise for signal, and larger ones would
# discard a covariate that varies little beside its size, as a UTM coordinate does.
CONSTANT_TOLERANCE = 1e-11
"""A column is constant if what varies in it is this small a part of its size."""
REGRESSION_TOLERANCE = 1e-10
"""A regression on earlier columns ignores singular values below this share of the largest."""
COLLINEARITY_TOLERANCE = 1e-9
"""Columns of unit length are collinear if they have a singular value below this."""
MIN_COLLINEAR_WEIGHT = 1e-6
"""A column takes part in a collinearity if its weight in that singular vector is above this."""

NORMAL_KURTOSIS = 3


@dataclass(frozen=True)
class Scaling:
    """The engine's rows are `design @ matrix`, so the user's coefficients are `matrix @ b`."""

    matrix: Floats
    offset_centre: float

    def apply(self, design: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """The design matrix and the offset, as the engine takes them."""
        # einsum, unlike BLAS, sums a row in the same way whatever other rows come with it.
        scaled = np.einsum("ia,ab->ib", design, self.matrix)
        return scaled, offset - self.offset_centre

    def coefficients(self, engine: Floats) -> Floats:
        """Coefficients, along the last axis, in the user's units."""
        n_columns = len(self.matrix)
        user = engine[..., :n_columns] @ self.matrix.T
        user[..., 0] -= self.offset_centre
        return user


def _regressors(columns: tuple[Column, ...], k: int) -> list[int]:
    """The columns to regress column k on: the intercept, and earlier ones that use no other covariates."""
    if columns[k].is_indicator:
        return [0]
    related = [j for j in range(1, k) if columns[j].covariates <= columns[k].covariates]
    return [0, *related]


def _spread(centred: Floats) -> float:
    """sqrt(sum x^4 / (3 sum x^2)): the standard deviation if the column is normal, and more if it has outliers."""
    largest = np.abs(centred).max()
    squares = (centred / largest) ** 2  # at most 1, so that fourth powers cannot overflow
    return float(largest * np.sqrt(squares @ squares / (NORMAL_KURTOSIS * squares.sum())))


def standardise(design: Floats, offset: Floats, columns: tuple[Column, ...]) -> Scaling:
    """Centre every column, and scale those that have a unit.

    A column such as week^2 or site:week first loses its regression on the earlier columns made of the same
    covariates. Otherwise the prior, and so the predictions, would depend on where week is zero.
    """
    # Every step is taken on both, so that `scaled` stays `design @ matrix`.
    scaled = design.copy()
    matrix = np.eye(len(columns))
    for k in range(1, len(columns)):
        regressors = _regressors(columns, k)
        for _ in range(2):  # the second pass removes the rounding error of the first
            slopes, *_ = np.linalg.lstsq(scaled[:, regressors], scaled[:, k], rcond=REGRESSION_TOLERANCE)
            scaled[:, k] -= scaled[:, regressors] @ slopes
            matrix[:, k] -= matrix[:, regressors] @ slopes

        has_unit = not columns[k].is_indicator
        is_constant = np.abs(scaled[:, k]).max() <= CONSTANT_TOLERANCE * np.abs(design[:, k]).max()
        if is_constant:
            scaled[:, k] = 0
            if has_unit:  # with no spread there is no unit to state a prior in
                matrix[:, k] = 0
        elif has_unit:
            spread = _spread(scaled[:, k])
            if spread < 1 / MAX_MAGNITUDE:
                raise InputError(
                    f"{columns[k].name} varies by less than {1 / MAX_MAGNITUDE:g}, which is too little to compute "
                    "with. Take a logarithm, or use smaller units."
                )
            scaled[:, k] /= spread
            matrix[:, k] /= spread
    return Scaling(matrix, offset_centre=float(offset.mean()))


def _is_collinear(centred: Floats) -> NDArray[np.bool_]:
    """For each column, whether it is a linear combination of the others."""
    at_most_one = centred / np.abs(centred).max(axis=0)  # so that squares cannot underflow
    unit_length = at_most_one / np.linalg.norm(at_most_one, axis=0)
    _, singular_values, directions = np.linalg.svd(unit_length, full_matrices=False)
    null_space = directions[singular_values < COLLINEARITY_TOLERANCE]
    return np.asarray((np.abs(null_space) > MIN_COLLINEAR_WEIGHT).any(axis=0))


def report_aliases(design: Floats, names: list[str]) -> None:
    """Name the columns whose effects the data cannot tell apart."""
    n_samples, n_columns = design.shape
    predictors = design[:, 1:]  # all but the intercept
    predictor_names = names[1:]
    centred = predictors - predictors.mean(axis=0)
    varies = np.abs(centred).max(axis=0) > CONSTANT_TOLERANCE * np.abs(predictors).max(axis=0)

    constant = [name for name, does_vary in zip(predictor_names, varies, strict=True) if not does_vary]
    if constant:
        advise(f"The design column {listing(constant)} is constant, so the data say nothing of its effect.")
    if n_columns > n_samples:
        advise(
            f"The formula gives {n_columns} design columns for {n_samples} samples. "
            "The fit goes ahead, but single coefficients rest mostly on the prior."
        )
    elif varies.any():
        varying_names = np.array(predictor_names)[varies]
        collinear = varying_names[_is_collinear(centred[:, varies])]
        if len(collinear):
            advise(
                f"The design columns {listing(collinear, 8)} are collinear. Predictions are sound, "
                "but only the prior divides the effect among them: drop one to read coefficients."
            )
