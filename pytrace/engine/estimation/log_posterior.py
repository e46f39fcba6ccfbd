"""The log posterior of the hyperparameters, the shared effect and the factors' weights."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pytrace.engine.estimation.factor_scores import FactorEstimator
from pytrace.engine.estimation.likelihood import Evaluation, Likelihood
from pytrace.engine.estimation.shared_effect import SharedEffectEstimator
from pytrace.engine.model import priors
from pytrace.engine.model.fitted import rows_of
from pytrace.engine.model.hyperparameters import Parameterisation
from pytrace.engine.model.rows import Rows
from pytrace.engine.model.terms import Predictor
from pytrace.numerics.arrays import Floats, consecutive
from pytrace.numerics.lbfgs import Point

FACTOR_SLACK = 3.0
"""Factors can turn into one another at almost no cost, so a fit that has them may stop this much sooner."""


class Parameters(NamedTuple):
    """The optimiser's position, or a step or a gradient, cut up."""

    phi: Floats
    effects: Floats
    weights: Floats

    def joined(self) -> Floats:
        return np.concatenate(self)


class LogPosterior:
    """Given the laws and the posterior variances that the two estimators hold. `revise` learns those afresh."""

    def __init__(
        self,
        predictor: Predictor,
        parameterisation: Parameterisation,
        likelihood: Likelihood,
        shared: SharedEffectEstimator,
        factors: FactorEstimator,
    ) -> None:
        self.predictor = predictor
        self.parameterisation = parameterisation
        self.likelihood = likelihood
        self.shared = shared
        self.factors = factors
        self._spans = consecutive([len(parameterisation), len(predictor), len(factors)])

    @property
    def has_laws_to_learn(self) -> bool:
        return self.shared.is_active or len(self.factors) > 0

    def unpack(self, position: Floats) -> Parameters:
        return Parameters(*(position[span] for span in self._spans))

    def _centre(self, phi: Floats) -> Rows:
        """The sample that gamma refers to: at the origin of the design, with every random term averaged over."""
        x = np.eye(1, self.predictor.size)
        law = self.shared.law
        own_variances = np.exp(self.parameterisation.parts(phi).log_variances)
        variance = law.sample_variance + self.factors.prior_variance.sum() + own_variances.sum()
        return Rows(x, law.expected(x[:, : self.predictor.design_size]), np.array([1 + variance]))

    def log_likelihood(self, position: Floats, *, exactly: bool = False) -> Evaluation:
        parameters = self.unpack(position)
        scores = self.factors.factors(parameters.weights).scores(self.predictor)
        rows = rows_of(self.predictor, parameters.effects, self.shared.variance, scores)
        evaluate = self.likelihood.evaluate_exactly if exactly else self.likelihood
        with np.errstate(all="ignore"):  # a step too far gives NaN, and is taken back
            return evaluate(parameters.phi, rows, self._centre(parameters.phi))

    def __call__(self, position: Floats) -> Point[Evaluation]:
        phi, effects, weights = self.unpack(position)
        likelihood = self.log_likelihood(position)  # eq. 3.3
        prior = float(priors.log_prior(self.parameterisation, phi))  # eq. 2.2

        # Eq. 2.3. A normal log density with mean zero is half its gradient times its argument.
        by_effects = self.shared.prior_gradient(effects)
        by_weights = self.factors.prior_gradient(weights)
        prior += float(effects @ by_effects + weights @ by_weights) / 2

        gradient = Parameters(
            phi=likelihood.gradient + priors.log_prior_gradient(self.parameterisation, phi),
            effects=self.shared.project(likelihood.slope[0] + by_effects),
            weights=self.factors.project(self.factors.gradient(likelihood.slope[1:]) + by_weights),
        )
        solve = partial(self._newton_step, self.information(phi, likelihood), likelihood.curvature)
        return Point(position, likelihood.value + prior, gradient.joined(), solve, likelihood)

    def information(self, phi: Floats, likelihood: Evaluation) -> Floats:
        """Of phi. Eq. 5.6."""
        return likelihood.information + np.diag(priors.prior_information(self.parameterisation, phi))

    def _newton_step(self, information: Floats, curvature: Floats, joined_gradient: Floats) -> Floats:
        """For each of the three parts alone. L-BFGS learns how they interact."""
        gradient = self.unpack(joined_gradient)
        step = Parameters(
            phi=np.linalg.solve(information, gradient.phi),
            effects=self.shared.newton_step(curvature[0], gradient.effects),
            weights=self.factors.newton_step(curvature[1:], gradient.weights),
        )
        return step.joined()

    def revise(self, position: Floats, likelihood: Evaluation) -> None:
        parameters = self.unpack(position)
        beta = slice(1, self.predictor.design_size)
        psi = np.linalg.inv(likelihood.intensity.precision[beta, beta])
        self.factors.revise(parameters.weights, likelihood.curvature[1:])
        self.shared.revise(parameters.effects, likelihood.slope[0], likelihood.curvature[0], psi)

    def standard_errors(self, point: Point[Evaluation], joined_step: Floats) -> float:
        """The size of a step. Eq. 5.11."""
        step = self.unpack(joined_step)
        information = self.information(self.unpack(point.position).phi, point.detail)
        squares = [
            float(step.phi @ information @ step.phi),
            float(np.max(step.effects**2 / np.maximum(self.shared.variance, 1e-12))),
        ]
        if len(self.factors) == 0:
            return float(np.sqrt(max(squares)))
        squares.append(float(np.mean(step.weights**2 / self.factors.variance)))
        return float(np.sqrt(max(squares)) / FACTOR_SLACK)
