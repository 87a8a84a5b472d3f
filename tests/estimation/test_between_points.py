"""Hits between the points of a roving hammer, on structures whose modes have a closed form."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import structkf as skf
from benchmarks.cases.analytic import add_noise, hammer, pinned_beam, pinned_plate
from benchmarks.cases.roving import Wing
from structkf.modal.hull import Hull
from structkf.statespace.response import response
from tests.diagnosed import codes

PLATE, RATE, LOCATE = pinned_plate(9, damping=0.01), 4000, {"locate": True}
SENSORS = [
    skf.Accelerometer(f"a{i}", at) for i, at in enumerate([(0.07, 0.11), (0.3, 0.25), (0.16, 0.29)])
]
GRID = list(product(np.linspace(0.05, 0.37, 6), np.linspace(0.05, 0.31, 5)))


def forces_at(points):
    return [skf.Force(f"p{j}", tuple(point)) for j, point in enumerate(points)]


def calibrated(structure, sensors, points, top, rate):
    """From responses with 1 % of noise, by a hammer that misses each point by 1 mm."""
    rng, lines = np.random.default_rng(0), np.linspace(top / 400, top, 400)
    struck = forces_at(points + 1e-3 * rng.standard_normal(np.shape(points)))
    H = skf.frequency_response(structure, sensors, struck, lines)
    H = H * (1 + 0.007 * rng.standard_normal((*H.shape, 2)) @ [1, 1j])
    return skf.identify_from_frequency_responses(lines, H, sensors, forces_at(points), rate)


def hit(at, structure=PLATE, sensors=SENSORS, rate=RATE, rise=4.0):
    """A record and its force, which rises in so many samples."""
    force = hammer(np.arange(8 * 600) / (8 * rate), start=80 / rate, rise=rise / rate)
    y = response(skf.state_space(structure, sensors, [skf.Force("f", at)], 8 * rate), force)[::8]
    return skf.Record(add_noise(y, 40, 0)[0], rate, [s.name for s in sensors]), force[::8]


@pytest.fixture(scope="module")
def model():
    return calibrated(PLATE, SENSORS, GRID, 1200, RATE)


@pytest.fixture(scope="module")
def located(model):
    return skf.estimate(model, SENSORS, hit((0.147, 0.21))[0], options=LOCATE)


def check(result, at, truth, reach):
    (force,) = result.forces
    gap = np.subtract(force.at, at)
    assert np.linalg.norm(gap) < reach
    assert gap @ np.linalg.solve(force.location.covariance, gap) < 9.2  # 99 %
    assert np.sqrt(np.trace(force.location.covariance)) < 3 * reach
    assert skf.relative_error(force.values, truth) < 0.1
    assert abs(force.peak - truth.max()) < 1.96 * force.peak_std < 0.2 * truth.max()


def test_hits_all_over_a_plate_are_found_within_their_bands(model):
    places, scores = np.random.default_rng(2).uniform(GRID[0], GRID[-1], (8, 2)), []
    for at in [*map(tuple, places), (0.05, 0.15)]:  # the last lies on the rim
        record, truth = hit(at)
        result = skf.estimate(model, SENSORS, record, options=LOCATE)
        check(result, at, truth, 0.005)
        assert not codes(result) and result.forces[0].at[0] >= 0.05
        scores.append(skf.relative_error(result.forces[0].values, truth))
    assert np.median(scores) < 0.04


def test_a_hit_on_a_beam_is_found_between_the_points():
    beam, sensors = pinned_beam(5), [skf.Accelerometer("a", 0.4), skf.Accelerometer("b", 1.9)]
    model = calibrated(beam, sensors, np.linspace(0.2, 2.8, 11)[:, None], 16, 50)
    record, truth = hit(1.12, beam, sensors, 50)
    check(skf.estimate(model, sensors, record, options=LOCATE), [1.12], truth, 0.01)


def test_the_points_may_lie_on_a_curved_surface(model):
    def rolled(x, y):
        return 0.2 * np.sin((x - 0.21) / 0.2), y, 0.2 * np.cos((x - 0.21) / 0.2)

    shell = replace(model, forces=forces_at([rolled(*point) for point in GRID]))
    record, truth = hit((0.275, 0.14))
    (force,) = skf.estimate(shell, SENSORS, record, options=LOCATE).forces
    assert np.linalg.norm(np.subtract(force.at, rolled(0.275, 0.14))) < 0.006
    assert skf.relative_error(force.values, truth) < 0.06


def test_too_coarse_a_calibration_widens_the_band_and_is_named(model, located):
    few = [f for j, f in enumerate(model.forces) if j // 5 in (0, 2, 3, 5) and j % 5 in (0, 2, 4)]
    record, truth = hit((0.147, 0.21))
    result = skf.estimate(model, SENSORS, record, few, options=LOCATE)
    force, sharp = result.forces[0], located.forces[0]
    assert "calibration-sparse" in codes(result)
    assert np.trace(force.location.covariance) > 4 * np.trace(sharp.location.covariance)
    assert abs(force.peak - truth.max()) < 1.96 * force.peak_std > 1.96 * 1.5 * sharp.peak_std


def test_blunders_in_the_calibration_are_named_and_do_no_harm(model):
    transfers, one = list(model.transfers), model.transfers[7]
    transfers[7] = replace(one, residues=-one.residues, direct=-one.direct)
    transfers[13] = transfers[21]
    record, truth = hit((0.147, 0.21))
    result = skf.estimate(replace(model, transfers=transfers), SENSORS, record, options=LOCATE)
    reversed_, left_out = (d.message for d in result.diagnostics)
    assert '"p7" has the opposite sign' in reversed_ and '"p13" contradicts' in left_out
    check(result, (0.147, 0.21), truth, 0.005)


def test_a_hit_a_little_off_a_calibrated_point_is_one_force_at_that_point(model):
    record, truth = hit(tuple(np.add(GRID[8], (0.004, -0.003))))
    result = skf.estimate(model, SENSORS, record)
    assert result.settings["active"] == ("p8",) and result.forces[0].location is None
    assert skf.relative_error(result.forces[0].values, truth) < 0.04


def test_resonances_above_the_calibration_do_not_mislead():
    model = calibrated(PLATE, SENSORS, GRID[6:9], 560, RATE)
    record, truth = hit(GRID[7])
    result = skf.estimate(model, SENSORS, record, bandwidth=400)
    lines = np.fft.rfft([result.forces[0].values, truth])[:, :45]  # to 300 Hz
    assert result.settings["active"] == ("p1",) and result.settings["model_misfit"] < 0.1
    assert np.linalg.norm(lines[0] - lines[1]) < 0.08 * np.linalg.norm(lines[1])


def test_a_mesh_carries_the_probability_and_leaves_the_estimate_alone(model, located, tmp_path):
    mesh = PLATE.body.mesh
    result = skf.estimate(replace(model, mesh=mesh), SENSORS, hit((0.147, 0.21))[0], options=LOCATE)
    np.testing.assert_array_equal(result.forces[0].values, located.forces[0].values)
    for found in (result, located):
        skf.save(found, tmp_path / "result.h5")
        found = skf.load(tmp_path / "result.h5")
        likeliest = found.model.mesh.points[found.forces[0].location.probability.argmax()]
        assert np.linalg.norm(likeliest[:2] - (0.147, 0.21)) < 0.013
    assert len(result.forces[0].location.probability) == len(mesh.points)


def test_the_pictures_show_the_hit_and_leave_out_sensors_with_no_place(located):
    from structkf.viz.scenes.choosing import scene_of

    bare = [replace(sensor, at=None) for sensor in SENSORS]
    result = replace(located, sensors=bare, model=replace(located.model, sensors=bare))
    scene = scene_of(result, "location")
    assert len(scene.contour) and not scene.labels
    assert len(scene_of(located, "location").labels) == 3
    assert "could not be drawn" not in skf.viz.report(result)
    region = scene_of(result, "peak").contour.reshape(-1, 3)
    assert np.linalg.norm(region[:, :2].mean(axis=0) - (0.147, 0.21)) < 0.013


def test_a_case_file_locates_on_its_mesh(tmp_path):
    import meshio

    beam, sensors = pinned_beam(2), [skf.Accelerometer("a", 0.4), skf.Accelerometer("b", 1.9)]
    text = 'data.file = "hit.csv"\nestimator.locate = true\nstructure.kind = "measured"\n'
    text += 'structure.mesh = "beam.vtu"\nstructure.mesh_unit = "mm"\n'
    text += "".join(f'[[sensors]]\nname = "{s}"\nquantity = "acceleration"\n' for s in "ab")
    for j, x in enumerate(np.linspace(0.3, 2.7, 7)):
        record, force = hit(x, beam, sensors, 20, rise=3.0)
        taken = skf.Record(np.column_stack([force, record.values]), 20, [f"p{j}", "a", "b"])
        skf.write_record(taken, tmp_path / f"p{j}.csv")
        text += f'[[forces]]\nname = "p{j}"\nat = [{x}]\n'
        text += f'[[structure.calibration]]\nfile = "p{j}.csv"\nforce = "p{j}"\n'
    skf.write_record(hit(0.9, beam, sensors, 20)[0], tmp_path / "hit.csv")
    mesh = beam.body.mesh
    meshio.write_points_cells(tmp_path / "beam.vtu", 1e3 * mesh.points, dict(mesh.cells))
    (tmp_path / "case.toml").write_text(text)
    (force,) = skf.read_case(tmp_path / "case.toml").estimate().forces
    assert force.at[0] == pytest.approx(0.9, abs=0.02)
    assert len(force.location.probability) == len(mesh.points)


RING = [(np.cos(a), np.sin(a), z) for a in np.arange(10) * np.pi / 5 + 0.1 for z in (0, 2, 4)]


@pytest.mark.parametrize(
    ("forces", "cause"),
    [
        ([skf.Force(f"p{j}") for j in range(8)], "with coordinates"),
        ([skf.Force(f"p{j}", f"{j}Z+") for j in range(8)], "with coordinates"),
        (forces_at(GRID[:1]), "4 or more"),
        (forces_at(GRID[:3]), "4 or more"),
        (forces_at(GRID[:3] + GRID[5:7]), "6 on a surface"),
        (forces_at([*GRID[:9], GRID[2]]), "same point"),
        (forces_at([*GRID[:9], (0.1, 0.2, 0.0)]), "number of coordinates"),
        (forces_at(RING), "one face"),
        ([skf.Force(f"p{j}", j, direction="xz"[j % 2]) for j in range(6)], "different directions"),
    ],
)
def test_points_that_span_nothing_are_refused(model, forces, cause):
    model = replace(model, forces=forces, transfers=model.transfers[: len(forces)])
    with pytest.raises(skf.InputError, match=cause):
        skf.estimate(model, SENSORS, hit(GRID[0])[0], options=LOCATE)


def test_locate_is_refused_where_it_cannot_be_followed(model):
    record = hit(GRID[7])[0]
    millimetres = skf.Mesh(1e3 * PLATE.body.mesh.points[100:103], {})
    for arguments, keywords, cause in [
        ((model,), {"method": "akf", "options": LOCATE}, 'Only the method "auto"'),
        ((model,), {"options": {"locate": "yes"}}, "true or false"),
        ((replace(model, mesh=millimetres),), {"options": LOCATE}, "outside the model's mesh"),
        ((PLATE,), {"loads": model.forces[:1], "options": LOCATE}, "is listed"),
    ]:
        with pytest.raises(skf.InputError, match=cause):
            skf.estimate(*arguments, SENSORS, record, **keywords)


def test_locate_changes_nothing_on_a_drawn_model():
    beam, sensors = pinned_beam(5), [skf.Accelerometer("a", 0.4), skf.Accelerometer("b", 1.9)]
    record = hit(1.12, beam, sensors, 50)[0]
    plain, asked = (skf.estimate(beam, sensors, record, options=x).forces[0] for x in ({}, LOCATE))
    np.testing.assert_array_equal(plain.values, asked.values)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.tuples(*[st.floats(-0.2, 0.6)] * 2))
def test_the_nearest_point_of_a_grids_hull_is_that_of_its_rectangle(point):
    nearest = Hull.of(forces_at(GRID)).nearest(np.array(point))[0]
    np.testing.assert_allclose(nearest, np.clip(point, GRID[0], GRID[-1]), atol=1e-12)


@pytest.mark.shared_data
def test_hits_on_a_wing_are_found_between_every_other_station(shared_data):
    wing = Wing.read(shared_data)
    model = wing.identified(wing.every_other)
    for point in (10, 19):
        (force,) = skf.estimate(model, wing.sensors, wing.record(point), options=LOCATE).forces
        assert np.linalg.norm(np.subtract(force.at, wing.forces[point].at)) < 0.025
        assert wing.error(point, force.values) < 0.12
