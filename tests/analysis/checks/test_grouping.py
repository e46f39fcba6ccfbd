import numpy as np

from pytrace.analysis.checks.grouping import likeness


def test_the_statistic_is_centred_on_noise_from_which_a_design_was_taken():
    """Its mean would otherwise be about -4."""
    rng = np.random.default_rng(1)
    x = np.linspace(-1, 1, 60)
    design = np.column_stack([np.ones(60), x])
    z = [likeness(rng.normal(size=(50, 60)).T, np.arange(60) // 10, design).z for _ in range(400)]
    assert abs(np.mean(z)) < 3 / np.sqrt(400)
    assert 0.7 < np.std(z) < 1.1
