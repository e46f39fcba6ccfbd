"""Estimating the shared effect xi and its law, as a linear mixed model (eq. 2.3, 5.8, 5.9 and 6.4).

The optimiser moves xi. Between its steps, what the likelihood says of xi is taken as a noisy observation of it.
The shared terms explain that observation, and their variances are learned from it.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pytrace.engine.ep.patterns import Patterns
from pytrace.engine.estimation.variances import Cavity, VariancePosterior
from pytrace.engine.model.field import smooth_name
from pytrace.engine.model.shared_effect import EffectLaw, weight_spans
from pytrace.engine.model.terms import SAMPLES, Predictor
from pytrace.numerics.arrays import Floats, consecutive, quadratic_forms, with_eigenvalues
from pytrace.numerics.basis import Basis
from pytrace.numerics.mixed_model import MixedModel
from pytrace.numerics.subspace import OrthogonalComplement

START_VARIANCE = 0.02
"""A term that changes richness by about a quarter."""
NO_SAMPLE_VARIANCE = 1e-5
"""Stands in for lambda = 0, where there are shared terms but no sample effects."""
MAX_EXACT_CAVITY = 60
"""Weights. Among more, the few that the other terms take up no longer matter, and their correlation is left out."""
MAX_ROUNDS = 25
ROUND_TOLERANCE = 0.1
"""Rounds of updates stop once none moves a variance by more of its posterior standard deviations than this."""
DAMPING = 0.7
"""All variances are updated at once, and two terms that explain the same thing would otherwise take turns at it."""
FIELD_QUANTILE = 0.9
"""Of a field's variance. A survey holds few independent patches, and a covariate that follows them by chance hides
their variance just when it matters. With the posterior mean, 90% intervals exclude zero up to a quarter of the time."""


class Information(NamedTuple):
    """What the likelihood knows of xi. Its inverse is N, in eq. 5.8."""

    curvature: Floats
    """(sample)."""
    own_noise: dict[str, float]
    """By own term: the variance of the mean of the species' own weights, which the data confuse with a shared one."""


class SharedEffectEstimator:
    """Holds the law and the posterior variances, which stay fixed while the optimiser moves the effects."""

    def __init__(self, predictor: Predictor, *, learns_nu: bool, fields: Collection[str] = ()) -> None:
        self._smooth_fields = [smooth_name(name) for name in fields]
        self._predictor = predictor
        # With nu fixed, only the intercept can take over a shift.
        self._shifted = predictor.x if learns_nu else predictor.x[:, :1]
        self._space = OrthogonalComplement(self._shifted)
        self._terms = {term.name: term for term in predictor.shared_terms}
        self._has_sample_effects = predictor.has_sample_effects
        self.is_active = (self._has_sample_effects or bool(self._terms)) and self._space.dimension > 0

        levels = [term for term in self._terms.values() if term.basis.units is not None]
        grouped = max(levels, key=lambda term: term.basis.width, default=None)
        self._grouped = None if grouped is None else grouped.name
        self._groups = csr_array((len(predictor), 0)) if grouped is None else grouped.basis.known
        dense = {
            name: term.basis.known.toarray() for name, term in self._terms.items() if name != self._grouped
        }
        self._dense_bases = dense
        _, *spans = consecutive([self._shifted.shape[1] + 1, *(basis.shape[1] for basis in dense.values())])
        self._spans = dict(zip(dense, spans, strict=True))

        self._variances = dict.fromkeys(self._terms, START_VARIANCE)
        self._variances[SAMPLES] = START_VARIANCE if self._has_sample_effects else NO_SAMPLE_VARIANCE
        self.posteriors: dict[str, VariancePosterior] = {}
        """Of each shared term's variance, by its name."""
        self.curve_probabilities: dict[str, float] = {}
        """That each curve is there at all. Its variance is multiplied by this."""
        self.variance = np.zeros(len(predictor))
        """Of each effect."""

    def replace_basis(self, name: str, basis: Basis) -> None:
        """By one as wide, as a field's range changes. It takes effect at the next revision."""
        self._terms[name] = replace(self._terms[name], basis=basis)
        self._dense_bases[name] = basis.known.toarray()

    def partial_residuals(self, effects: Floats, slope: Floats, name: str, places: Basis) -> Floats:
        """What is observed of xi (eq. 5.8), less the terms other than this one and the levels within these places."""
        if not self.posteriors:
            return effects
        solution = self._posterior.solve(effects + self._times_noise(slope))
        residuals = solution.scaled_residuals * (self._variances[SAMPLES] + 1 / self._information.curvature)
        for term in self._terms.values():
            if term.name == name or term.basis.is_nested_in(places):
                is_grouped = term.name == self._grouped
                weights = solution.effects if is_grouped else solution.weights[self._spans[term.name]]
                residuals += term.basis.known @ weights
        return np.asarray(residuals)

    def project(self, effects: Floats) -> Floats:
        """Onto the effects that are allowed."""
        return self._space.project(effects) if self.is_active else np.zeros(len(effects))

    def start(self, patterns: Patterns) -> Floats:
        """Log richness rises about twice as fast as the effect. Half a species keeps an empty sample finite."""
        if not self._has_sample_effects:
            return np.zeros(len(self._predictor))
        half = 0.5 / patterns.counts.sum()
        occupancy = (patterns.occupied + half) / (patterns.assessed + half / patterns.occupied.mean())
        return self.project(np.log(occupancy) / 2 - self._predictor.offset)

    def prior_gradient(self, effects: Floats) -> Floats:
        """Eq. 2.3."""
        if not self.posteriors:
            return np.zeros(len(effects))
        return -self._prior.solve(effects).scaled_residuals

    def newton_step(self, gradient: Floats) -> Floats:
        """Within the allowed effects."""
        if not self.posteriors:
            return gradient
        step = self._times_posterior_covariance(gradient)
        return np.asarray(step - self._step_correction @ (self._space.span.T @ step))

    def revise(
        self, effects: Floats, slope: Floats, information: Information, psi: Floats, scale: float
    ) -> None:
        """Learn the variances afresh. `scale` is the variance of the latent values given x, which sets d's prior."""
        if not self.is_active:
            return
        self._information = information
        self._shift_variance = scale
        self._shape = self._quadratic_shape(psi)
        quadratic = quadratic_forms(self._predictor.x, self._shape[None])
        self._regressors = np.hstack([self._shifted, quadratic, *self._dense_bases.values()])
        observed = effects + self._times_noise(slope)  # eq. 5.8
        for _ in range(MAX_ROUNDS):
            if self._update_variances(observed) < ROUND_TOLERANCE:
                break
        self._prior = self._model(self._variances, with_noise=False)
        self._posterior = self._model(self._variances, with_noise=True)
        self.variance = self._effect_variances()
        along_x = self._times_posterior_covariance(self._space.span)
        self._step_correction = along_x @ np.linalg.inv(self._space.span.T @ along_x)

    def _quadratic_shape(self, psi: Floats) -> Floats:
        """x'Psi x, less the part that is linear in x, as a quadratic form in x = (1, covariates)."""
        x = self._predictor.x
        shape = np.pad(psi, (1, 0))
        linear = self._space.regress(quadratic_forms(x, shape[None])[:, 0])
        shape[0, : len(linear)] -= linear / 2
        shape[: len(linear), 0] -= linear / 2
        is_rounding_error = np.abs(quadratic_forms(x, shape[None])).max() <= 1e-9  # as with a single factor
        return np.zeros_like(shape) if is_rounding_error or not self._has_sample_effects else shape

    def _noise(self, name: str | None) -> float:
        return self._information.own_noise.get(name or "", 0.0)

    def _times_noise(self, values: Floats) -> Floats:
        product = (values.T / self._information.curvature).T
        for name, term in self._terms.items():
            if self._noise(name):
                product = product + self._noise(name) * (term.basis.known @ (term.basis.known.T @ values))
        return np.asarray(product)

    def _times_posterior_covariance(self, values: Floats) -> Floats:
        """(N^-1 + prior^-1)^-1 = N - N (N + prior)^-1 N."""
        noise = self._times_noise(values)
        return noise - self._times_noise(self._posterior.solve(noise).scaled_residuals)

    def _model(self, variances: dict[str, float], *, with_noise: bool, trend: float = 1.0) -> MixedModel:
        """With noise, a term's weights stand for the shared ones plus the mean of the species' own."""
        total = {name: variances[name] + with_noise * self._noise(name) for name in self._terms}
        weight_variances = np.full(self._regressors.shape[1], self._shift_variance)
        weight_variances[self._shifted.shape[1]] = trend
        for name, span in self._spans.items():
            weight_variances[span] = total[name]
        residual_variances = variances[SAMPLES] + with_noise / self._information.curvature
        effect_variance = 1.0 if self._grouped is None else total[self._grouped]
        return MixedModel(
            self._regressors, weight_variances, self._groups, effect_variance, residual_variances
        )

    def _cavities(self, observed: Floats) -> dict[str, Cavity]:
        model = self._model(self._variances, with_noise=True)
        solution = model.solve(observed)
        priors = {name: variance + self._noise(name) for name, variance in self._variances.items()}
        cavities = {
            name: Cavity.of(solution.weights[span], model.covariance[span, span], priors[name])
            for name, span in self._spans.items()
        }
        if self._grouped is not None:
            covariance = _covariance(model.effect_variances, model.effect_roots)
            cavities[self._grouped] = Cavity.of(solution.effects, covariance, priors[self._grouped])
        if self._has_sample_effects:
            variance = priors[SAMPLES]
            noise = 1 / self._information.curvature
            share = variance / (variance + noise)  # of a residual that is the sample's own
            roots = model.fitted_roots
            independent = variance * (1 - share)
            if len(observed) <= MAX_EXACT_CAVITY:
                roots = np.hstack([roots, self._groups.toarray() * np.sqrt(model.effect_variances)])
            else:
                independent += share**2 * np.asarray(self._groups @ model.effect_variances)
            covariance = _covariance(independent, share[:, None] * roots)
            cavities[SAMPLES] = Cavity.of(variance * solution.scaled_residuals, covariance, variance)
        return cavities

    def _point_estimate(self, name: str, posterior: VariancePosterior) -> float:
        """A level's variance adds to that of estimates, so its mean gives theirs. A curve's only sets its shrinkage."""
        if name in self._smooth_fields:
            return float(posterior.quantiles(FIELD_QUANTILE))
        is_level = name == SAMPLES or self._terms[name].basis.units is not None
        return posterior.mean if is_level else float(posterior.quantiles(0.5))

    def _update_variances(self, observed: Floats) -> float:
        """Eq. 5.9. Returns the largest change, in posterior standard deviations."""
        largest = 0.0
        for name, cavity in self._cavities(observed).items():
            posterior = VariancePosterior.of(cavity, self._noise(name))
            best = self._point_estimate(name, posterior)
            step = np.log(best * self.curve_probabilities.get(name, 1.0) / self._variances[name])
            self._variances[name] *= float(np.exp(step * (DAMPING if self._terms else 1)))
            self.posteriors[name] = posterior
            largest = max(largest, abs(step) / posterior.log_sd)
        return largest

    def _effect_variances(self) -> Floats:
        """Given d, whose uncertainty the species' coefficients carry. Eq. 5.7."""
        curvature = self._information.curvature
        shift = self._shifted.shape[1]
        variances = np.append(np.ones(1), [self._variances[name] for name in self._spans])
        widths = [1, *(span.stop - span.start for span in self._spans.values())]
        of_groups = self._variances[self._grouped] if self._grouped else 1.0
        sample_variance = self._variances[SAMPLES]
        given_shift = MixedModel(
            self._regressors[:, shift:],
            np.repeat(variances, widths),
            self._groups,
            of_groups,
            sample_variance + 1 / curvature,
        )
        share = 1 / (1 + sample_variance * curvature)  # of an effect's estimate that comes from the terms
        return np.asarray(share * sample_variance + share**2 * given_shift.fitted_variances())

    def _weight_covariances(self) -> tuple[Floats, Floats, Floats]:
        """Eq. 6.4: of the dense weights, of the groups' effects with those, and each effect's variance."""
        model = self._posterior
        shared_part = np.ones(len(model.covariance))
        confusion = np.zeros(len(model.covariance))
        for name, span in self._spans.items():
            shared_part[span], confusion[span] = self._split(name)
        covariance = model.covariance * np.outer(shared_part, shared_part) + np.diag(confusion)

        # The species' coefficients already carry the error that the noise alone gives to d.
        shift = slice(self._shifted.shape[1])
        noise_alone = self._model(dict.fromkeys(self._variances, 1e-14), with_noise=True, trend=1e-14)
        covariance[shift, shift] -= noise_alone.covariance[shift, shift]

        part, rest = (1.0, 0.0) if self._grouped is None else self._split(self._grouped)
        cross = -part * (model.effect_slopes @ model.covariance) * shared_part
        variances = part**2 * (model.effect_variances + np.sum(model.effect_roots**2, axis=1)) + rest
        return covariance, cross, variances

    def _split(self, name: str) -> tuple[float, float]:
        """Given a weight plus its noise: the share of that sum that is the weight, and the variance that is left."""
        share = self._variances[name] / (self._variances[name] + self._noise(name))
        return share, share * self._noise(name)

    def law(self, effects: Floats) -> EffectLaw:
        """With the weights' posterior, for these effects."""
        empty = EffectLaw.none(self._predictor)
        if not self.posteriors:
            return empty
        covariance, cross, effect_variances = self._weight_covariances()
        eigenvalues, axes = np.linalg.eigh(covariance)
        is_real = eigenvalues > 1e-12 * max(eigenvalues.max(), 1)
        sds = np.sqrt(np.where(is_real, eigenvalues, 1))

        places = weight_spans(self._predictor)
        everywhere = np.arange(len(empty.mean))
        shift_and_trend = np.append(everywhere[: self._shifted.shape[1]], self._predictor.design_size)
        dense = np.concatenate([shift_and_trend, *(everywhere[places[name]] for name in self._spans)])
        units = places.get(self._grouped or "", slice(0))
        solution = self._prior.solve(effects)
        mean = np.zeros(len(everywhere))
        mean[dense] = solution.weights
        mean[units] = solution.effects
        root = np.zeros((len(everywhere), len(dense)))
        root[dense] = with_eigenvalues(axes, sds * is_real)
        root[units] = cross @ with_eigenvalues(axes, is_real / sds)
        independent_variance = np.zeros(len(everywhere))
        independent_variance[units] = np.maximum(effect_variances - np.sum(root[units] ** 2, axis=1), 0)

        variances = np.array([self._variances[name] for name in self._terms])
        law = EffectLaw(0.0, 0.0, variances, self._shape, mean, root, independent_variance)
        if not self._has_sample_effects:
            return law
        return replace(
            law, sample_variance=self._variances[SAMPLES], log_variance_sd=self.posteriors[SAMPLES].log_sd
        )


def _covariance(independent: Floats, roots: Floats) -> Floats:
    """diag(independent) + roots roots', or only its diagonal if it is large."""
    if len(independent) > MAX_EXACT_CAVITY:
        return np.asarray(independent + np.sum(roots**2, axis=1))
    return np.diag(independent) + roots @ roots.T
