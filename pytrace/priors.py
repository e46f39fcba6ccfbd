"""Which hyperparameters are fixed."""

from dataclasses import asdict, dataclass

from pytrace.support.arguments import positive


@dataclass(frozen=True, kw_only=True)
class Priors:
    """A number fixes a hyperparameter; the default estimates it.

    Attributes:
        gamma: The expected number of species in a sample at the covariates' centre (at zero, if they are
            not standardised).
        beta_variance: Gives every species' responses the prior N(0, beta_variance I), in place of a mean
            and a covariance learned from the community.
        omega: The standard deviation of the pair correlations on Fisher's scale, the paper's zeta.
        gamma_mean: The mean of gamma's prior under method="laplace". By default, the samples' mean richness.
        gamma_shape: The shape of that gamma distribution. By default 1.

    >>> pt.fit(survey, "~ site + week", priors=pt.Priors(gamma=60)).posterior["gamma"].values.mean().item()
    60.0
    """

    gamma: float | None = None
    beta_variance: float | None = None
    omega: float | None = None
    gamma_mean: float | None = None
    gamma_shape: float | None = None

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if value is not None:
                object.__setattr__(self, name, positive(name, value))
