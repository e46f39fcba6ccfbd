"""From a model with the two-parameter law of commonness to one with the flexible law."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from pytrace.engine.discovery.spectrum import expected_spectrum
from pytrace.engine.ep import skew
from pytrace.engine.ep.batches import Request
from pytrace.engine.ep.pattern_sets import LogTotal, PatternSet
from pytrace.engine.ep.patterns import Patterns, first_sightings
from pytrace.engine.estimation.shape import FILTERED_PRIOR, counts_of, draw_shapes
from pytrace.engine.model.commonness import PROFILES_IN_BLOCK, Profiles, Shape
from pytrace.engine.model.fitted import Model
from pytrace.engine.model.intensity import ALPHA_ORIGIN
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.model.priors import KAPPA_MEAN, LOG_DELTA_MEAN
from pytrace.engine.prediction.many_rates import all_left_out
from pytrace.numerics.arrays import Ints, spans
from pytrace.numerics.workers import Workers


class Evidences(NamedTuple):
    """Of the seen patterns and of the first sightings, with their skew, and without the intensity's scale."""

    seen: LogTotal
    findable: LogTotal
    pattern_of_species: Ints

    @classmethod
    def of(cls, model: Model, present: csc_array, missing: csc_array, team: Workers) -> "Evidences":
        """Where a fit did not keep them."""
        patterns = Patterns.merge(csc_array(present[model.order]), csc_array(missing[model.order]))
        request = Request(model.rows[model.order], replace(model.intensity, log_scale=0.0))
        seen = PatternSet(patterns.signs, patterns.counts, keeps_sites=False)
        first = PatternSet(partial(first_sightings, patterns.assessed), patterns.assessed, keeps_sites=False)
        penalised = request._replace(loading_penalty=model.loading_penalty)
        return cls(seen.log_product(penalised, team), first.log_sum(request, team), patterns.of_species)


def widened(model: Model) -> Model:
    """With the prior's centre as the two-parameter law. One fitted to a filtered table has no room for rare species."""
    variance = 1 + model.own_variances.sum()
    delta = np.exp(LOG_DELTA_MEAN) / variance
    shift = model.intensity.shift.copy()
    shift[0] = (ALPHA_ORIGIN * delta * variance - KAPPA_MEAN) / np.sqrt(variance)
    precision = model.intensity.precision.copy()
    precision[0, 0] = delta
    wide = replace(model.intensity, shift=shift, precision=precision)
    log_scale = wide.log_scale + np.log(len(model.species)) - wide.log_total
    return replace(model, intensity=replace(wide, log_scale=float(log_scale)))


def shape_of(model: Model, evidences: Evidences, team: Workers) -> Shape:
    counts = counts_of(evidences.seen, evidences.findable, model.intensity.log_scale)
    latent_sd = model.latent_sd
    if model.min_prevalence == 1:
        draws = draw_shapes(counts, latent_sd)
        return Shape(counts.knots, draws.mean(axis=1), draws)
    spectrum = expected_spectrum(model, all_left_out(model, team))
    kept = counts.findable * spectrum.share_kept(counts.knots, model.min_prevalence)  # eq. 5.18
    draws = draw_shapes(counts._replace(findable=kept), latent_sd, FILTERED_PRIOR)
    # Nothing limits the removed species from above, so a few draws would decide their mean.
    by_total = np.argsort(counts.findable @ draws)
    middle_half = by_total[len(by_total) // 4 : -len(by_total) // 4]
    return Shape(counts.knots, draws[:, middle_half].mean(axis=1), draws)


def with_shape(model: Model, evidences: Evidences, team: Workers) -> Model:
    shape = shape_of(model, evidences, team)
    seen = evidences.seen

    def shaped(span: slice) -> Posteriors:
        profiles = Profiles(*(part[span] for part in seen.profiles))
        return skew.shaped(seen.posteriors[span], profiles, shape, model.latent_sd)[1]

    posteriors = Posteriors.concatenate(
        [shaped(span) for span in spans(len(seen.posteriors), PROFILES_IN_BLOCK)]
    )
    intensity = replace(model.intensity, shape=shape)
    return replace(
        model,
        intensity=intensity,
        species=posteriors[evidences.pattern_of_species],
        sensitivity=model.sensitivity.without_tail(),  # the shape's posterior has averaged over the tail
    )
