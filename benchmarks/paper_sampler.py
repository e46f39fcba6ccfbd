"""gamma from Algorithm 1 as printed, and with its draws used as Metropolis-Hastings proposals. The truth is 10.

python benchmarks/paper_sampler.py
"""

from unittest.mock import patch

import numpy as np
import studies  # noqa: F401  (silences advice)

import pytrace as pt
from pytrace.fitting import laplace


def as_printed(columns, hyperprior, rng):
    state = hyperprior.start(columns.x, rng)
    modes = columns.start()
    while True:
        modes, covariances, _ = columns.approximate(state.mean, state.covariance, modes, 1e-3)
        noise = np.sqrt(covariances[columns.pattern, 0]) * rng.standard_normal((hyperprior.p, 1))
        yield (state := hyperprior.update(state, modes[columns.pattern] + noise, rng))


if __name__ == "__main__":
    survey = pt.simulate(100, gamma=10, truncation=500, seed=1).survey
    for name, chain in (("as printed", as_printed), ("corrected", laplace.chain)):
        with patch.object(laplace, "chain", chain):
            print(
                name,
                pt.fit(survey, method="laplace", truncation=500, seed=1)
                .posterior["gamma"]
                .values.mean()
                .round(),
            )
