import json
import re
from dataclasses import fields, replace

import numpy as np
import pytest
from scipy.linalg import eigh

from benchmarks.cases.analytic import hammer, pinned_beam, pinned_plate
from structkf.channels import Accelerometer, DisplacementSensor, Force, Sensor, StrainGauge
from structkf.errors import InputError
from structkf.estimation.named.filter_setup import build_filter
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.section import Section
from structkf.fem.chain.chain import Chain
from structkf.fem.material import STEEL
from structkf.modal.measured import MeasuredModel, Transfer
from structkf.modal.reduction import modal_model
from structkf.placement.checks.check import check_layout
from structkf.statespace.alpha import GeneralizedAlpha
from structkf.statespace.build import state_space
from structkf.statespace.holds import zero_order_hold
from structkf.statespace.response import response
from structkf.statespace.system import ContinuousSystem, StateSpace
from tests.placement.checks.test_zeros import in_wild_units

BEAM, SHORT = pinned_beam(), pinned_beam(6)
NINE = [0.35, 0.65, 0.90, 1.25, 1.55, 1.85, 2.15, 2.45, 2.75]
A, V, D, ALPHA = "acceleration", "velocity", "displacement", "generalized-alpha"


def sensors_at(points, *quantities):
    quantities = quantities or [A]
    return [Sensor(f"{q}{i}", x, quantity=q) for q in quantities for i, x in enumerate(points)]


def forces_at(points):
    return [Force(f"f{i}", x) for i, x in enumerate(points)]


def verdicts(check):
    names = ("observable", "controllable", "directly_invertible", "unique", "stability", "drifts")
    return {name: getattr(check, name) for name in (*names, "delay")}


def finding(check, code):
    (found,) = [f for f in check.findings if f.code == code]
    return found


def advised_point(found):
    place = re.search(r"near (?:x = )?\(?([-\d., e]+?)\)? m", found.remedy)
    return [float(x) for x in place[1].split(",")]


# Aucejo 2019, with n = 9 or 14 collocated pairs. Zeros at +1 and -1 are (a, b) for a n + b.
@pytest.mark.parametrize("points", [NINE, np.linspace(0.35, 2.75, 14)], ids=["9", "14"])
@pytest.mark.parametrize(
    ("scheme", "quantities", "direct", "at_one", "at_minus_one", "stability"),
    [
        (ALPHA, [A], True, 2, (0, 53), "marginal"),
        (ALPHA, [V], True, 1, (1, 53), "marginal"),
        (ALPHA, [D], True, 0, (2, 53), "marginal"),
        (ALPHA, [A, D], True, 0, (0, 53), "marginal"),
        ("zoh", [A], True, 1, (0, 0), "marginal"),
        ("zoh", [V], False, 1, (0, 0), "marginal"),
        ("zoh", [D], False, 0, (0, 0), "stable"),
        ("zoh", [A, D], True, 0, (0, 0), "stable"),
    ],
)
def test_collocated_beam_verdicts(
    points, scheme, quantities, direct, at_one, at_minus_one, stability
):
    n, sensors = len(points), sensors_at(points, *quantities)
    check = check_layout(BEAM, sensors, forces_at(points), 1e4, discretization=scheme)
    assert check.observable
    assert check.controllable
    assert (check.directly_invertible, check.stability) == (direct, stability)
    assert (check.zeros == 1).sum() == at_one * n
    assert (check.zeros == -1).sum() == at_minus_one[0] * n + at_minus_one[1]
    assert check.drifts == (at_one > 0)
    assert check.unique == (scheme == "zoh" and len(quantities) == 2)


@pytest.mark.parametrize("scheme", ["zoh", ALPHA])
@pytest.mark.parametrize("quantities", [[A], [V], [D], [A, D]])
def test_a_bare_system_in_wild_units_gets_the_models_verdict(scheme, quantities):
    layout = (pinned_beam(20), sensors_at(NINE[:3], *quantities), forces_at(NINE[:3]), 1e4)
    system = state_space(*layout, scheme)
    wild = replace(in_wild_units(system, np.random.default_rng(1)), shift=system.shift)
    assert verdicts(check_layout(wild)) == verdicts(check_layout(*layout, discretization=scheme))


def test_the_default_is_the_physical_verdict_even_with_a_static_correction():
    model = modal_model(steel_beam(), count=8, damping=0.01, static_correction=True)
    check = check_layout(model, [DisplacementSensor("d", 1.1)], [Force("f", 1.1)], 1e3)
    assert (check.directly_invertible, check.delay, check.stability) == (False, 1, "stable")
    assert "mvu" in check.estimators
    assert "gdf" in check.unsupported


def test_displacement_zeros_and_numerical_damping():
    layout = (BEAM, sensors_at(NINE, D), forces_at(NINE), 1e4)
    assert np.abs(check_layout(*layout).zeros).max() == pytest.approx(0.99982, abs=1e-5)
    damped = GeneralizedAlpha.with_spectral_radius(0.9)
    assert check_layout(*layout, discretization=damped).stability == "stable"


def test_a_sensor_off_its_force_is_unstable_until_the_remedy_is_taken():
    sensors = sensors_at([1.05 if x == 0.9 else x for x in NINE])
    check = check_layout(BEAM, sensors, forces_at(NINE), 1e4, discretization=ALPHA)
    assert check.stability == "unstable"
    assert abs(check.zeros[0]) == pytest.approx(1.36, abs=0.005)
    assert {"gdf", "mvu"} <= check.unsupported.keys()
    assert 'x = 0.9 m ("f2")' in finding(check, "inverse-unstable").remedy
    mended = [*sensors, Accelerometer("new", 0.9)]
    assert check_layout(BEAM, mended, forces_at(NINE), 1e4).stability == "marginal"


def test_too_few_sensors_is_a_problem():
    check = check_layout(BEAM, sensors_at(NINE[::2]), forces_at(NINE), 1e4, discretization=ALPHA)
    assert (check.invertible, check.directly_invertible, check.unique) == (False, False, False)
    assert (check.stability, check.estimators) == ("marginal", ("auto",))
    assert check.findings[0].severity == "problem"
    assert "at least 9 sensors" in check.findings[0].remedy


def two_storeys(rows, floors):
    """Niu and Fritzen's frame. A row is a quantity's letter and a floor."""
    M, K = np.diag([4.5, 4.0]), 4000 * np.array([[2.0, -1], [-1, 1]])
    squares, Phi = eigh(K, M)
    W, Z, O = np.diag(squares), np.diag(0.01 * np.sqrt(squares)), np.zeros((2, 2))
    C = {
        "a": np.hstack([-Phi @ W, -Phi @ Z]),
        "v": np.hstack([O, Phi]),
        "s": np.hstack([0.04 * np.array([[1, 0], [-1, 1]]) @ Phi, O]),
    }
    rows = [(row[0], int(row[1]) - 1) for row in rows.split()]
    continuous = ContinuousSystem(
        np.block([[O, np.eye(2)], [-W, -Z]]),
        np.vstack([O, Phi.T])[:, floors],
        np.array([C[q][i] for q, i in rows]),
        np.array([(Phi @ Phi.T)[i, floors] * (q == "a") for q, i in rows]),
    )
    kinds = {"a": (A, 5e-3), "v": (V, 1e-6), "s": ("strain", 1e-13)}
    sensors = [
        Sensor(f"y{k}", quantity=kinds[q][0], noise=kinds[q][1] ** 0.5)
        for k, (q, _) in enumerate(rows)
    ]
    return replace(zero_order_hold(continuous, 0.01), sensors=sensors)


@pytest.mark.parametrize(
    ("rows", "floors", "niu_a", "drifts"),
    [
        ("a1 a2 s1 s2", [0, 1], True, False),
        ("a1 a2", [0, 1], False, True),
        ("a1 a2 s1", [0, 1], False, True),
        ("a1 a1 a2 a2", [0, 1], True, True),
        ("a1 a2 v1 v2", [0, 1], True, True),
        ("a2 s1", [1], False, False),
        ("a1 a2", [1], False, True),
    ],
)
def test_the_seven_two_storey_layouts(rows, floors, niu_a, drifts):
    system = two_storeys(rows, floors)
    for given in (system, in_wild_units(system, np.random.default_rng(0))):
        check = check_layout(given)
        niu = [met for name, met in check.conditions.items() if name.startswith("Niu")]
        assert niu == [niu_a, True, True, True]
        assert (check.drifts, check.stability) == (drifts, "marginal" if drifts else "stable")


def test_the_advised_strain_gauge_stops_the_drift():
    sensors, forces = sensors_at([1.2]), forces_at([1.2])
    drift = finding(check_layout(BEAM, sensors, forces, 1e4), "static-force-unobservable")
    assert advised_point(drift) == pytest.approx([1.2], abs=0.02)  # the largest bending moment
    gauge = StrainGauge("s", advised_point(drift))
    assert not check_layout(BEAM, [*sensors, gauge], forces, 1e4).drifts


def test_modes_with_a_node_at_the_sensor_or_the_force_are_named():
    layout = (SHORT, sensors_at([1.5]), forces_at([1.0]), 1e3)
    for check in (check_layout(state_space(*layout, "zoh")), check_layout(*layout)):
        assert (check.missed_modes, check.undriven_modes) == ((2, 4, 6), (3, 6))
    sensors = sensors_at([1.5, advised_point(finding(check, "modes-missed"))])
    assert check_layout(SHORT, sensors, forces_at([1.0]), 1e3).observable
    assert check_layout(SHORT, sensors_at([1.505]), forces_at([1.1]), 1e3).weak_modes == (2, 4, 6)


def test_modes_of_one_frequency_need_two_sensors():
    square, force = pinned_plate(4, size=(0.4, 0.4)), forces_at([(0.11, 0.07)])
    points = [(0.13, 0.29), (0.31, 0.33)]
    assert np.abs(square.sensor_shapes(sensors_at(points[:1]))).min() > 0.5
    for count, missed in ((1, (2, 3)), (2, ())):
        layout = (square, sensors_at(points[:count]), force, 8192)
        assert check_layout(*layout).missed_modes == missed
        assert check_layout(state_space(*layout, "zoh")).observable == (not missed)
    # On a diagonal both sensors read the same mix of the pair.
    assert not check_layout(square, sensors_at([(0.1, 0.1), (0.25, 0.25)]), force, 8192).observable


def test_damping_that_couples_modes_reveals_one_with_a_node_at_the_sensor():
    model = pinned_beam(2)
    dashpot = model.shapes_at([[0.7]])
    coupled = replace(model, damping_matrix=model.damping_matrix + 20 * dashpot.T @ dashpot)
    layout = (sensors_at([1.5]), forces_at([1.1]), 100)
    assert not check_layout(model, *layout).observable
    assert check_layout(coupled, *layout).observable
    assert check_layout(state_space(coupled, *layout)).observable


def test_round_off_on_a_support_is_not_taken_for_signal():
    check = check_layout(BEAM, sensors_at([3.0]), forces_at([1.1]), 1e4)
    assert (check.invertible, len(check.missed_modes)) == (False, 53)
    assert finding(check, "sensor-on-support")


def steel_beam(supports=("pinned", "pinned")):
    return Beam(3.0, Section(1060e-6, 171e-12), STEEL, supports=supports)


def test_a_free_body_shows_a_steady_force_but_not_its_position():
    model = modal_model(steel_beam(("free", "free")), count=6, damping=0.01)
    check = check_layout(model, sensors_at([0.4, 1.1]), forces_at([1.1]), 500)
    assert (check.missed_modes, check.drifts) == ((1, 2), False)
    assert finding(check, "rigid-motion-unobservable").severity == "note"
    assert check_layout(model, sensors_at([0.4, 1.1], A, D), forces_at([1.1]), 500).observable


def test_a_sensor_away_from_the_load_of_a_chain_sees_it_a_sample_late():
    chain, force = Chain([2.0] * 4, [1e4] * 4, [3.0] * 4), forces_at([2])
    assert check_layout(chain, sensors_at([2]), force, 200).delay == 0
    apart = check_layout(chain, sensors_at([3]), force, 200)
    assert apart.delay == 1
    assert "mass 2" in finding(apart, "load-delayed").remedy


def test_predicted_shares_do_not_depend_on_the_units_of_a_bare_system():
    system = replace(two_storeys("a1 a2 s1 s2", [0, 1]), sensors=())
    wild = in_wild_units(system, np.random.default_rng(0), decades=6)
    expected = check_layout(system).errors.relative_force_error
    assert check_layout(wild).errors.relative_force_error == pytest.approx(expected)


@pytest.mark.parametrize("quantities", [[A, D], [D]])
def test_the_filters_named_as_supported_recover_a_hit(quantities):
    layout = (
        pinned_beam(2, damping=0.05),
        sensors_at([0.7, 1.9], *quantities),
        forces_at([1.1]),
        100,
    )
    force = hammer(np.arange(200) / 100, start=0.2, rise=0.3)
    check = check_layout(*layout)
    unbiased = {"gdf", "mvu", "mkf-ui"}
    assert unbiased & {*check.estimators} == (unbiased if A in quantities else {"mvu"})
    readings = response(state_space(*layout, "zoh"), force)
    for name in unbiased & {*check.estimators}:
        found = build_filter(name, *layout, "zoh", measurement_variance=1e-8).run(readings)
        assert found.forces[:190, 0] == pytest.approx(force[:190], abs=0.15)
    for name in unbiased & check.unsupported.keys():
        with pytest.raises(InputError):
            build_filter(name, *layout, "zoh", measurement_variance=1e-8).run(readings)


def test_mkf_ui_needs_an_accelerometer_for_each_mode():
    for count, supported in ((5, False), (6, True)):
        check = check_layout(SHORT, sensors_at(NINE[:count]), forces_at([0.9]), 1e3)
        assert ("mkf-ui" in check.estimators) == supported


def test_sensors_on_a_line_of_symmetry_cannot_locate_until_one_is_added():
    plate, sensors = pinned_plate(), sensors_at([(0.1, 0.18), (0.3, 0.18), (0.37, 0.18)])
    check = check_layout(plate, sensors, [], 8192)
    mirror = finding(check, "place-ambiguous")
    assert (mirror.severity, check.errors.ambiguous_share > 0.7) == ("problem", True)
    mended = check_layout(plate, [*sensors, Accelerometer("new", advised_point(mirror))], [], 8192)
    assert mended.errors.ambiguous_share == 0
    assert mended.errors.location_std < check.errors.location_std / 10


def test_a_measured_model_of_accelerometers_drifts_whatever_its_fit_says():
    poles, residues = np.array([0.9 + 0.3j]), np.array([[0.1 + 0.2j], [0.3 - 0.1j]])
    transfer = Transfer(poles, residues, np.array([1.0, 0.2]), np.zeros(2), (5.0, 300.0))
    model = MeasuredModel([Accelerometer("a"), Accelerometer("b")], [Force("f")], [transfer], 1e-3)
    check = check_layout(model)
    assert (check.directly_invertible, check.drifts, check.errors.bandwidth) == (True, True, 300)
    assert check.frequencies == pytest.approx(model.frequencies)


def test_the_verdict_is_strict_json_and_rebuilds_from_its_fields():
    check = check_layout(SHORT, sensors_at([1.1], V), forces_at([1.1]), 1e3)
    data = json.loads(json.dumps(check.as_dict(), allow_nan=False))
    assert [complex(*z) for z in data["zeros"]] == check.zeros.tolist()
    assert (data["directly_invertible"], data["condition_number"]) == (False, None)
    assert all(found["remedy"] for found in data["findings"])
    again = type(check)(**{part.name: getattr(check, part.name) for part in fields(check)})
    assert str(again) == str(check)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sensors": []}, "no sensors"),
        ({"bandwidth": 900}, "at least 1800 Hz"),
        ({"force_rms": [1, 2]}, "one for each load"),
        ({"snr": "loud"}, "snr"),
        ({"discretization": "zho"}, "no discretization"),
        ({"model": StateSpace([[0.5]], [[1]], [[1]], [[0]])}, "Pass it alone"),
    ],
)
def test_bad_requests_are_refused(options, words):
    request = {"model": SHORT, "sensors": sensors_at([1.1]), "loads": forces_at([1.1])}
    with pytest.raises(InputError, match=words):
        check_layout(**request | options, sample_rate=1e3)
