"""Samples to predict for: fitted ones, whose shared effects were estimated, or new ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_diag, csr_array

from pytrace.engine.model.field import Scores, smooth_name
from pytrace.engine.model.fitted import Model, rows_of
from pytrace.engine.model.rows import Rows
from pytrace.engine.model.terms import Kind, Predictor
from pytrace.numerics.arrays import Floats, Ints


def row_variances(root: csr_array) -> Floats:
    return np.asarray(root.power(2).sum(axis=1))


@dataclass(frozen=True)
class Samples:
    """Their rows, and what is uncertain about them. A *root* says how standard normal errors enter the offsets."""

    rows: Rows
    offset_root: Floats
    """(sample, error): for the errors of the shared effect's law (eq. 6.4)."""
    known_unit_root: csr_array
    """(sample, weight): for what else is uncertain of the shared effects of known units."""
    new_unit_root: csr_array
    """(sample, novel weight): for the shared effects of new units. They are part of the rows' noise."""
    effect_variance: Floats
    """Of each sample's own effect. It is part of the rows' noise."""
    estimation_variance: Floats
    """The part of the shared noise that is uncertainty, and not yet to be drawn: all of a fitted sample's, and for a
    new one what the fields' columns lack at its place."""
    score_variance: Floats
    """(sample, factor). It is part of the rows' noise."""
    field_score_variance: Floats
    """(sample, factor): the part of that which is uncertainty about a field at the sample's own place or time."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, samples: slice | Ints) -> "Samples":
        return Samples(**{name: part[samples] for name, part in vars(self).items()})

    @property
    def law_variance(self) -> Floats:
        """Of each offset, from the errors of the law. It is not part of the rows' noise."""
        return np.asarray(np.sum(self.offset_root**2, axis=1) + row_variances(self.known_unit_root))

    @property
    def shared_noise(self) -> Floats:
        """The part of the rows' noise that is the same for all species in a sample."""
        return self.effect_variance + row_variances(self.new_unit_root)


def _field_uncertainty(model: Model, predictor: Predictor, scores: Scores) -> tuple[Floats, Floats]:
    """Of the shared effect (sample), and of the scores (sample, factor), in samples that have a place."""
    of_effect = np.zeros(len(predictor))
    of_scores = np.zeros_like(scores.variance)
    terms = {term.name: term for term in predictor.shared_terms}
    variances = dict(zip(terms, model.shared.law.variances, strict=True))
    for field in model.fields:
        smooth = terms[smooth_name(field.name)]
        assert smooth.basis.points is not None
        is_located = ~np.isnan(smooth.basis.points).any(axis=1)
        of_effect += is_located * variances[smooth.name] * smooth.basis.novel_variance
        for k, nugget in zip(predictor.factors_of(field.name), field.nugget, strict=True):
            is_new = predictor.of_kind(Kind.FACTOR)[k].basis.novel_variance
            of_scores[:, k] = is_located * (scores.variance[:, k] - is_new * nugget)
    return of_effect, of_scores


def fitted_samples(model: Model) -> Samples:
    """In these the errors of the law cancel against the effects themselves."""
    count = len(model.predictor)
    return Samples(
        rows=model.rows,
        offset_root=np.zeros((count, model.shared.law.root.shape[1])),
        known_unit_root=csr_array((count, 0)),
        new_unit_root=csr_array((count, 0)),
        effect_variance=model.shared.variance,
        estimation_variance=model.shared.variance,
        score_variance=model.scores.variance,
        field_score_variance=_field_uncertainty(model, model.predictor, model.scores)[1],
    )


def new_samples(model: Model, predictor: Predictor) -> Samples:
    """Eq. 7.1."""
    law = model.shared.law
    regressors = law.regressors(predictor)
    new_unit_root = law.novel_root(predictor)
    scores = model.factors.scores(predictor, model.fields)
    field_variance, field_score_variance = _field_uncertainty(model, predictor, scores)
    effect_variance = np.full(len(predictor), law.sample_variance)
    effect_mean = regressors @ law.mean
    if predictor.unit is not None:
        effect_mean += law.new_unit_shift * (predictor.unit >= model.species.unit_count)
    for field in model.fields:
        if len(own := predictor.factors_of(field.name)):
            is_new = predictor.of_kind(Kind.FACTOR)[own[0]].basis.novel_variance
            effect_mean += is_new * field.shift(scores.variance[:, own])
    rows = rows_of(predictor, effect_mean, effect_variance + row_variances(new_unit_root), scores)
    independent = np.flatnonzero(law.independent_variance)
    return Samples(
        rows=replace(rows, noise=rows.noise + predictor.novel_variance(model.own_variances)),
        offset_root=regressors @ law.root,
        known_unit_root=csr_array(
            regressors[:, independent] * np.sqrt(law.independent_variance[independent])
        ),
        new_unit_root=new_unit_root,
        effect_variance=effect_variance,
        estimation_variance=field_variance,
        score_variance=scores.variance,
        field_score_variance=field_score_variance,
    )


def joined(first: Samples, later: Samples) -> Samples:
    """Two sets that share no uncertain unit, such as the fitted samples and some new ones."""
    return Samples(
        rows=first.rows + later.rows,
        offset_root=np.vstack([first.offset_root, later.offset_root]),
        known_unit_root=csr_array(block_diag([first.known_unit_root, later.known_unit_root])),
        new_unit_root=csr_array(block_diag([first.new_unit_root, later.new_unit_root])),
        effect_variance=np.append(first.effect_variance, later.effect_variance),
        estimation_variance=np.append(first.estimation_variance, later.estimation_variance),
        score_variance=np.vstack([first.score_variance, later.score_variance]),
        field_score_variance=np.vstack([first.field_score_variance, later.field_score_variance]),
    )


def repeated_samples(model: Model) -> Samples:
    """New samples with the fitted ones' covariates and units."""
    return new_samples(model, model.predictor.resampled())
