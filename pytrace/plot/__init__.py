"""Pictures of a fit. Each function takes `ax=` and returns the axes. They need the extra `pytrace-jsdm[plot]`."""

from pytrace.plot.checks import correlogram, frequencies, residuals, variance_partition
from pytrace.plot.community import accumulation, common_species, prevalence
from pytrace.plot.gradients import gradient
from pytrace.plot.latent_factors import ordination
from pytrace.plot.maps import map
from pytrace.plot.species import association_shares, associations, coefficients, intervals

__all__ = [
    "accumulation",
    "association_shares",
    "associations",
    "coefficients",
    "common_species",
    "correlogram",
    "frequencies",
    "gradient",
    "intervals",
    "map",
    "ordination",
    "prevalence",
    "residuals",
    "variance_partition",
]
