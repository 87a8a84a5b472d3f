from itertools import pairwise

import control
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal

from benchmarks.cases.analytic import pinned_beam
from structkf.channels import Accelerometer, DisplacementSensor, Force, StrainGauge, VelocitySensor
from structkf.errors import InputError
from structkf.statespace.alpha import GeneralizedAlpha
from structkf.statespace.build import largest_step, state_space
from structkf.statespace.convert import as_state_space
from structkf.statespace.motion import modal_motion
from structkf.statespace.response import response
from structkf.statespace.system import StateSpace, diagonal_blocks
from tests.diagnosed import raises_warning

BEAM = pinned_beam(8)
SENSORS = [
    DisplacementSensor("d", 0.7),
    VelocitySensor("v", 1.1),
    Accelerometer("a", 2.0),
    StrainGauge("e", 1.3),
]
FORCES = [Force("f", 0.9), Force("g", 2.2)]
INPUTS = np.vstack([np.zeros(2), np.random.default_rng(0).standard_normal((999, 2))])
FREE = BEAM.updated(frequencies=np.concatenate([[0, 0], BEAM.frequencies[2:]]))


def relative(a, b):
    return np.max(np.abs(a - b).max(axis=0) / np.abs(b).max(axis=0))


def textbook(model):
    """The equations for the state [q; dq/dt], written out apart from the package's."""
    n, W, Z = model.mode_count, np.diag(model.angular_frequencies**2), model.damping_matrix
    (d, v, a, e), L, o = model.sensor_shapes(SENSORS), model.load_shapes(FORCES).T, np.zeros(n)
    A = np.block([[0 * W, np.eye(n)], [-W, -Z]])
    C = np.array([np.r_[d, o], np.r_[o, v], np.r_[-a @ W, -a @ Z], np.r_[e, o]])
    return signal.StateSpace(A, np.vstack([0 * L, L]), C, np.outer([0, 0, 1, 0], a @ L))


@pytest.mark.parametrize("model", [BEAM, FREE], ids=["pinned", "rigid-body modes"])
@pytest.mark.parametrize("hold", ["zoh", "foh"])
def test_holds_equal_scipy_lsim(model, hold):
    u = INPUTS + 1  # the first input is not zero, which the shifted state must allow for
    expected = signal.lsim(textbook(model), u, np.arange(1000) / 500, interp=hold == "foh")[1]
    assert relative(response(state_space(model, SENSORS, FORCES, 500, hold), u), expected) < 1e-9


@pytest.mark.parametrize("model", [BEAM, FREE], ids=["pinned", "rigid-body modes"])
@pytest.mark.parametrize(
    "scheme",
    [
        *map(GeneralizedAlpha.with_spectral_radius, (1, 0.8, 0.5, 0)),
        GeneralizedAlpha.newmark(),
        GeneralizedAlpha.hht(0.1),
    ],
)
def test_generalized_alpha_equals_a_step_by_step_integrator(model, scheme):
    am, af, h = scheme.alpha_m, scheme.alpha_f, 1 / 200
    gamma, beta = 0.5 + af - am, (1 + af - am) ** 2 / 4
    k, c = model.angular_frequencies**2, np.diag(model.damping_matrix)
    f, rows = INPUTS @ model.load_shapes(FORCES), model.sensor_shapes(SENSORS)
    q = v = a = np.zeros(8)
    expected = [np.zeros(4)]
    for old, new in pairwise(f):

        def imbalance(q1, q=q, v=v, a=a, old=old, new=new):
            a1 = (q1 - q - h * v) / (beta * h**2) - (0.5 / beta - 1) * a
            v1 = v + h * ((1 - gamma) * a + gamma * a1)
            inner = (1 - af) * (c * v1 + k * q1 - new) + af * (c * v + k * q - old)
            return (1 - am) * a1 + am * a + inner, v1, a1

        slope = (1 - am) / (beta * h**2) + (1 - af) * (c * gamma / (beta * h) + k)
        q = q - imbalance(q)[0] / slope
        _, v, a = imbalance(q)
        expected.append(np.sum(rows * [q, v, a, q], axis=1))
    y = response(state_space(model, SENSORS, FORCES, 200, scheme), INPUTS)
    assert relative(y, np.array(expected)) < 1e-9


@given(st.floats(0, 1))
def test_very_high_modes_shrink_by_the_spectral_radius(radius):
    motion = modal_motion(pinned_beam(1, damping=0), SENSORS, FORCES)
    A = GeneralizedAlpha.with_spectral_radius(radius).discretise(motion, 1e4).A
    assert np.abs(np.linalg.eigvals(A)).max() == pytest.approx(radius, abs=0.01)


def test_euler_is_refused_past_its_limit_and_converges_below_it():
    limit = 2 * 0.01 / BEAM.angular_frequencies.max()
    with pytest.raises(InputError, match=f"needs a step below {limit:.3g} s"):
        state_space(BEAM, SENSORS, FORCES, 0.99 / limit, "euler")
    euler, exact = (
        response(state_space(FREE, SENSORS, FORCES, 100 / limit, name), np.ones((20_000, 2)))
        for name in ("euler", "zoh")
    )
    assert relative(euler, exact) < 1e-3


@pytest.mark.parametrize(("name", "size"), [("zoh", 2), ("foh", 2), ("generalized-alpha", 3)])
def test_each_mode_is_one_block(name, size):
    assert set(np.diff(state_space(BEAM, SENSORS, FORCES, 500, name).blocks)) == {size}


@given(st.integers(1, 8), st.integers(0, 1000))
def test_nothing_lies_outside_the_blocks(n, seed):
    A = (np.random.default_rng(seed).random((n, n)) < 0.15).astype(float)
    cuts = [k for k in range(n + 1) if not A[:k, k:].any() and not A[k:, :k].any()]
    assert diagonal_blocks(A).tolist() == cuts


def test_modes_above_nyquist_are_warned_of():
    with raises_warning("modes-above-nyquist", "3 of the 8"):
        state_space(BEAM, SENSORS, FORCES, 20)


def test_the_time_step_rule_gives_the_papers_figure():
    assert largest_step(500) == pytest.approx(0.11e-3, rel=0.01)


def test_conversions_keep_the_response():
    system = state_space(BEAM, SENSORS, FORCES, 500)
    y = response(system, INPUTS)
    assert relative(signal.dlsim(system.to_scipy(), INPUTS)[1], y) < 1e-9
    assert relative(control.forced_response(system.to_control(), U=INPUTS.T).outputs.T, y) < 1e-9
    S = textbook(BEAM)
    for other, rate in [
        (system.to_control(), None),
        (S, 500),
        (control.ss(S.A, S.B, S.C, S.D), 500),
    ]:
        assert relative(response(as_state_space(other, rate), INPUTS), y) < 1e-9
    with pytest.raises(InputError, match="no time step"):
        as_state_space(S)
    with pytest.raises(InputError, match="discrete at 500 Hz"):
        as_state_space(system.to_scipy(), 400)


def test_frequency_response_equals_python_control():
    system, f = state_space(BEAM, SENSORS, FORCES, 500), np.array([0.1, 3.0, 40.0])
    expected = np.moveaxis(system.to_control()(np.exp(2j * np.pi * f / 500)), 2, 0)
    np.testing.assert_allclose(system.frequency_response(f), expected, rtol=1e-7)


def test_matrices_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="do not fit together"):
        StateSpace(np.eye(2), np.ones((3, 1)), np.ones((1, 2)), np.zeros((1, 1)))
