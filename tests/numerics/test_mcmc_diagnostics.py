import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from pytrace.numerics import mcmc_diagnostics


@pytest.mark.parametrize(("memory", "apart"), [(0.0, 0.0), (0.8, 0.0), (0.95, 0.0), (0.5, 0.4)])
def test_against_arviz(memory, apart):
    chains = (
        lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=(4, 600)))
        + apart * np.arange(4)[:, None]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        expected = float(arviz.rhat(chains)), float(arviz.ess(chains))
    assert mcmc_diagnostics.r_hat(chains) == pytest.approx(expected[0], abs=1e-6)
    assert mcmc_diagnostics.effective_size(chains) == pytest.approx(expected[1], rel=0.05)
