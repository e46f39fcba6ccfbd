import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pytrace.engine.prediction import richness


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(-15, 15), st.floats(1, 50), st.floats(0, 1))
def test_a_samples_terms_are_the_same_among_few_samples_and_among_many(mean, variance, own_share):
    cells = [
        np.full((richness.MAX_UNCOMPILED_SAMPLES + 1, 3), v) for v in (mean, variance, variance * own_share)
    ]
    compiled = richness._terms(*cells)
    uncompiled = richness._terms(*(part[:1] for part in cells))
    np.testing.assert_allclose(np.array(compiled)[:, :1], uncompiled, rtol=1e-7, atol=1e-25)
