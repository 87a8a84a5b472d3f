import dataclasses

import numpy as np
import pytest
import sympy
from hypothesis import given, strategies as st

from structkf.channels import Accelerometer, BaseAcceleration, Force, Moment, Sensor, StrainGauge
from structkf.errors import InputError
from structkf.fem.chain.chain import GROUNDINGS, Chain
from structkf.fem.chain.spring_law import SpringLaw
from structkf.io.store import load, save
from structkf.modal.frequency_response import frequency_response
from structkf.modal.reduction import modal_model

E, R = sympy.symbols("e r")
MODE = np.arange(1, 8)


@pytest.mark.parametrize(
    ("grounded", "phase"),
    [
        ("first", (2 * MODE - 1) / 30),
        ("last", (2 * MODE - 1) / 30),
        ("both", MODE / 16),
        ("none", (MODE - 1) / 14),
    ],
)
def test_uniform_chains_have_the_closed_form_frequencies(grounded, phase):
    model = modal_model(Chain([2.0] * 7, 800.0, grounded=grounded))
    assert model.angular_frequencies == pytest.approx(40 * np.sin(np.pi * phase), abs=1e-6)


def test_the_first_spring_is_grounded_by_default():
    assert Chain([1, 1], [3, 5]).stiffness.toarray().tolist() == [[8, -5], [-5, 5]]
    last = Chain([1, 1], [3, 5], grounded="last")
    assert last.stiffness.toarray().tolist() == [[3, -3], [-3, 8]]


def test_a_steady_base_acceleration_strains_each_storey_by_the_weight_above_it():
    frame = Chain([3.0, 2.0, 1.0], [600.0, 500.0, 400.0], 1.0, lengths=[4.0, 3.0, 3.0])
    sensors = [*(StrainGauge(f"s{i}", i) for i in (1, 2, 3)), Accelerometer("a", 3)]
    H = frequency_response(modal_model(frame), sensors, [BaseAcceleration("ground")], [0.0])
    assert H[0, :, 0] == pytest.approx([-6 / 600 / 4, -3 / 500 / 3, -1 / 400 / 3, 1])


@given(st.sampled_from(sorted(GROUNDINGS)), st.integers(0, 1000))
def test_secants_give_the_forces_and_tangents_their_change(grounded, seed):
    law = SpringLaw.from_expression(4 * sympy.tanh(R) * (1 + E**2), E, R, springs=[1, 3])
    chain = Chain(
        [1, 2, 3, 4], 9, 2, cubic_stiffnesses=5, cubic_dampings=3, laws=law, grounded=grounded
    )
    x, v, dx, dv = np.random.default_rng(seed).standard_normal((4, 4))

    def internal(step):
        return chain.drift_rows.T @ chain.spring_forces(x + step * dx, v + step * dv)

    K, C = chain.secant_matrices(x, v)
    assert K @ x + C @ v == pytest.approx(internal(0))
    K, C = chain.tangent_matrices(x, v)
    assert K @ dx + C @ dv == pytest.approx((internal(1e-6) - internal(-1e-6)) / 2e-6, abs=1e-5)


@pytest.mark.parametrize(
    "force",
    [
        E**3 + R * abs(R) + E**5 / 7,
        sympy.sin(E) * sympy.cos(R) + sympy.tan(E / 4) + sympy.atan(R),
        sympy.sinh(E) * sympy.cosh(R) + sympy.exp(E) - 1 + sympy.log(1 + R**2),
        sympy.Max(E - 0.3, 0) + sympy.Min(E + 0.3, 0) + sympy.Heaviside(E - 0.1) * R,
        sympy.Piecewise((E, (E > -0.2) & (E <= 0.5)), (R, (R < 0) | (E >= 1)), (2 * E, True)),
        sympy.sign(R) * R**2 + E / sympy.sqrt(1 + E**2),
    ],
)
def test_a_compiled_law_equals_sympy_and_its_slopes_equal_differences(force):
    springs = Chain([1.0], 0.0, laws=[SpringLaw.from_expression(force, E, R)]).springs
    e, r = np.random.default_rng(0).standard_normal((2, 20, 1))
    exact = [float(force.subs({E: a, R: b})) for a, b in zip(e[:, 0], r[:, 0], strict=True)]
    assert springs.forces(e, r)[:, 0] == pytest.approx(exact)
    for slope, (de, dr) in zip(springs.slopes(e, r), 1e-6 * np.eye(2), strict=True):
        change = springs.forces(e + de, r + dr) - springs.forces(e - de, r - dr)
        assert slope == pytest.approx(change / 2e-6, abs=1e-6)


def test_the_slope_of_a_law_at_rest_joins_the_matrices():
    chain = Chain([1.0], 3.0, laws=SpringLaw.from_expression(2 * sympy.tanh(5 * E) + 7 * R, E, R))
    assert (chain.stiffness[0, 0], chain.damping[0, 0], chain.linear) == (13, 7, False)
    assert Chain([1.0], 3.0, laws=SpringLaw.from_expression(2 * E, E)).linear


def test_a_law_is_rebuilt_from_its_plain_fields():
    law = SpringLaw.from_expression(E**3, E, springs=[2])
    assert law.force == ("pow", ("drift",), 3.0)
    assert SpringLaw(**dataclasses.asdict(law)) == law


def test_a_chain_with_laws_is_saved_and_loaded(tmp_path):
    law = SpringLaw.from_expression(sympy.Piecewise((E**2, E > 0), (0, True)), E, springs=[2])
    save(Chain([1, 2], 3, cubic_dampings=4, laws=law), tmp_path / "chain.h5")
    assert load(tmp_path / "chain.h5").spring_forces([1, 3], [1, 1]) == pytest.approx([7, 10])


def lawful(force, **options):
    return Chain([1.0], 1.0, laws=SpringLaw.from_expression(force, E, R, **options))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Chain([1, 0], 1), "positive"),
        (lambda: Chain([1, 1], [1, 1, 1]), "have 2 springs, but there are 3 stiffnesses"),
        (lambda: Chain([1, 1], -1), "negative"),
        (lambda: Chain([1, 1], 1, grounded="frist"), 'Did you mean "first"'),
        (lambda: Chain([1, 1], 1).sensor_row(Accelerometer("a", 0)), "from 1 to 2"),
        (lambda: Chain([1, 1], 1).load_vector(Force("f", 1.5)), "from 1 to 2"),
        (lambda: Chain([1, 1], 1).load_vector(Moment("m", 1)), "no rotation"),
        (lambda: Chain([1], 1).sensor_row(Sensor("s", 1, quantity="stress")), "no stress"),
        (lambda: lawful("e**3"), "never parsed"),
        (lambda: lawful(sympy.Symbol("k") * E), "symbols k"),
        (lambda: lawful(sympy.gamma(E)), "cannot use gamma"),
        (lambda: lawful(E + 1), "force at rest"),
        (lambda: lawful(-2 * E), "stable equilibrium"),
        (lambda: lawful(E, springs=[2]), "names spring 2"),
        (lambda: SpringLaw(force=("open", 1), stiffness=0, damping=0), "no part"),
    ],
)
def test_faults_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
