import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pytrace.engine.estimation.coordinates import Coordinates
from pytrace.engine.model.hyperparameters import Parameterisation
from pytrace.engine.model.terms import Predictor

columns = st.sampled_from([0, 1, 2, 5, 26])  # with the last, Psi is diagonal
seeds = st.integers(0, 10**6)


def at_random(covariates, seed):
    rng = np.random.default_rng(seed)
    predictor = Predictor(np.ones((3, 1 + covariates)), np.zeros(3), ())
    parameterisation = Parameterisation(predictor, flexible=True)
    return parameterisation, Coordinates(parameterisation), rng.normal(0, 0.5, len(parameterisation)), rng


def derivatives(function, point):
    steps = 1e-6 * np.eye(len(point))
    return np.array([function(point + step) - function(point - step) for step in steps]) / 2e-6


@settings(max_examples=20)
@given(columns, seeds)
def test_the_map_has_its_inverse_and_its_jacobian(covariates, seed):
    _, coordinates, phi, _ = at_random(covariates, seed)
    point = coordinates.of(phi)
    np.testing.assert_allclose(coordinates.phi(point), phi, atol=1e-10)
    np.testing.assert_allclose(
        coordinates.jacobian(point), derivatives(coordinates.phi, point), rtol=1e-5, atol=1e-6
    )


@settings(max_examples=10)
@given(columns.filter(bool), seeds)
def test_the_information_is_fishers_for_normal_observations(covariates, seed):
    parameterisation, coordinates, phi, rng = at_random(covariates, seed)
    point = coordinates.of(phi)
    psi = parameterisation.responses(phi).psi
    roots = rng.normal(size=(3, covariates, covariates + 2))
    noises = roots @ roots.transpose(0, 2, 1)
    counts = np.array([1.0, 4.0, 9.0])
    covariances = np.linalg.inv(np.linalg.inv(psi) + np.linalg.inv(noises))

    # The textbook's, for observations that are N(nu, Psi + noise).
    changes = derivatives(lambda at: parameterisation.responses(coordinates.phi(at)).psi, point)[
        coordinates.of_root
    ]
    relative = np.linalg.inv(psi + noises)[:, None] @ changes
    expected = np.einsum("j,jpab,jqba->pq", counts, relative, relative) / 2
    found = coordinates.root_information(point, covariances, counts)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6)
