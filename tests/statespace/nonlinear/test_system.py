import numpy as np
import pytest
import sympy
from hypothesis import given, strategies as st
from scipy.integrate import solve_ivp
from scipy.special import ellipj

import structkf as skf
from benchmarks.cases.chain import chain_case, graded_chain
from structkf.channels import Accelerometer, BaseAcceleration, Force, Sensor
from structkf.diagnostics import collected_warnings
from structkf.errors import EstimationError, InputError
from structkf.fem.chain.chain import GROUNDINGS, Chain
from structkf.fem.chain.spring_law import SpringLaw
from structkf.statespace.build import state_space
from structkf.statespace.nonlinear.system import NonlinearSystem
from structkf.statespace.nonlinear.transition import discretise
from structkf.statespace.response import response
from tests.diagnosed import raises_warning
from tests.filters.textbook_chain import PlainChain

E, R = sympy.symbols("e r")
QUANTITIES = ("acceleration", "velocity", "displacement", "strain")
SENSORS = [Sensor(f"{q}{i}", i, quantity=q) for q in QUANTITIES for i in (1, 3)]
LOADS = [Force("f", 4, direction="-x"), BaseAcceleration("ground")]


def four_masses(grounded="first", **terms):
    return Chain([1, 2, 3, 2], 900, 1.5, grounded=grounded, lengths=3, **terms)


def test_the_cubic_chain_meets_the_reference_values():
    assert chain_case(10, duration=0.13).states[128, 0] == pytest.approx(0.011992122, abs=1e-9)
    case = chain_case(100, noise=0)
    assert case.states[128, 0] == pytest.approx(0.1696283925, abs=1e-10)
    assert case.states[1024, 0] == pytest.approx(0.11270284, abs=1e-8)
    histories = case.states[:, 0], case.readings[:, 0], case.readings[:, -1]
    assert np.sqrt(np.mean(np.square(histories), axis=1)) == pytest.approx(
        [0.129, 7211, 6.35], 4e-3
    )
    chain = case.system.chain
    wall = chain.spring_forces(case.states[:, ::2], case.states[:, 1::2])[:, -1]
    assert case.readings @ chain.masses - wall == pytest.approx(case.truth[:, 0], abs=1e-6)


def test_a_free_duffing_oscillator_follows_its_elliptic_function():
    system = NonlinearSystem(Chain([1.0], 4.0, cubic_stiffnesses=12.0), [], [], 10)
    states = system.simulate(np.zeros((200, 0)), initial_state=[1, 0])[1]
    assert states[:, 0] == pytest.approx(ellipj(4 * np.arange(200) / 10, 12 / 32)[1], abs=1e-8)


@pytest.mark.parametrize("hold", ["foh", "zoh"])
@pytest.mark.parametrize("grounded", GROUNDINGS)
def test_a_linear_chain_responds_as_its_state_space(grounded, hold):
    chain, u = four_masses(grounded), np.random.default_rng(0).standard_normal((60, 2))
    exact = response(state_space(chain, SENSORS, LOADS, 50, hold), u)
    system = NonlinearSystem(chain, SENSORS, LOADS, 50, hold)
    size = np.abs(exact).max(axis=0)
    assert system.simulate(u)[0] / size == pytest.approx(exact / size, abs=1e-9)
    if hold == "zoh":
        assert response(system.at_rest, u) / size == pytest.approx(exact / size, abs=1e-5)


def test_a_law_with_a_gap_agrees_with_an_independent_integrator():
    law = SpringLaw.from_expression(500 * sympy.Max(E - 0.01, 0) + sympy.tanh(5 * R), E, R)
    system = NonlinearSystem(Chain([2.0], 50.0, laws=law), [], [Force("f", 1)], 100)

    def rate(t, z):
        spring = 50 * z[0] + 500 * max(z[0] - 0.01, 0) + np.tanh(5 * z[1])
        return z[1], (3 * np.sin(9 * t) - spring) / 2

    peer = solve_ivp(rate, (0, 1), [0, 0], "DOP853", np.arange(100) / 100, rtol=1e-11, atol=1e-13)
    assert peer.y[0].max() > 0.02
    assert system.simulate(lambda t: 3 * np.sin(9 * t), 100)[1] == pytest.approx(peer.y.T, abs=1e-8)


@given(st.sampled_from(sorted(GROUNDINGS)), st.integers(0, 1000))
def test_the_jacobian_is_the_slope_of_the_readings(grounded, seed):
    chain = four_masses(grounded, cubic_stiffnesses=400, cubic_dampings=2)
    system = NonlinearSystem(chain, SENSORS, LOADS, 50)
    x, dx = np.random.default_rng(seed).standard_normal((2, 8))
    change = np.diff(system.outputs([x - 1e-6 * dx, x + 1e-6 * dx], np.ones((2, 2))), axis=0)[0]
    assert system.output_jacobian(x) @ dx == pytest.approx(change / 2e-6, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("rate", [8, 256, 1024, 1e5])
def test_the_banded_transition_equals_the_matrix_exponential(rate):
    chain = graded_chain(30)
    slopes = np.random.default_rng(0).uniform(1, 3, (2, 30)) * [
        chain.stiffnesses,
        100 * chain.dampings,
    ]
    row = NonlinearSystem(chain, [], [Force("f", 1)], rate)._row
    A, B, B1 = discretise(row, slopes, 1 / rate, 60)
    AB, ramp = PlainChain(chain).discretised(slopes, 1 / rate)
    order = np.arange(60).reshape(2, 30).T.ravel()
    for ours, exact in ((A, AB[order][:, order]), (B[0], AB[order, -1]), (B1[0], ramp[order])):
        for v in range(2):
            assert np.abs(ours - exact)[v::2].max() < 1e-5 * np.abs(exact[v::2]).max()


def test_a_spring_that_gives_way_is_reported_with_the_time():
    system = NonlinearSystem(Chain([1.0], 1.0, cubic_stiffnesses=-1.0), [], [Force("f", 1)], 10)
    with pytest.raises(EstimationError, match=r"unbounded \d\.\d s"):
        system.simulate(np.ones(200))


def test_dry_friction_sticks_and_the_simulation_says_that_it_did_not_converge():
    chain = Chain([1.0], 1.0, laws=SpringLaw.from_expression(sympy.sign(R), rate=R))
    with raises_warning("simulation-not-converged"):
        states = NonlinearSystem(chain, [], [Force("f", 1)], 10).simulate(np.full(20, 0.5))[1]
    assert np.abs(states).max() < 1e-4


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda s: NonlinearSystem(s.at_rest, [], [], 50), "Only a Chain"),
        (lambda s: NonlinearSystem(s.chain, [], [], 50, "euler"), '"foh" or "zoh"'),
        (lambda s: NonlinearSystem(s.chain, [Accelerometer("a", 5)], [], 50), "from 1 to 4"),
        (lambda s: s.simulate(np.ones((9, 3))), r"\(samples, 2\)"),
        (lambda s: s.simulate(np.sin), "number of samples"),
        (lambda s: s.simulate(np.ones((9, 2)), initial_state=[0]), r"\(1, 8\)"),
        (lambda s: s.outputs(np.ones((3, 8)), np.ones((2, 2))), r"\(3, 2\)"),
    ],
)
def test_faults_are_named(use, message):
    with pytest.raises(InputError, match=message):
        use(NonlinearSystem(four_masses(), SENSORS, LOADS, 50))


@pytest.mark.parametrize(
    "linearise",
    [
        lambda chain, *layout: skf.state_space(chain, *layout, 100),
        lambda chain, *layout: skf.check_layout(chain, *layout, 100),
        lambda chain, *_: skf.modal_model(chain),
    ],
)
def test_whatever_leaves_out_the_non_linear_springs_says_so(linearise):
    layout = [skf.Accelerometer("a", 2)], [skf.Force("f", 2)]
    for cubic, expected in ((0.0, []), (1e3, ["model-linearised"])):
        with collected_warnings() as raised:
            linearise(skf.Chain([1.0, 2.0], 400.0, 2.0, cubic_stiffnesses=cubic), *layout)
        assert [found.code for found in raised] == expected
