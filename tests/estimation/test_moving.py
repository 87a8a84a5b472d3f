"""Axles are judged on a bridge of another code, which is not as drawn."""

import json
from dataclasses import replace

import numpy as np
import pytest

import structkf as skf
from benchmarks.cases.bridge import crossing
from structkf.estimation.inference.moving.declaration import undeclared
from structkf.estimation.inference.moving.posterior import Crossed
from structkf.estimation.problem import Problem
from structkf.viz.scenes.choosing import scene_of
from tests.diagnosed import codes, said

MOVING = {"moving": True}


@pytest.fixture(scope="module")
def case():
    return crossing(3, "strain", 2)


@pytest.fixture(scope="module")
def result(case):
    return case.estimate()


def in_order(result):
    return [result.force(name) for name in result.settings["active"]]


def test_a_lorry_with_a_tandem_is_counted_timed_and_weighed(case, result):
    forces = in_order(result)
    assert [force.name for force in forces] == ["axle1", "axle2", "axle3"]
    assert [force.speed for force in forces] == pytest.approx(case.speeds, rel=0.02)
    assert [force.axle.weight for force in forces] == pytest.approx(case.weights, rel=0.05)
    assert [force.axle.spacing for force in forces[1:]] == pytest.approx([4.2, 1.3], abs=0.1)
    assert not result.warnings
    for force, loads, path in zip(forces, case.loads, case.paths, strict=True):
        on = np.isfinite(path + force.path)
        assert (
            np.abs(force.path - path)[on].max() < 0.3 and on.sum() > 0.97 * np.isfinite(path).sum()
        )
        assert not force.values[np.isnan(force.path)].any()
        assert np.mean(np.abs(force.values - loads)[on] < 1.96 * force.std[on]) > 0.85
        assert force.axle.weight_std < 0.06 * abs(force.axle.weight)


def test_the_strain_that_no_gauge_read_is_found_in_three_ways(case, result):
    (listed,), sample = result.virtual, int(np.abs(case.unseen).argmax())
    assert skf.relative_error(listed.values, case.unseen) < 0.04
    assert abs(listed.peak - case.unseen[sample]) < 1.96 * listed.peak_std < 0.1 * abs(listed.peak)
    afterwards = skf.virtual_sensor(result, case.virtual)
    assert skf.relative_error(afterwards.values, listed.values) < 1e-3
    field, std = skf.response_field(result, "strain", sample)
    assert field[len(field) // 2] == pytest.approx(listed.values[sample], rel=1e-3)
    assert std[len(field) // 2] > 0.01 * abs(listed.peak)
    assert max(fit.misfit for fit in result.fits) < 0.03


def test_the_force_field_moves_with_the_first_axle(result):
    first, x = result.force("axle1"), result.model.body.coordinates[:, 0]
    for sample in np.flatnonzero(np.isfinite(first.path))[[10, 25]]:
        field = skf.force_field(result, sample)[0]
        assert np.trapezoid(field, x) == pytest.approx(first.values[sample])
        assert x @ field / field.sum() == pytest.approx(first.path[sample], abs=0.01)


def test_axles_are_saved_and_summarised(result, tmp_path):
    skf.save(result, tmp_path / "result.h5")
    again = skf.load(tmp_path / "result.h5")
    np.testing.assert_array_equal(again.forces[0].path, result.forces[0].path)
    skf.export(again, tmp_path / "summary.json")
    told = json.loads((tmp_path / "summary.json").read_text())["forces"][0]
    assert told["speed"] == result.forces[0].speed and 0 < told["speed_std"] < 0.02 * told["speed"]
    assert told["at"] is None and told["spacing"] == result.forces[0].axle.spacing


@pytest.mark.parametrize("show", ["force", "motion"])
def test_the_arrows_follow_the_axles(result, show):
    scene, paths = scene_of(result, show), np.array([force.path for force in result.forces])
    for sample in np.flatnonzero(np.isfinite(paths).any(axis=0))[[10, 100, -10]]:
        places = [arrow.tips[0, 0] for arrow in scene.frame(sample).arrows]
        assert places == pytest.approx(paths[np.isfinite(paths[:, sample]), sample], abs=0.01)


def test_the_jacobian_is_that_of_finite_differences():
    case = crossing(2, "mixed", 2, roughness=0.0)
    readings, settings = case.record.values, (skf.Tolerances(), 2, lambda *_: None)
    fit = Crossed.of(case.model, case.sensors, readings, case.record.step, *settings).best
    h = fit.hypothesis
    loads = np.where(np.arange(len(h.amplitudes)) < h.loaded, h.amplitudes, 0)
    for k, step in enumerate(1e-6 * np.eye(fit.count)):
        slope = loads @ (h.moved(step).design - h.moved(-step).design) / 2e-6
        assert np.linalg.norm(slope - fit.jacobian[:, k]) < 0.1 * np.linalg.norm(slope) + 1e-2


def test_a_record_that_begins_under_the_lorry_is_warned_of():
    case = crossing(2, "strain", 4, cut=0.3)
    result = case.estimate()
    assert said(result, "record-starts-late", "vehicle")
    assert [force.axle.weight for force in in_order(result)] == pytest.approx(case.weights, rel=0.1)


def test_a_gauge_at_rest_is_not_clipped(case):
    wheel = {skf.MovingForce("wheel", speed=8, enters=0.5): 5e4}
    sensors = [skf.DisplacementSensor("w", 8.0)]
    record = skf.simulate(case.model, sensors, wheel, sample_rate=200, duration=3.3, snr=50)
    assert not Problem.of(case.model, sensors, record, ()).screened().diagnostics


def test_noise_is_no_vehicle(case):
    noise = np.random.default_rng(0).normal(0, 1e-6, case.record.values.shape)
    result = replace(case, record=replace(case.record, values=noise)).estimate()
    assert not result.forces and "no-force" in codes(result)


def test_a_crossing_that_was_not_declared_is_named(case):
    result = skf.estimate(
        case.model, case.sensors, case.record, [skf.Force("f", 9.0)], method="frf-inversion"
    )
    assert said(result, "load-moving", "moving = true")


@pytest.mark.parametrize(
    "loads",
    [
        {8.0: skf.Hammer(peak=-5e4, time=1, width=0.02)},
        {8.0: skf.Hammer(peak=-5e4, time=1.5, width=1)},
        {
            5.0: skf.Hammer(peak=-5e4, time=1, width=0.4),
            14.0: skf.Hammer(peak=-5e4, time=2, width=0.4),
        },
        {5.0: skf.Sine(amplitude=1e4, frequency=0.7), 14.0: skf.Noise(rms=1e4, bandwidth=3)},
    ],
    ids=["hit", "press", "two presses", "shakers"],
)
def test_fixed_loads_are_not_taken_for_a_crossing(case, loads):
    loads = {skf.Force(f"f{at}", at): signal for at, signal in loads.items()}
    record = skf.simulate(case.model, case.sensors, loads, sample_rate=200, duration=4, snr=30)
    assert not undeclared(Problem.of(case.model, case.sensors, record, ()))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"method": "akf"}, 'Only the method "auto"'),
        ({"method": "frf-inversion"}, 'Only the method "auto"'),
        ({"loads": [skf.Force("f", 3.0)]}, "List no loads"),
        ({"model": skf.Chain([1.0], 10.0)}, "along a beam"),
        ({"sensors": [skf.Accelerometer("s0", 3.0)]}, "strain or displacement"),
        ({"options": {"moving": "yes"}}, "true or false"),
        ({"options": MOVING | {"prior": skf.Matern()}}, "prior cannot be chosen"),
        ({"options": MOVING | {"max_forces": 0}}, "max_forces"),
    ],
)
def test_what_cannot_be_served_is_refused_with_the_cause(case, changes, cause):
    given = {"model": case.model, "sensors": case.sensors, "record": case.record, "options": MOVING}
    with pytest.raises(skf.InputError, match=cause):
        skf.estimate(**given | changes)
