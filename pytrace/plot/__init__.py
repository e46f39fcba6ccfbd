"""Pictures of a fit. Each function takes `ax=` and returns the axes. They need the extra `pytrace-jsdm[plot]`."""

from pytrace.plot.checks import correlogram, frequencies, residuals, variance_partition
from pytrace.plot.community import accumulation, common_species, prevalence
from pytrace.plot.effects import anova, contrast
from pytrace.plot.gradients import gradient
from pytrace.plot.latent_factors import ordination
from pytrace.plot.maps import map
from pytrace.plot.rankings import comparison
from pytrace.plot.relatives import tree
from pytrace.plot.responses import communities, niches
from pytrace.plot.sites import dissimilarity, diversity
from pytrace.plot.species import association_shares, associations, coefficients, intervals
from pytrace.plot.trait_effects import traits

__all__ = [
    "accumulation",
    "anova",
    "association_shares",
    "associations",
    "coefficients",
    "common_species",
    "communities",
    "comparison",
    "contrast",
    "correlogram",
    "dissimilarity",
    "diversity",
    "frequencies",
    "gradient",
    "intervals",
    "map",
    "niches",
    "ordination",
    "prevalence",
    "residuals",
    "traits",
    "tree",
    "variance_partition",
]
