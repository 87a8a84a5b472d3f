"""The printed equations that the manual calls unstable are so."""

import numpy as np
import pytest

from benchmarks.cases import liu
from benchmarks.cases.chain import graded_chain
from structkf.channels import Accelerometer, Force
from structkf.statespace.build import state_space


def radius(A):
    return np.abs(np.linalg.eigvals(A)).max()


def test_nguyens_stiffness_matrix_is_indefinite_without_the_previous_spring():
    k = np.linspace(3e5, 1e6, 100)
    printed = np.diag(k) - np.diag(k[:-1], 1) - np.diag(k[:-1], -1)
    mended = printed + np.diag([0, *k[:-1]])
    assert graded_chain(cubic=False).stiffness.toarray() == pytest.approx(mended)
    assert np.linalg.eigvalsh(printed)[0] < 0 < np.linalg.eigvalsh(mended)[0]


def test_nguyens_explicit_step_is_unstable_at_256_hertz():
    chain = graded_chain(cubic=False)
    forces = np.hstack([chain.stiffness.toarray(), chain.damping.toarray()])
    rates = np.vstack([np.eye(100, 200, 100), -forces / chain.masses[:, None]])
    exact = state_space(chain, [Accelerometer("a", 1)], [Force("f", 1)], 256, "zoh")
    assert radius(exact.A) < 1 < 1.5 < radius(np.eye(200) + rates / 256)


@pytest.mark.parametrize("case", [liu.frame, liu.cantilever])
def test_lius_euler_step_is_stable_at_half_a_millisecond_and_not_at_one(case):
    model = case(duration=0.05).model
    w, damping = model.angular_frequencies, model.damping_ratios
    poles = w * (-damping + 1j * np.sqrt(1 - damping**2))
    assert np.abs(1 + poles * 0.5e-3).max() < 1 < np.abs(1 + poles * 1e-3).max()
