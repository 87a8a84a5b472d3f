"""The truth and the scores that judge estimates on structures as built."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import lsim

import structkf as skf
from benchmarks.cases.as_built import laboratory, simulated
from benchmarks.cases.as_built.faults import FAULTS
from benchmarks.cases.as_built.ritz import CLAMPED, FREE, PINNED, Body, Rib, modes_of
from benchmarks.cases.as_built.scoring import score
from benchmarks.cases.as_built.signals import FINE_TIME, TIME, Channel, Hit, accelerations, sampled

SQUARE = Body((0.4, 0.4), 3e-3, simulated.ALUMINIUM, (PINNED,) * 4)
BEAM = Body((0.8, 0.04), 6e-3, simulated.STEEL, (PINNED, PINNED))
SETTLED = slice(100, None)  # the samples after a filter's start


def parameters_of(body):
    """The frequency parameters, omega a^2 sqrt(rho h / D)."""
    return modes_of(body).omega * body.size[0] ** 2 * np.sqrt(body.surface_density / body.rigidity)


def test_pinned_plate_has_all_the_modes_of_the_closed_form():
    m, n = np.mgrid[1:30, 1:30]
    exact = np.sort(np.pi**2 * (m**2 + n**2), axis=None)[:150]
    assert parameters_of(SQUARE) == pytest.approx(exact, rel=1e-3)
    mass = SQUARE.surface_density * 0.4**2
    shape = 2 / np.sqrt(mass) * np.sin(np.pi / 4) * np.sin(np.pi * 3 / 8)
    assert abs(modes_of(SQUARE).at([(0.1, 0.15)])[0, 0]) == pytest.approx(shape)


@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        ((CLAMPED,) * 4, [35.985, 73.394, 73.394, 108.217, 131.581, 132.205]),
        ((1e6,) * 4, [35.985, 73.394, 73.394, 108.217, 131.581, 132.205]),
        ((FREE,) * 4, [0, 0, 0, 13.468, 19.596, 24.270, 34.801, 34.801, 61.093]),
        ((FREE, FREE, CLAMPED, FREE), [3.471, 8.506, 21.284, 27.199, 30.955, 54.184]),
    ],
)
def test_square_plates_have_their_published_frequencies(edges, expected):
    found = parameters_of(replace(SQUARE, edges=edges))
    assert found[: len(expected)] == pytest.approx(expected, abs=2e-3)


def test_soft_clamp_gives_the_root_of_the_frequency_equation():
    def equation(b, stiffness=5.0):
        rigid = 1 + np.cos(b) * np.cosh(b)
        return stiffness * rigid - b * (np.sin(b) * np.cosh(b) - np.cos(b) * np.sinh(b))

    roots = [brentq(equation, *span) ** 2 for span in ((0.1, 1.9), (3.9, 4.7), (7, 7.9))]
    assert parameters_of(replace(BEAM, edges=(5.0, FREE)))[:3] == pytest.approx(roots, rel=1e-6)


# Rayleigh's quotient on the shape sin(pi x / a) sin(pi y / b) gives the relative change of omega^2.
@pytest.mark.parametrize(
    ("fault", "change"),
    [
        ({"masses": (((0.2, 0.2), 1e-4),)}, -4e-4 / (8.1 * 0.16)),
        ({"rib": Rib(0.2, (0, 0.4), 1e-3, 1e-4)}, 1e-3 / 2 - 2e-4),
        ({"taper": (0, 1e-3)}, 1e-3 * (2 - 6 * 0.3) / np.pi**2),
        (
            {"edges": (1e-3, PINNED, PINNED, PINNED), "uneven": 1.5},
            1e-3 / (2 * np.pi**2) * np.sinh(1.5) / 1.5 * np.pi**2 / (np.pi**2 + 1.5**2),
        ),
    ],
)
def test_small_faults_shift_the_first_mode_as_rayleigh_predicts(fault, change):
    ratio = parameters_of(replace(SQUARE, **fault))[0] / (2 * np.pi**2)
    assert ratio**2 - 1 == pytest.approx(change, rel=0.01)


def test_suspended_beam_bounces_at_the_stated_frequency():
    omega = modes_of(replace(BEAM, edges=(FREE, FREE), suspension=7.0)).omega
    assert omega[:2] == pytest.approx(2 * np.pi * 7.0)


def test_plate_with_a_hole_agrees_with_finite_elements_on_the_example_mesh():
    body = simulated.HOLED_PLATE
    expected = simulated.drawn(body).frequencies[:10]
    assert modes_of(body).omega[:10] / (2 * np.pi) == pytest.approx(expected, rel=1e-3)


def test_accelerations_equal_those_of_a_general_integrator():
    time = FINE_TIME[:1000]
    force = Hit(50, 1e-3, 1e-3, 1.5, 0.8)(time)
    found = accelerations([0, 9000], [0, 0.02], np.array([[0.5, 2.0]]), force)[:, 0]
    _, elastic, _ = lsim(([1, 0, 0], [1, 2 * 0.02 * 9000, 9000**2]), force, time)
    assert found == pytest.approx(0.5 * force + 2 * elastic, abs=1e-6)


def test_sampling_delays_a_tone_in_the_band_and_removes_one_above_it():
    wanted, alias = (np.sin(2 * np.pi * f * FINE_TIME) for f in (3000, 4300))
    expected = np.sin(2 * np.pi * 3000 * (TIME - 0.237e-3))
    assert sampled(wanted + alias, 0.237e-3)[SETTLED][:-5] == pytest.approx(
        expected[SETTLED][:-5], abs=1e-3
    )


def test_high_pass_lets_a_step_decay_with_its_time_constant():
    reading = Channel(gain=1.1, high_pass=3.0).read(np.ones_like(FINE_TIME), onset=0.0)
    assert reading[SETTLED] == pytest.approx(1.1 * np.exp(-6 * np.pi * TIME[SETTLED]), rel=1e-3)


@pytest.mark.parametrize("fault", sorted(set(FAULTS) - {"suspension", "uneven-edge"}))
def test_each_fault_changes_the_record_and_keeps_the_place(fault):
    drawn, built = simulated.beam(0, ()), simulated.beam(0, [fault])
    change = np.linalg.norm(built.record.values - drawn.record.values)
    assert change > 0.01 * np.linalg.norm(drawn.record.values)
    assert built.place == drawn.place


def test_random_structures_are_finite_and_repeatable():
    for seed in range(3):
        first, second = (simulated.random_structure(seed).record.values for _ in range(2))
        assert np.isfinite(first).all()
        assert np.array_equal(first, second)


def result_of(case, scale, std, point, warnings=()):
    force = SimpleNamespace(
        time=case.record.time,
        values=scale * case.force,
        std=np.full_like(case.force, std * abs(case.peak)),
        peak=scale * case.peak,
        peak_std=std * abs(case.peak),
        location=SimpleNamespace(point=point, covariance=[[1e-6]]),
    )
    return SimpleNamespace(forces=[force], warnings=warnings)


def test_only_a_wrong_and_confident_result_without_a_warning_is_silently_wrong():
    case = replace(simulated.beam(0, ()), place=(0.2,), images=((0.6,),))
    right = score(case, result_of(case, 1.02, 0.02, (0.6015,)))
    assert (right.distance, right.peak, right.error) == pytest.approx((1.5e-3, 0.02, 0.02))
    assert (right.good, right.in_ellipse, right.band, right.silently_wrong) == (True, 1, 1, False)
    wrong = score(case, result_of(case, 1.4, 0.01, (0.2022,)))
    assert (wrong.good, wrong.in_ellipse, wrong.silently_wrong) == (False, 0, True)
    assert not score(case, result_of(case, 1.4, 0.3, (0.2,))).silently_wrong
    assert not score(case, result_of(case, 1.4, 0.01, (0.2,), ["Doubtful."])).silently_wrong
    assert score(case, SimpleNamespace(forces=[], warnings=())).silently_wrong


@pytest.mark.shared_data
def test_free_plate_starts_to_move_as_its_model_predicts(shared_data):
    """A wrong sign, gain, delay or grid would spoil the first 3 ms after a hit."""
    misfits = []
    for index in range(len(laboratory.FREE_PLATE_HITS)):
        case = laboratory.free_plate(shared_data, index, known=True)
        s = 100 + 2j * np.pi * np.fft.rfftfreq(case.record.samples, case.record.step)[:, None]
        omega, window = 2 * np.pi * case.model.frequencies, np.exp(-100 * case.record.time)
        here, there = case.model.sensor_shapes([*case.sensors, skf.VelocitySensor("p", case.place)])
        mobility = s / (s**2 + 0.01 * omega * s + omega**2) @ (here * there)
        predicted = np.fft.irfft(mobility * np.fft.rfft(case.force * window)) / window
        early = slice(case.force.argmax() + 20)
        measured = case.record.values[early, 0]
        misfits.append(np.linalg.norm(predicted[early] - measured) / np.linalg.norm(measured))
    assert np.median(misfits) < 0.5


@pytest.mark.shared_data
def test_raw_free_plate_record_holds_the_same_impulse_5_ms_sooner(shared_data):
    raw, short = (laboratory.free_plate(shared_data, 0, raw=raw) for raw in (True, False))
    impulses = [
        c.force[c.record.time < end].sum() * c.record.step
        for c, end in ((raw, 0.005), (short, 0.01))
    ]
    assert impulses[0] == pytest.approx(impulses[1], rel=0.01)
    times = [case.record.time[case.force.argmax()] for case in (raw, short)]
    assert times[1] - times[0] == pytest.approx(5e-3, abs=short.record.step)
