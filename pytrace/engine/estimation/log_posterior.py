"""The log posterior of the hyperparameters, the shared effect and the factors' weights."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pytrace.engine.estimation import lessons
from pytrace.engine.estimation.coordinates import Coordinates
from pytrace.engine.estimation.factor_scores import FactorEstimator
from pytrace.engine.estimation.field_revision import Situation, revise_field
from pytrace.engine.estimation.likelihood import Evaluation, Likelihood
from pytrace.engine.estimation.relevance import MIN_PROBABILITY, Covariate, Relevance, averaged_law, relevance
from pytrace.engine.estimation.shared_effect import Information, SharedEffectEstimator
from pytrace.engine.model import priors
from pytrace.engine.model.fitted import rows_of
from pytrace.engine.model.hyperparameters import Parameterisation
from pytrace.engine.model.rows import Rows
from pytrace.engine.model.shared_effect import EffectLaw
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.numerics.arrays import Floats, consecutive
from pytrace.numerics.lbfgs import Point

FACTOR_SLACK = 3.0
"""Factors can turn into one another at almost no cost, so a fit that has them may stop this much sooner."""
STALE_DISTANCE = 0.3
"""The information is found afresh once a coordinate has moved this far. Doing so more often saved no steps."""
MEAN_SCORE_SHARE = 0.1
"""Eq. 5.21. The whole of it makes the first steps too short, and none fails where all species are alike."""
FIELD_REVISIONS = 5
"""More only turn a field's factors into one another, and predict no better."""
LATE_FIELD_REVISIONS = 1
"""After an exact pass, even if those are used up."""


class Parameters(NamedTuple):
    """The parameters, or else the optimiser's position, step or gradient, whose phi is in its own coordinates."""

    phi: Floats
    effects: Floats
    weights: Floats

    def joined(self) -> Floats:
        return np.concatenate(self)


class _Metric(NamedTuple):
    """An information matrix of the optimiser's coordinates, and where it was found."""

    coordinates: Floats
    information: Floats
    covariance: Floats


class LogPosterior:
    """Given the laws and the posterior variances that the two estimators hold. `revise` learns those afresh."""

    def __init__(
        self,
        predictor: Predictor,
        parameterisation: Parameterisation,
        likelihood: Likelihood,
        shared: SharedEffectEstimator,
        factors: FactorEstimator,
        covariates: Sequence[Covariate] = (),
    ) -> None:
        self.predictor = predictor
        self.parameterisation = parameterisation
        self.coordinates = Coordinates(parameterisation)
        self.likelihood = likelihood
        self.shared = shared
        self.factors = factors
        learned = parameterisation.covariates if parameterisation.beta_variance is None else 0
        self._covariates = covariates if learned else ()
        self.relevance = Relevance(np.ones(learned), np.ones(learned), {})
        # Several curves together can mimic the sample effects, so each must first beat those alone.
        doubtful = [covariate.curve for covariate in self._covariates if not covariate.is_certain]
        shared.curve_probabilities = dict.fromkeys(filter(None, doubtful), MIN_PROBABILITY)
        self._learned: list[lessons.Lesson] = []
        self._metric: _Metric | None = None
        self._centre_offset = np.zeros(1)
        self._centre_variance = 0.0
        self._field_revisions_left = FIELD_REVISIONS
        self._spans = consecutive([len(parameterisation), len(predictor), len(factors)])

    @property
    def has_laws_to_learn(self) -> bool:
        return self.shared.is_active or len(self.factors) > 0

    def unpack(self, position: Floats) -> Parameters:
        return Parameters(*(position[span] for span in self._spans))

    def allowed(self, position: Floats) -> Parameters:
        """The parameters that a position stands for."""
        coordinates, effects, weights = self.unpack(position)
        return Parameters(self.coordinates.phi(coordinates), effects, self.factors.allowed(weights))

    def position_of(self, joined_parameters: Floats) -> Floats:
        parameters = self.unpack(joined_parameters)
        return parameters._replace(phi=self.coordinates.of(parameters.phi)).joined()

    def progress(self, position: Floats) -> lessons.Progress:
        field_factors = tuple(len(field.prior_variance) for field in self.factors.fields)
        return lessons.Progress(self.allowed(position).joined(), tuple(self._learned), field_factors)

    def _centre(self, phi: Floats) -> Rows:
        """The sample that gamma refers to: at the origin of the design, with every random term averaged over."""
        variance = self._centre_variance + self.parameterisation.own_variances(phi).sum()
        return Rows(np.eye(1, self.predictor.size), self._centre_offset, np.array([1 + variance]))

    def log_likelihood(self, position: Floats, *, exactly: bool = False) -> Evaluation:
        parameters = self.allowed(position)
        scores = self.factors.factors(parameters.weights).scores(self.predictor)
        rows = rows_of(self.predictor, parameters.effects, self.shared.variance, scores)
        evaluate = self.likelihood.evaluate_exactly if exactly else self.likelihood
        with np.errstate(all="ignore"):  # a step too far gives NaN, and is taken back
            return evaluate(self.unpack(position).phi, rows, self._centre(parameters.phi))

    def __call__(self, position: Floats) -> Point[Evaluation]:
        phi, effects, weights = self.allowed(position)
        of_spreads = self.relevance.of_spreads
        likelihood = self.log_likelihood(position)  # eq. 3.3
        prior = float(priors.log_prior(self.parameterisation, phi, of_spreads))  # eq. 2.2

        # Eq. 2.3. A normal log density with mean zero is half its gradient times its argument.
        by_effects = self.shared.prior_gradient(effects)
        by_weights = self.factors.prior_gradient(weights)
        prior += float(effects @ by_effects + weights @ by_weights) / 2

        coordinates = self.unpack(position).phi
        by_phi = priors.log_prior_gradient(self.parameterisation, phi, of_spreads)
        gradient = Parameters(
            phi=likelihood.gradient + self.coordinates.gradient(coordinates, by_phi),
            effects=self.shared.project(likelihood.slope[0] + by_effects),
            weights=self.factors.project_gradient(self.factors.gradient(likelihood.slope[1:]) + by_weights),
        )
        solve = partial(self._newton_step, coordinates, likelihood)
        return Point(
            position, likelihood.value + prior, gradient.joined(), solve, likelihood, not likelihood.is_skewed
        )

    def information(self, phi: Floats, likelihood: Evaluation) -> Floats:
        """Of phi. Eq. 5.6."""
        return likelihood.scores.information + np.diag(priors.prior_information(self.parameterisation, phi))

    def _scoring_information(self, coordinates: Floats, likelihood: Evaluation) -> Floats:
        """Eq. 5.21. Far from the mode it is a better guide than eq. 5.6, and it costs less."""
        jacobian = self.coordinates.jacobian(coordinates)
        of_prior = priors.prior_information(self.parameterisation, coordinates)
        information = (jacobian * of_prior) @ jacobian.T
        root = self.coordinates.of_root
        others = np.delete(np.arange(len(coordinates)), root)
        scores = likelihood.scores
        of_others = scores.scatter(others, self.parameterisation.size)
        of_others += MEAN_SCORE_SHARE * scores.squared_mean(others)
        scales = np.diag(jacobian)[others]
        of_others *= np.outer(scales, scales)
        information[others[:, None], others] += of_others
        if len(root):
            classes = scores.response_classes()
            information[root[:, None], root] += self.coordinates.root_information(coordinates, *classes)
        return np.asarray(information)

    def _recent_metric(self, coordinates: Floats, likelihood: Evaluation) -> _Metric:
        metric = self._metric
        if metric is None or np.abs(coordinates - metric.coordinates).max(initial=0) > STALE_DISTANCE:
            information = self._scoring_information(coordinates, likelihood)
            metric = self._metric = _Metric(coordinates.copy(), information, np.linalg.inv(information))
        return metric

    def _newton_step(self, coordinates: Floats, likelihood: Evaluation, joined_gradient: Floats) -> Floats:
        """For each of the three parts alone. L-BFGS learns how they interact."""
        gradient = self.unpack(joined_gradient)
        step = Parameters(
            phi=self._recent_metric(coordinates, likelihood).covariance @ gradient.phi,
            effects=self.shared.newton_step(gradient.effects),
            weights=self.factors.newton_step(likelihood.curvature[1:], gradient.weights),
        )
        return step.joined()

    def revise(self, position: Floats, likelihood: Evaluation, *, is_exact: bool = False) -> Floats:
        """Returns the position to carry on from. At an exact pass it stays, and so do the fields' laws."""
        own_variances = self.parameterisation.own_variances(self.allowed(position).phi)
        curves = self.shared.curve_probabilities
        lesson = lessons.Lesson(
            position=position,
            is_exact=is_exact,
            slope=likelihood.slope,
            curvature=likelihood.curvature,
            own_noise=lessons.own_noise(likelihood, self.predictor, own_variances),
            loading_scale=lessons.loading_scale(likelihood, self.predictor.factor_columns),
            informed_squares=lessons.informed_squares(likelihood, self.predictor.factor_columns),
            of_means=self.relevance.of_means,
            of_spreads=self.relevance.of_spreads,
            of_curves=np.array([curves.get(term.name, 1.0) for term in self.predictor.shared_terms]),
        )
        return self.learn(lesson)

    def learn(self, lesson: lessons.Lesson) -> Floats:
        """As `revise`."""
        self._learned.append(lesson)
        curves = {
            term.name: float(p) for term, p in zip(self.predictor.shared_terms, lesson.of_curves, strict=True)
        }
        self.relevance = Relevance(lesson.of_means, lesson.of_spreads, curves)
        self.shared.curve_probabilities = curves
        parameters = self.allowed(lesson.position)
        psi = self.parameterisation.responses(parameters.phi).psi
        own_variances = self.parameterisation.own_variances(parameters.phi)
        own_names = [term.name for term in self.predictor.of_kind(Kind.OWN)]
        information = Information(
            lesson.curvature[0], dict(zip(own_names, lesson.own_noise.tolist(), strict=True))
        )
        if lesson.is_exact:
            self._field_revisions_left = max(self._field_revisions_left, LATE_FIELD_REVISIONS)
        elif self._field_revisions_left > 0:
            self._field_revisions_left -= 1
            self._revise_fields(parameters, lesson, information)
        self.factors.revise(parameters.weights, lesson.curvature[1:])
        self.shared.revise(parameters.effects, lesson.slope[0], information, psi, 1 + own_variances.sum())
        if self.likelihood.has_fixed_gamma:
            law = self.shared.law(parameters.effects)
            self._centre_offset = law.expected(self.predictor.centre())
            self._centre_variance = (
                law.sample_variance + law.variances.sum() + self.factors.prior_variance.sum()
            )
        return parameters._replace(phi=self.unpack(lesson.position).phi).joined()

    def _revise_fields(
        self, parameters: Parameters, lesson: lessons.Lesson, information: Information
    ) -> None:
        """Their scores move in place."""
        now = Situation(self.predictor, parameters.effects, lesson, information)
        for field in self.factors.fields:
            own = self.factors.positions(field)
            scores = parameters.weights[own]
            parameters.weights[own] = revise_field(field, scores, self.shared, now)
            self.likelihood.loading_penalty[self.predictor.factors_of(field.name)] = field.loading_penalty

    def _mean_responses(
        self, position: Floats, likelihood: Evaluation, law: EffectLaw
    ) -> tuple[Floats, Floats]:
        """nu with the common shift, and its covariance."""
        phi = self.allowed(position).phi
        places = self.parameterisation.parts(np.arange(len(phi))).nu
        covariance = np.linalg.inv(self.information(phi, likelihood))[np.ix_(places, places)]
        shift_root = law.shift_root[1:]
        return phi[places] + law.shift_mean[1:], covariance + shift_root @ shift_root.T

    def weigh_covariates(self, position: Floats, likelihood: Evaluation) -> None:
        """Learn which covariates matter, and with that their priors."""
        if not self._covariates:
            return
        parameters = self.allowed(position)
        nu, covariance = self._mean_responses(position, likelihood, self.shared.law(parameters.effects))
        evidence = {name: posterior.log_bayes_factor for name, posterior in self.shared.posteriors.items()}
        responses = self.parameterisation.responses(parameters.phi)
        self.relevance = relevance(self._covariates, likelihood, responses, nu, covariance, evidence)
        self.shared.curve_probabilities = self.relevance.of_curves

    def law(self, position: Floats, likelihood: Evaluation) -> EffectLaw:
        """Of the shared effect, averaged over whether each covariate matters."""
        law = self.shared.law(self.unpack(position).effects)
        if not self._covariates or not self.predictor.has_sample_effects:
            return law
        return averaged_law(law, *self._mean_responses(position, likelihood, law), self.relevance.of_means)

    def standard_errors(
        self, point: Point[Evaluation], joined_step: Floats, exact: Evaluation | None
    ) -> float:
        """The size of a step. Eq. 5.11. Unless it is given an exact pass, it takes eq. 5.21 for the information."""
        coordinates = self.unpack(point.position).phi
        step = self.unpack(joined_step)
        in_phi = step.phi
        _, information, covariance = self._recent_metric(coordinates, point.detail)
        if exact is not None:
            in_phi = step.phi @ self.coordinates.jacobian(coordinates)
            information = self.information(self.coordinates.phi(coordinates), exact)
            covariance = np.linalg.inv(information)
        squares = [
            float(in_phi @ information @ in_phi),
            float(np.max(step.effects**2 / np.maximum(self.shared.variance, 1e-12))),
        ]
        if self.factors.fields and len(self.factors) > 0:
            squares[0] = float(np.max(in_phi**2 / np.diag(covariance), initial=0))
        if len(self.factors) == 0:
            return float(np.sqrt(max(squares)))
        squares.append(float(np.mean(step.weights**2 / self.factors.variance)))
        return float(np.sqrt(max(squares)) / FACTOR_SLACK)
