"""The line-by-line inverse, against one dense Gaussian solve in the time domain."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from structkf.estimation.frf.lines import Inverse, Lines, times


def test_filling_and_inverting_equal_a_dense_solve_on_the_readings_that_are_present():
    rng, lines, noise = np.random.default_rng(0), Lines(48), np.array([0.01, 0.04])
    pulses = rng.standard_normal((2, 6))
    # Half way between the usual lines, what wraps around the end comes back negated.
    G = np.vstack([toeplitz(h, -np.roll(h[::-1], 1)) for h in np.pad(pulses, ((0, 0), (0, 42)))])
    y = (G @ rng.normal(0, 2, 48)).reshape(2, 48).T + rng.normal(0, noise**0.5, (48, 2))
    absent = np.zeros(y.shape, bool)
    absent[32:] = absent[5:9, 1] = True
    kept = ~absent.T.ravel()
    C = 4 * G[kept] @ G[kept].T + np.diag(np.repeat(noise, 48)[kept])
    dense = 4 * G[kept].T @ np.linalg.solve(C, y.T.ravel()[kept])

    H = np.exp(-2j * np.pi * np.outer(lines.cycles, range(6))) @ pulses.T
    inverse = Inverse(H[:, :, None], np.full((24, 1), 4.0), np.tile(noise, (24, 1)))
    filled = inverse.filled(lines, np.where(absent, 0.0, y), absent)
    found = lines.histories(times(inverse.gain, lines.spectra(filled)))[:, 0]
    assert found == pytest.approx(dense, abs=0.01)

    P = np.linalg.inv(G.T @ (G / np.repeat(noise, 48)[:, None]) + np.eye(48) / 4)
    assert inverse.covariance.real.mean() == pytest.approx(P[0, 0])
