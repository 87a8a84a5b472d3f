"""The DKF against a statement of it that has no Kalman gain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from structkf.filters.registry import make_filter
from tests.filters.systems import random_case


def stacked_fit(mean, P, H, y, R):
    """The least-squares fit to a prior and a reading, each whitened, and its covariance."""
    prior, reading = (np.linalg.inv(np.linalg.cholesky(M)) for M in (P, R))
    solver = np.linalg.pinv(np.vstack([prior, reading @ H]))
    return solver @ np.concatenate([prior @ mean, reading @ y]), solver @ solver.T


@pytest.mark.parametrize("aligned", [True, False])
def test_dkf_equals_two_stacked_least_squares_fits_a_step(aligned):
    system, y, variances = random_case("dkf")
    (R, Q, P, Qu), (A, B, C, D) = variances.values(), (system.A, system.B, system.C, system.D)
    estimate = make_filter("dkf", system, **variances, time_aligned=aligned).run(y)
    x, u, Pu = np.zeros(len(A)), np.zeros(len(Qu)), np.zeros_like(Qu)
    for k, reading in enumerate(y):
        reference = A @ x + B @ u if aligned else x
        u, Pu = stacked_fit(u, Pu + Qu, D, reading - C @ reference, R)
        x, P = stacked_fit(reference if aligned else A @ x + B @ u, P, C, reading - D @ u, R)
        assert_allclose(estimate.forces[k], u, atol=1e-10)
        assert_allclose(estimate.states[k], x, atol=1e-10)
        P = A @ P @ A.T + Q
