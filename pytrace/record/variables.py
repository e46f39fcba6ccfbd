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
    "trait_effect": (("trait", "covariate"), "change in the response for one unit of the trait column"),
    "sample_variance": ((), "variance of the sample effects, lambda"),
    "rho": ((), "correlation that the sample effects give to every pair of species"),
    "sample_effect": (("sample",), "effect shared by all species in the sample, on the probit scale"),
}
"""Each also has the leading dimensions chain and draw."""

_SQUARE = ("coefficient", "coefficient2")
MODEL: Registry = {
    "x": (("sample", "coefficient"), "design matrix, in the engine's units"),
    "offset": (("sample",), "the formula's offset, less its centre"),
    "effect": (("sample",), "posterior mean of the sample effect"),
    "effect_variance": (("sample",), "posterior variance of the sample effect"),
    "searched": (("sample",), "share of the unseen species that were looked for"),
    "order": (("sample",), "order in which EP visits the samples, from 0"),
    "spare": ((), "columns of the truncated model that no species has taken; infinite if untruncated"),
    "mean": (("species", "coefficient"), "posterior mean, given the hyperparameters"),
    "covariance": (("species", *_SQUARE), "posterior covariance, given the hyperparameters"),
    "intensity_log_scale": ((), "intensity(b) = exp(log_scale + shift'b - b'precision b / 2)"),
    "intensity_shift": (("coefficient",), "see intensity_log_scale"),
    "intensity_precision": (_SQUARE, "see intensity_log_scale"),
    "loadings_log_scale": (("score",), "change in the intensity with each standard normal score"),
    "loadings_shift": (("score", "coefficient"), "see loadings_log_scale"),
    "loadings_precision": (("score", *_SQUARE), "see loadings_log_scale"),
    "law_variance": ((), "variance of a new sample's effect"),
    "law_variance_spread": ((), "standard deviation of the log of that variance"),
    "law_shape": (_SQUARE, "a new sample's effect has mean trend * x' shape x"),
    "law_trend": ((), "see law_shape"),
    "law_trend_sd": ((), "standard deviation of the trend"),
    "law_common": (_SQUARE, "square root of the covariance of the shift common to all species"),
    "intensity_unit_variance": ((), "variance of the effects of the random level with the most units"),
    "structure_units": (("sample", "level"), "each sample's unit in each random level, from 0"),
    "structure_factor_level": (("factor",), "the level of each latent factor; -1 for samples"),
    "hidden_level_variance": (("level",), "variance of each random level"),
    "hidden_factor_variance": (("factor",), "variance of each factor's scores"),
    "hidden_score_variance": (
        ("sample", "factor"),
        "posterior variance of the scores, the last columns of x",
    ),
    "hidden_unit_terms": (
        ("species", "unit", "term"),
        "a unit's effect given b is N(t[-2] - t[:-2]'b, t[-1])",
    ),
    "scaling_matrix": (("column", "column2"), "x = design @ matrix"),
    "scaling_offset_centre": ((), "mean of the formula's offset"),
    "draws_scores": (("joint_draw", "score"), "the hyperparameters' scores in each posterior draw"),
    "draws_shared": (("joint_draw", "shared_score"), "the common shift's and the trend's scores"),
}

SUMMARY = {
    "estimate": "posterior mean",
    "sd": "posterior standard deviation",
    "lower": "lower end of the equal-tailed interval",
    "upper": "upper end of the equal-tailed interval",
    "support": "probability of being above zero",
    "observed": "in the survey",
    "unseen": "the part of the estimate that is species not yet seen",
}


def labelled(registry: Registry, arrays: Mapping[str, Any], leading: tuple[str, ...] = ()) -> xr.Dataset:
    return xr.Dataset(
        {
            name: ((*leading, *dims), arrays[name], {"long_name": text})
            for name, (dims, text) in registry.items()
            if name in arrays
        }
    )


def summarised(title: str, level: float, coords: Mapping[str, Any], **arrays: Any) -> xr.Dataset:
    """A summary over the dimensions of `coords`."""
    variables = {
        name: (tuple(coords), values, {"long_name": SUMMARY[name]}) for name, values in arrays.items()
    }
    return xr.Dataset(variables, coords=coords, attrs={"title": title, "level": level})
