"""Truth is simulated in time from more modes on a finer grid, with detuned frequencies."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from benchmarks.cases.analytic import hammer, pinned_beam, pinned_plate
from benchmarks.cases.plate import SENSORS, detuned, trial
from structkf.channels import Accelerometer, DisplacementSensor, Force, StrainGauge, VelocitySensor
from structkf.errors import InputError
from structkf.estimation.locating import locate
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.section import Section
from structkf.fem.chain.chain import Chain
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.material import ALUMINIUM, STEEL
from structkf.fem.plate.plate import Plate
from structkf.io.meshes.read import read_mesh
from structkf.modal.model import ModalModel
from structkf.modal.reduction import modal_model
from structkf.record import Record
from structkf.statespace.signals import Hammer, Noise, Sine

MODEL = pinned_plate(24)
A, B, C = (0.13, 0.2), (0.3, 0.12), (0.25, 0.3)


def hit(time, peak=50.0):
    return Hammer(peak=peak, time=time, width=1.3e-3)


def plate(*loads, sensors=SENSORS, error=0.02, duration=0.125, **options):
    truth = detuned(pinned_plate(100), error, np.random.default_rng(11))
    return trial(truth, sensors, loads, sample_rate=8192, duration=duration, finer=4, **options)


@cache
def single():
    case = plate((A, hit(0.02)))
    return case, locate(MODEL, SENSORS, case.record)


def assert_at(found, points, within):
    assert len(found.forces) == len(points)
    assert np.linalg.norm([f.at for f in found.forces] - np.array(points), axis=1).max() < within


def test_a_hit_is_placed_between_the_nodes_and_the_frequencies_are_corrected():
    case, found = single()
    assert_at(found, [A], 1e-3)
    assert found.forces[0].name == "force"
    assert not found.warnings
    assert np.median(abs(MODEL.frequencies[:10] / case.frequencies[:10] - 1)) > 5e-3
    assert np.median(abs(found.model.frequencies[:10] / case.frequencies[:10] - 1)) < 2e-4


def test_the_map_and_the_ellipse_hold_the_truth():
    (location,) = single()[1].locations
    node = np.linalg.norm(MODEL.body.coordinates - A, axis=1).argmin()
    assert location.probability.sum() == pytest.approx(1)
    assert location.region[node]
    assert location.region.sum() <= 4
    gap = np.subtract(location.point, A)
    assert gap @ np.linalg.solve(location.covariance, gap) < 12


@settings(max_examples=3)
@given(st.floats(-9, 9), st.floats(-3, 3), st.floats(-3, 3))
def test_the_place_does_not_depend_on_units(level, length, speed):
    (case, found), length, speed = single(), 10**length, 10**speed
    body = replace(
        MODEL.body, size=MODEL.body.size * length, wavenumbers=MODEL.body.wavenumbers / length
    )
    model = replace(MODEL.updated(MODEL.frequencies * speed), body=body)
    sensors = [replace(s, at=np.array(s.at) * length) for s in SENSORS]
    record = replace(case.record, values=case.record.values * 10**level, sample_rate=8192 * speed)
    (force,) = locate(model, sensors, record).forces
    assert np.array(force.at) / length == pytest.approx(found.forces[0].at, abs=2e-5)


def test_hits_at_several_places_come_strongest_first_and_repeats_are_joined():
    hits = (B, hit(0.02, 30)), (A, hit(0.07, 60)), (C, hit(0.12, 45)), (B, hit(0.17, 25))
    record = plate(*hits, duration=0.22).record
    found = locate(MODEL, SENSORS, record)
    assert_at(found, [A, C, B], 2e-3)
    assert [force.name for force in found.forces] == ["force", "force2", "force3"]
    assert any("2 hits" in choice for choice in found.choices)
    fewer = locate(MODEL, SENSORS, record, max_forces=1)
    assert_at(fewer, [A], 2e-3)
    assert "max_forces" in fewer.warnings[0]


@pytest.mark.parametrize(
    ("loads", "run_up"),
    [
        ([(A, hit(0.02)), (B, hit(0.02, 30))], 0),
        ([(A, Noise(rms=5, bandwidth=800)), (B, Noise(rms=2, bandwidth=800, seed=1))], 0.2),
        ([(A, Noise(rms=5, bandwidth=800))], 0.2),
        ([(A, Sine(amplitude=5, frequency=333, start=0.02))], 0),
    ],
    ids=["two hits at once", "two random", "random", "harmonic"],
)
def test_other_kinds_of_load_are_placed(loads, run_up):
    case = plate(*loads, run_up=run_up, duration=0.2)
    found = locate(MODEL, SENSORS, case.record)
    assert_at(found, case.points, 3e-3)
    assert any("single tone" in text for text in found.warnings) == isinstance(loads[0][1], Sine)


def test_a_hit_on_a_moving_structure_is_placed_and_the_earlier_one_is_not_invented():
    case = plate((A, hit(0.1)), (B, hit(0.01, 80)), run_up=0.04)
    assert_at(locate(MODEL, SENSORS, case.record), [A], 1e-3)
    ringing = locate(MODEL, SENSORS, plate((B, hit(0.01)), run_up=0.04).record)
    assert not ringing.forces
    assert "before its start" in ringing.warnings[0]


def test_all_four_mirror_images_are_shown_for_a_sensor_on_both_axes():
    sensors = [Accelerometer("middle", (0.21, 0.18))]
    case = plate((A, Hammer(peak=50, time=0.02, width=6e-4)), sensors=sensors, error=0, snr=35)
    found = locate(pinned_plate(40), sensors, case.record)
    (location,) = found.locations
    points = np.array([location.point, *location.alternatives])
    for image in [A, (0.29, 0.2), (0.13, 0.16), (0.29, 0.16)]:
        assert np.linalg.norm(points - image, axis=1).min() < 3e-3
        near = np.linalg.norm(MODEL.body.coordinates - image, axis=1) < 0.015
        assert location.probability[near].sum() == pytest.approx(0.25, abs=0.12)
    assert "symmetry" in found.warnings[0]


def test_mixed_sensors_with_offsets_and_gaps_place_a_hit():
    kinds = [StrainGauge, VelocitySensor, DisplacementSensor, Accelerometer, Accelerometer]
    sensors = [kind(s.name, s.at) for kind, s in zip(kinds, SENSORS, strict=True)]
    record = plate((A, hit(0.02)), sensors=sensors).record
    values = record.values + 20 * record.values.std(axis=0)
    values[np.random.default_rng(0).random(values.shape) < 0.03] = np.nan
    values[400:550, 3] = np.nan
    assert_at(locate(MODEL, sensors, replace(record, values=values)), [A], 1.5e-3)


def test_dead_and_reversed_sensors_are_named_and_do_not_mislead():
    record = single()[0].record
    found = locate(MODEL, SENSORS, replace(record, values=record.values * [1, -1, 1, 0, 1]))
    assert_at(found, [A], 1.5e-3)
    dead, backwards = found.diagnostics
    assert (dead.code, backwards.code) == ("sensor-dead", "sensor-reversed")
    assert '"a4"' in dead.message and '"a2"' in backwards.message


def test_a_known_shaker_is_not_reported_and_does_not_hide_a_hit():
    case = plate((A, hit(0.06)), (B, Noise(rms=10, bandwidth=800)))
    names = [*case.record.names, "shaker"]
    record = Record(np.column_stack([case.record.values, case.forces[:, 1]]), 8192, names)
    assert_at(locate(MODEL, SENSORS, record, known=[Force("shaker", B, known=True)]), [A], 2e-3)


@pytest.mark.parametrize("samples", [64, 500, 5000])
def test_noise_gives_no_force(samples):
    for seed in range(5):
        noise = np.random.default_rng(seed).standard_normal((samples, 5))
        found = locate(MODEL, SENSORS, Record(noise, 8192, [s.name for s in SENSORS]))
        assert (found.forces, found.locations, found.model) == ((), (), MODEL)
        assert found.warnings == ("No force stands out from the noise.",)


def test_the_model_is_kept_when_asked():
    case = plate((A, hit(0.02)), error=0)
    found = locate(MODEL, SENSORS, case.record, correct=False)
    assert found.model is MODEL
    assert_at(found, [A], 1e-3)


def test_a_hit_on_a_beam_is_placed_by_three_sensors():
    sensors = [Accelerometer(f"a{i}", x) for i, x in enumerate([0.4, 1.3, 2.2])]
    truth = detuned(pinned_beam(80), 0.02, np.random.default_rng(0))
    case = trial(truth, sensors, [(0.987, hammer)], sample_rate=4000, duration=0.4)
    assert_at(locate(pinned_beam(), sensors, case.record), [[0.987]], 1e-3)


def test_a_step_load_on_a_cantilever_is_one_force():
    beam = Beam(1.0, Section.rectangle(0.03, 0.005), STEEL, supports=("clamped", "free"))
    model, truth = (modal_model(beam, count=count, damping=0.01) for count in (8, 16))
    sensors = [Accelerometer("a", 0.9), StrainGauge("s", 0.1)]
    case = trial(truth, sensors, [(0.6, lambda t: 5.0 * (t > 0.3))], sample_rate=2000, duration=1)
    assert_at(locate(model, sensors, case.record), [[0.6]], 0.03)


def test_mains_hum_beside_a_hit_is_not_reported_as_a_force():
    record = single()[0].record
    hum = 0.5 * record.values.std() * np.sin(2 * np.pi * 50 * record.time)[:, None]
    assert_at(locate(MODEL, SENSORS, replace(record, values=record.values + hum)), [A], 1e-3)


@pytest.mark.parametrize("signal", [Hammer(peak=9, time=1, width=0.05), Noise(rms=1, bandwidth=15)])
def test_the_loaded_mass_of_a_chain_with_one_strong_dashpot_is_named(signal):
    def chain(stiffness):
        return modal_model(Chain([1.0] * 6, [stiffness] * 6, [8.0, 0.2, 0.2, 0.2, 0.2, 0.2]))

    sensors = [Accelerometer("a", 2), Accelerometer("b", 6)]
    case = trial(chain(1050.0), sensors, [(4, signal)], sample_rate=100, duration=10)
    found = locate(chain(1000.0), sensors, case.record)
    assert [force.at for force in found.forces] == [(4.0,)]
    assert found.locations[0].probability[4] > 0.99


def test_a_hit_beside_a_hole_is_placed_on_a_finite_element_plate():
    mesh = read_mesh(Path(__file__).parents[2] / "meshes" / "plate_with_hole.msh")
    edges = dict.fromkeys(["left", "right", "bottom", "top"], "pinned")
    model, truth = (
        modal_model(Plate(mesh, thickness=h, material=ALUMINIUM, edges=edges), count=n, damping=z)
        for h, n, z in [(3e-3, 24, 0.005), (3.1e-3, 45, 0.008)]
    )
    point = (0.27, 0.26)
    case = trial(truth, SENSORS, [(point, hit(0.02))], sample_rate=8192, duration=0.125, finer=4)
    assert_at(locate(model, SENSORS, case.record), [point], 2e-3)


def test_a_hit_is_placed_on_an_imported_surface_in_space():
    mesh, turn = MODEL.body.mesh, np.array([[1, 0, 0], [0, 0.6, 0.8], [0, -0.8, 0.6]])
    nodes = np.arange(1, len(mesh.points) + 1)
    dofs = np.column_stack([np.repeat(nodes, 3), np.tile([1, 2, 3], len(nodes))])
    body = NodalBody(dofs, replace(mesh, points=mesh.points @ turn, labels=nodes))
    shapes = MODEL.shapes_at(MODEL.body.coordinates)[:, None] * turn[2, :, None]
    model = ModalModel(body, MODEL.frequencies, MODEL.damping_matrix, shapes.reshape(len(dofs), -1))
    sensors = [replace(s, at=s.at @ turn[:2]) for s in SENSORS]
    found = locate(model, sensors, single()[0].record)
    assert_at(found, [A @ turn[:2]], 2e-3)
    assert abs(turn[2] @ found.locations[0].covariance @ turn[2]) < 1e-14


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": Chain([1.0], [1.0])}, "needs mode shapes"),
        ({"model": MODEL.updated(MODEL.frequencies * 1e-6)}, "two cycles"),
        ({"sensors": []}, "at least one sensor"),
        ({"max_forces": 0}, "max_forces"),
        ({"direction": "up"}, "direction"),
        ({"record": Record(np.ones((20, 5)), 100, [s.name for s in SENSORS])}, "32 samples"),
        ({"record": Record(np.ones((99, 5)), 100, [s.name for s in SENSORS])}, "No sensor"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        locate(**{"model": MODEL, "sensors": SENSORS, "record": single()[0].record, **change})
