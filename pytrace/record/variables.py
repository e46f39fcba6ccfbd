"""Every array's name, dimensions and meaning, declared once: it labels results and is the archive's schema."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

Registry = Mapping[str, tuple[tuple[str, ...], str]]

POSTERIOR: Registry = {
    "alpha": (("species",), "intercept, on the probit scale"),
    "beta": (("species", "covariate"), "response to one unit of the design column, on the probit scale"),
    "gamma": ((), "species that the prior expects in a sample at the centre of the covariates"),
    "kappa": ((), "how fast the number of species grows towards rarity"),
    "delta": ((), "how fast that growth levels off"),
    "nu": (("covariate",), "mean response, over seen and unseen species"),
    "beta_sd": (("covariate",), "standard deviation of the responses among species"),
    "alpha_mean": ((), "mean intercept, in the multivariate probit baseline"),
    "omega": ((), "standard deviation of the pair correlations, on Fisher's scale"),
    "level_variance": (("level",), "variance of a species' effects among the level's units"),
    "level_shared_variance": (
        ("level",),
        "variance among the level's units of the effect that all species share",
    ),
    "smooth_variance": (("smooth",), "variance of a species' own bends in the smooth"),
    "smooth_shared_variance": (("smooth",), "variance of the bends that all species share"),
    "spatial_range": ((), "distance over which the correlation falls to 0.37"),
    "spatial_shared_variance": (
        (),
        "variance of the pattern in space that all species share, at the fitted range",
    ),
    "temporal_range": ((), "time over which the correlation falls to 0.37"),
    "temporal_shared_variance": (
        (),
        "variance of the pattern in time that all species share, at the fitted range",
    ),
    "trait_effect": (("trait", "covariate"), "change in the response for one unit of the trait column"),
    "trait_commonness": (
        ("trait",),
        "change in the probit of an average sample for one unit of the trait column, over seen and unseen species",
    ),
    "trait_share": (
        ("covariate",),
        "share of the variance of the response among species that the traits explain",
    ),
    "phylogenetic_signal": (
        (),
        "share of the variance of the responses, beyond the traits, that follows the tree",
    ),
    "sample_variance": ((), "variance of the sample effects, lambda"),
    "rho": ((), "correlation that the sample effects give to every pair of species"),
    "sample_effect": (("sample",), "effect shared by all species in the sample, on the probit scale"),
}
"""Each also has the leading dimensions chain and draw."""

_SQUARE = ("coefficient", "coefficient2")
MODEL: Registry = {
    "x": (("sample", "column"), "design matrix, in the engine's units"),
    "offset": (("sample",), "the formula's offset, less its centre"),
    "term_name": (("term",), "the basis of each random term"),
    "term_kind": (("term",), "own, shared or factor: how species' weights in the term are related"),
    "intensity_log_scale": ((), "intensity(b) = exp(log_scale + shift'b - b'precision b / 2)"),
    "intensity_shift": (("coefficient",), "see intensity_log_scale"),
    "intensity_precision": (_SQUARE, "see intensity_log_scale"),
    "intensity_unit_variance": ((), "variance of the effects of the random level with the most units"),
    "intensity_shape_knots": (("knot",), "values of alpha, between which the shape is linear"),
    "intensity_shape_estimate": (("knot",), "the factor in alpha that multiplies the intensity"),
    "intensity_shape_draws": (
        ("knot", "shape_draw"),
        "posterior draws of that factor",
    ),
    "min_prevalence": ((), "species found in fewer samples were removed from the table"),
    "sensitivity_log_scale": (("error",), "change in the intensity with each standard normal error"),
    "sensitivity_shift": (("error", "coefficient"), "see sensitivity_log_scale"),
    "sensitivity_precision": (("error", *_SQUARE), "see sensitivity_log_scale"),
    "species_mean": (("species", "coefficient"), "posterior mean of b, given the hyperparameters"),
    "species_covariance": (("species", *_SQUARE), "posterior covariance of b, given the hyperparameters"),
    "species_unit_intercept": (
        ("species", "unit"),
        "a unit's effect given b is N(intercept - slope'b, variance)",
    ),
    "species_unit_slope": (("species", "unit", "coefficient"), "see species_unit_intercept"),
    "species_unit_variance": (("species", "unit"), "see species_unit_intercept"),
    "own_variances": (("own_term",), "variance of the weights of each own term"),
    "shared_mean": (("sample",), "posterior mean of the shared effect"),
    "shared_variance": (("sample",), "posterior variance of the shared effect"),
    "shared_law_sample_variance": ((), "variance of a new sample's own effect"),
    "shared_law_log_variance_sd": ((), "standard deviation of the log of that variance"),
    "shared_law_variances": (("shared_term",), "variance of the weights of each other shared term"),
    "shared_law_shape": (
        ("column", "column2"),
        "the shared effect's regressors are x, x' shape x, and the shared bases",
    ),
    "shared_law_mean": (("regressor",), "posterior mean of the regressors' weights"),
    "shared_law_root": (
        ("regressor", "law_error"),
        "change in those weights with each standard normal error",
    ),
    "shared_law_new_unit_shift": ((), "added to the effect of a sample in a new unit of the grouped level"),
    "shared_law_independent_variance": (("regressor",), "variance of those weights beyond the errors"),
    "factors_prior_variance": (("factor",), "variance of each factor's weights"),
    "factors_weight_mean": (("factor_weight",), "posterior mean of the weights, one factor after another"),
    "factors_weight_variance": (("factor_weight",), "their posterior variance"),
    "searched": (("sample",), "share of the unseen species that were looked for"),
    "order": (("sample",), "order in which EP visits the samples, from 0"),
    "spare": ((), "columns of the truncated model that no species has taken; infinite if untruncated"),
    "scaling_matrix": (("column", "column2"), "x = design @ matrix"),
    "scaling_offset_centre": ((), "mean of the formula's offset"),
    "draws_errors": (("joint_draw", "error"), "the hyperparameters' errors in each posterior draw"),
    "draws_law_errors": (("joint_draw", "law_error"), "the errors of the shared effect's law in each draw"),
}
"""A field of a part of `Model` is named by its path: `model.shared.law.mean` is shared_law_mean."""

FIELD: Registry = {
    "basis_range": ((), "the range at which the model was fitted"),
    "basis_smoothness": ((), "of the Matérn kernel: 0.5 or 2.5"),
    "basis_knots": (("knot", "axis"), "their points; with lonlat, km from the earth's centre"),
    "basis_projection": (
        ("knot", "field_column"),
        "a place's columns are its correlations with the knots times this",
    ),
    "basis_mean": (("field_column",), "mean of each column over the fitted places"),
    "basis_mean_square": (("field_column",), "mean of its square"),
    "variance": (("factor",), "variance of each factor's process"),
    "nugget": (("factor",), "variance of the part of a score that is the place's own"),
    "weight_mean": (("field_column", "factor"), "posterior mean of the columns' weights"),
    "weight_variance": (("field_column", "factor"), "their posterior variance"),
    "loading_penalty": (
        ("factor",),
        "precision that the scores' uncertainty adds to a loading, per unit of information",
    ),
    "anywhere_shift": ((), "added to the effect of a sample that may be anywhere"),
}
"""Of a `Field`, in the group spatial_field or temporal_field."""

SCORES: Registry = {
    "alphas": (("score_knot",), "values of alpha"),
    "scores": (("score_knot",), "their normal scores among the seen species"),
}
"""Of `NormalScores`, in the group relatives."""

REGRESSION: Registry = {
    "axes": (("standardised", "direction"), "from these directions to the standardised coefficients"),
    "records_shift": (
        ("species", "direction"),
        "log likelihood of a species' vector v is shift'v - v'precision v / 2",
    ),
    "records_precision": (("species", "direction", "direction2"), "see records_shift"),
    "selection_shift": (
        ("species", "direction"),
        "the same for its having been seen, as a function of its mean",
    ),
    "selection_precision": (("species", "direction", "direction2"), "see selection_shift"),
    "shares": (("part",), "of the variance: each rank's or the phylogeny's, and last the species' own"),
    "scales": (("direction",), "variance that the traits and commonness leave"),
    "explained": (("direction",), "variance that the traits explain"),
    "slope": (("direction",), "of v on standardised alpha"),
    "commonness": (
        ("trait_column",),
        "regression of standardised alpha on the traits, among the seen species",
    ),
    "gamma_precision": (("entry", "entry2"), "prior precision of the traits' effects"),
}
"""Of a `Learned` tree regression, in the groups relatives_commonness, relatives_responses and relatives_loadings."""

SUMMARY = {
    "estimate": "posterior mean",
    "sd": "posterior standard deviation",
    "lower": "lower end of the equal-tailed interval",
    "upper": "upper end of the equal-tailed interval",
    "support": "probability of being above zero",
    "observed": "in the survey",
    "probability_a": "mean occurrence probability on the first side",
    "probability_b": "mean occurrence probability on the second side",
    "q_value": "false discovery rate of the list that ends with this species",
    "unseen": "the part of the estimate that is species not yet seen",
}


def labelled(
    registry: Registry,
    arrays: Mapping[str, Any],
    leading: tuple[str, ...] = (),
    coords: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    return xr.Dataset(
        {
            name: ((*leading, *dims), arrays[name], {"long_name": text})
            for name, (dims, text) in registry.items()
            if name in arrays
        },
        coords,
    )


def summarised(title: str, level: float, coords: Mapping[str, Any], **arrays: Any) -> xr.Dataset:
    """A summary over the dimensions of `coords`."""
    variables = {
        name: (tuple(coords), values, {"long_name": SUMMARY[name]}) for name, values in arrays.items()
    }
    return xr.Dataset(variables, coords=coords, attrs={"title": title, "level": level})
