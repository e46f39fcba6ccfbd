"""Each species' optimum and breadth along one covariate, from its whole predicted curve."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pytrace.analysis.responses import peaks
from pytrace.analysis.responses.axis import MIN_VALUES, ROUNDING, Axis, Covariate, axis_of, can_bend
from pytrace.analysis.responses.plateau import Records
from pytrace.engine.prediction.draws import Draws, blocks
from pytrace.engine.prediction.occurrence import latent_moments
from pytrace.engine.prediction.samples import Samples, new_samples
from pytrace.errors import advise
from pytrace.numerics.arrays import Flags, Floats, Ints, diagonals
from pytrace.numerics.workers import workers
from pytrace.record.record import Record
from pytrace.support.arguments import between

DRAWS = 1000
"""A support near 0.9 then has a Monte Carlo error of 0.01."""
BREADTH_DRAWS = 200
"""Their median is within a tenth of a posterior standard deviation of the true one."""
MIN_SUPPORT = 0.9

MEANINGS = {
    "optimum": "where the predicted occurrence is highest",
    "lower": "lower end of the optimum's equal-tailed interval",
    "upper": "upper end of the optimum's equal-tailed interval",
    "breadth": "tolerance: the curve's standard deviation about the optimum, allowing for the ends of the range",
    "support": "posterior probability of a peak inside the sampled range",
    "levels_off": "the peak has support, but a level line fits the records as well, on one side or both",
}


class _Niches(NamedTuple):
    """Each is (species)."""

    optimum: Floats
    lower: Floats
    upper: Floats
    breadth: Floats
    support: Floats
    levels_off: Flags

    @classmethod
    def none(cls, count: int) -> "_Niches":
        optimum, lower, upper, breadth, support = np.full((5, count), np.nan)
        return cls(optimum, lower, upper, breadth, support, np.zeros(count, bool))


class _Curves(NamedTuple):
    points: Floats
    """(species, point)."""
    predicted: Floats
    """(species, point)."""
    drawn: Floats
    """(species, draw, point)."""

    def of(self, species: Ints) -> "_Curves":
        return _Curves(*(part[species] for part in self))

    def cut_at_troughs(self) -> "_Curves":
        """Each species' cycle, from its lowest prediction to the same point one turn later.

        Beside sines written by hand, the curve that all species share need not close. Its trend is taken out.
        """
        steps = self.points.shape[1] - 1
        period = self.points[0, -1] - self.points[0, 0]
        share = np.linspace(0, 1, steps + 1)
        predicted = self.predicted - share * (self.predicted[..., -1:] - self.predicted[..., :1])
        drawn = self.drawn - share * (self.drawn[..., -1:] - self.drawn[..., :1])
        turns, order = np.divmod(predicted.argmin(axis=1)[:, None] + np.arange(steps + 1), steps)
        return _Curves(
            np.take_along_axis(self.points, order, axis=1) + turns * period,
            np.take_along_axis(predicted, order, axis=1),
            np.take_along_axis(drawn, order[:, None], axis=2),
        )


class _Search:
    """Finds the niches of one block of species after another."""

    def __init__(self, covariate: Covariate, axis: Axis, level: float, seed: int) -> None:
        self._record = covariate.record
        self._model = covariate.record.model
        self._axis = axis
        self._quantiles = [(1 - level) / 2, (1 + level) / 2]
        self._gradient = new_samples(self._model, covariate.predictor(axis.points))
        self._draws = Draws.fresh(self._model, seed, DRAWS)
        self._offsets = self._draws.offsets(self._gradient)
        self._sampled = covariate.sampled
        # In their own units, the units' effects would make up for whatever the curve gets wrong.
        self._fitted = new_samples(self._model, self._model.predictor.in_new_units())

    def _predicted(self, samples: Samples, species: slice | Ints) -> Floats:
        """(sample, species): the probit of eq. 7.2."""
        latent = latent_moments(self._model, samples, species)
        return np.asarray(latent.mean / np.sqrt(latent.variance))

    def _curves(self, block: slice) -> _Curves:
        """Eq. 16.2."""
        rows = self._gradient.rows
        coefficients = self._draws.coefficients(block).transpose(0, 2, 1)
        loadings = coefficients[..., self._model.predictor.factor_columns]
        noise = (
            rows.noise[0] + (loadings**2 - 1) @ self._gradient.score_variance[0]
        )  # the same at every point
        drawn = coefficients @ rows.x.T
        drawn += self._offsets.T
        drawn /= np.sqrt(noise)[..., None]
        predicted = self._predicted(self._gradient, block).T
        curves = _Curves(np.broadcast_to(self._axis.points, predicted.shape), predicted, drawn)
        return curves.cut_at_troughs() if self._axis.is_closed else curves

    def _parameters(self, species: Ints) -> Floats:
        """The effective number in each species' curve: how many of its coefficients the records decide. Eq. 16.5."""
        varies = np.ptp(self._gradient.rows.x, axis=0) > ROUNDING
        prior_share = diagonals(self._model.species.covariance[species] @ self._model.intensity.precision)
        return np.asarray(np.sum(1 - prior_share[:, varies], axis=1))

    def _levels_off(self, species: Ints, curves: _Curves, optimum: Floats) -> Flags:
        start = curves.points[:, 0]
        values = np.broadcast_to(self._sampled[:, None], (len(self._sampled), len(species)))
        if self._axis.period is not None:
            values = start + (values - start) % self._axis.period
        at_samples = list(map(np.interp, values.T, curves.points, curves.predicted))
        signs = (
            self._record.occurrences.of_species(species).signs() * self._axis.covers(self._sampled)[:, None]
        )
        probit = self._predicted(self._fitted, species)
        records = Records(signs, probit, np.transpose(at_samples), self._parameters(species))
        is_level = records.levels_off(values - optimum)
        if self._axis.is_closed:  # where every curve has a peak, so that support rules out little
            is_level |= records.may_be_flat(1 - MIN_SUPPORT)
        return is_level

    def __call__(self, block: slice) -> _Niches:
        curves = self._curves(block)
        found = _Niches.none(len(curves.points))
        found.support[:] = peaks.has_peak(curves.drawn).mean(axis=1)  # eq. 16.3
        is_inside = ~np.isin(curves.predicted.argmax(axis=1), [0, curves.points.shape[1] - 1])
        supported = np.flatnonzero((found.support >= MIN_SUPPORT) & is_inside)
        if len(supported) == 0:
            return found
        optimum = peaks.optimum(curves.points, curves.predicted)
        found.levels_off[supported] = self._levels_off(
            block.start + supported, curves.of(supported), optimum[supported]
        )

        kept = supported[~found.levels_off[supported]]
        points, _, drawn = curves.of(kept)
        errors = peaks.optimum(points[:, None], drawn) - optimum[kept, None]
        below, above = np.quantile(errors, self._quantiles, axis=1)
        found.optimum[kept] = self._axis.in_first_turn(optimum[kept])
        found.lower[kept] = found.optimum[kept] + np.minimum(below, 0)
        found.upper[kept] = found.optimum[kept] + np.maximum(above, 0)
        breadths = peaks.breadth(points[:, None], drawn[:, :BREADTH_DRAWS])
        found.breadth[kept] = np.median(breadths, axis=1)
        return found


def _found(covariate: Covariate, axis: Axis | None, level: float, seed: int) -> _Niches:
    record = covariate.record
    name = covariate.name
    if axis is None:
        advise(f"{name} has fewer than {MIN_VALUES} different values, so no species can show an optimum.")
        return _Niches.none(len(record.species))
    if not can_bend(covariate, axis):
        written = name if name.isidentifier() else f"`{name}`"
        advise(
            f"The formula lets a species only rise or fall along {name}, so none has an optimum. "
            f"Fit again with s({written}) or poly({written}, 2)."
        )
        return _Niches.none(len(record.species))
    with workers() as team:
        parts = list(team.map(_Search(covariate, axis, level, seed), blocks(record.model)))
    return _Niches(*map(np.concatenate, zip(*parts, strict=True)))


def niches(record: Record, name: str, level: float, seed: int | None) -> xr.Dataset:
    """See `Fit.niches`."""
    covariate = Covariate.checked(record, name)
    level = between("level", level, 0, 1)
    axis = axis_of(covariate) if len(np.unique(covariate.sampled)) >= MIN_VALUES else None
    arrays = _found(covariate, axis, level, record.seed_or(seed))._asdict()
    for position in ("optimum", "lower", "upper"):
        arrays[position] = covariate.in_own_type(arrays[position]).to_numpy()
    attrs: dict[str, Any] = {
        "title": f"niches along {name}",
        "covariate": name,
        "level": level,
        "note": "Only species that were found have a niche.",
    }
    if axis is not None and axis.period is not None:
        attrs["period"] = axis.period
    if axis is not None and (outlying := np.count_nonzero(~axis.covers(covariate.sampled))):
        attrs["note"] += (
            f" The range that was searched leaves out {outlying:,} of the samples, far from the rest."
        )
    variables = {key: ("species", values, {"long_name": MEANINGS[key]}) for key, values in arrays.items()}
    return xr.Dataset(variables, coords={"species": record.species}, attrs=attrs)
