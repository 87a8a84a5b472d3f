"""Locating through ``estimate``, so that the history at each place is judged too."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import eigsh
from skfem.io.meshio import to_meshio
from skfem.models.elasticity import lame_parameters, linear_elasticity

import structkf as skf
from benchmarks.cases.analytic import pinned_plate
from benchmarks.cases.plate import SENSORS, detuned, plate_hit, trial


def accelerometers(*points):
    return [skf.Accelerometer(f"a{i}", point) for i, point in enumerate(points)]


def hit(time, peak=50.0, width=1.3e-3):
    return skf.Hammer(peak=peak, time=time, width=width)


def estimated(model, truth, sensors, loads, sample_rate=8192, duration=0.125, **options):
    truth = detuned(truth, 0.02, np.random.default_rng(0))
    case = trial(truth, sensors, loads, sample_rate=sample_rate, duration=duration, finer=4)
    return case, skf.estimate(model, sensors, case.record, options=options)


def named(force):
    return np.array([force.at, *force.location.alternatives])


@pytest.mark.parametrize(("length", "thickness", "peak"), [(100, 0.6, 1e5), (0.01, 1e-4, 1e-4)])
def test_two_hits_get_their_own_histories_on_a_deck_and_on_a_chip(length, thickness, peak):
    size = (0.42 * length, 0.36 * length)
    model, truth = (pinned_plate(n, size=size, thickness=thickness) for n in (24, 100))
    second = pinned_plate(1).frequencies[0] / model.frequencies[0]
    sensors = [replace(sensor, at=np.array(sensor.at) * length) for sensor in SENSORS]
    loads = [
        (np.array(point) * length, hit(time * second, share * peak, 1.3e-3 * second))
        for point, time, share in [((0.13, 0.2), 0.07, 1), ((0.3, 0.12), 0.02, 0.6)]
    ]
    case, result = estimated(model, truth, sensors, loads, 8192 / second, 0.125 * second)
    for force, point, true in zip(result.forces, case.points, case.forces.T, strict=True):
        assert np.linalg.norm(force.at - point) < 2e-3 * length
        assert np.linalg.norm(force.values - true) < 0.05 * np.linalg.norm(true)
    assert not result.warnings


@pytest.mark.parametrize(
    ("size", "ys", "images"),
    [
        ((0.4, 0.4), (0.07, 0.17, 0.31), [(0.3, 0.12), (0.12, 0.3)]),
        ((0.42, 0.36), (0.18, 0.18, 0.18), [(0.3, 0.16), (0.3, 0.2)]),
    ],
    ids=["the diagonal exchanges modes", "an axis"],
)
def test_both_images_are_shown_for_sensors_on_a_line_of_symmetry(size, ys, images):
    model, truth = (pinned_plate(n, size=size) for n in (26, 100))
    sensors = accelerometers(*zip((0.07, 0.17, 0.31), ys, strict=True))
    _, result = estimated(model, truth, sensors, [(images[0], hit(0.02))])
    (force,) = result.forces
    gaps = np.linalg.norm(model.body.coordinates[:, None] - images, axis=2)
    for i, image in enumerate(images):
        assert np.linalg.norm(named(force) - image, axis=1).min() < 3e-3
        assert force.location.region[gaps[:, i].argmin()]
        assert force.location.probability[gaps.argmin(axis=1) == i].sum() == pytest.approx(
            0.5, abs=0.2
        )
    assert force.peak == pytest.approx(50, rel=0.03)
    assert "symmetry" in result.warnings[0]


@pytest.mark.xfail(reason="With three sensors on a square's diagonal the place is 11 mm off.")
def test_modes_that_the_sensors_see_alike_are_not_taken_for_each_other():
    model, truth = (pinned_plate(n, size=(0.4, 0.4)) for n in (30, 150))
    sensors, rng = (
        accelerometers((0.07, 0.07), (0.17, 0.17), (0.31, 0.31)),
        np.random.default_rng([1, 3]),
    )
    loads = [(rng.uniform(0.02, 0.38, 2), hit(0.02, width=1e-3))]
    case = trial(
        detuned(truth, 0.02, rng), sensors, loads, sample_rate=8192, duration=0.125, finer=4
    )
    (force,) = skf.estimate(model, sensors, case.record).forces
    assert np.linalg.norm(named(force) - case.points, axis=1).min() < 5e-3


def test_images_too_close_to_be_named_apart_share_one_region():
    model, sensors = pinned_plate(26), accelerometers((0.07, 0.18), (0.17, 0.18), (0.31, 0.18))
    _, result = estimated(model, pinned_plate(100), sensors, [((0.3, 0.173), hit(0.02))])
    y = model.body.coordinates[result.forces[0].location.region, 1]
    assert 0.155 < y.min() < 0.175 and 0.185 < y.max() < 0.205  # the sensors may be misplaced too


def test_the_region_of_a_faint_hit_beside_a_support_reaches_towards_it():
    model, case = pinned_plate(30, nodes=(106, 91)), plate_hit(4, 0.005, width=4e-3, snr=5)
    result = skf.estimate(model, SENSORS, case.record)
    location, nodes = result.forces[0].location, model.body.coordinates
    assert location.region[np.linalg.norm(nodes - case.points[0], axis=1).argmin()]
    assert location.region.mean() < 0.03
    x = nodes[location.region, 0] - location.point[0]
    assert x.max() > -1.5 * x.min()
    assert "force-size-uncertain" in [found.code for found in result.diagnostics]


@cache
def block():
    """A cantilever of bricks from scikit-fem, with 20 modes for the model and 40 for the truth."""
    axes = [np.linspace(0, size, nodes) for size, nodes in [(0.8, 15), (0.3, 7), (0.06, 3)]]
    mesh = skfem.MeshHex.init_tensor(*axes)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=3)
    K = linear_elasticity(*lame_parameters(70e9, 0.3)).assemble(basis)
    M = skfem.BilinearForm(lambda u, v, _: 2700 * (u * v).sum(axis=0)).assemble(basis)
    free = np.flatnonzero(mesh.p[0].repeat(3) > 0)
    squares, shapes = eigsh(K[free][:, free], 40, M[free][:, free], sigma=0, v0=1.0 * free)
    bricks = skf.Mesh(mesh.p.T, {"hexahedron": to_meshio(mesh).cells[0].data})
    body, w = skf.NodalBody(np.column_stack([free // 3, free % 3]) + 1, bricks), np.sqrt(squares)
    return [
        skf.ModalModel(body, w[:n] / (2 * np.pi), np.diag(0.01 * w[:n]), shapes[:, :n])
        for n in (20, 40)
    ]


@pytest.mark.parametrize(
    ("point", "count"),
    [((0.53, 0.11, 0.06), 3), ((0.53, 0.11, 0.0), 3), ((0.47, 0.0, 0.04), 5)],
    ids=["top", "bottom", "side"],
)
def test_a_hit_on_a_solid_is_placed_on_the_face_that_it_pushed(point, count):
    top = [(0.78, 0.03, 0.06), (0.43, 0.27, 0.06), (0.22, 0.08, 0.06)]
    sensors = accelerometers(*top, (0.62, 0, 0.02), (0.33, 0.3, 0.04))[:count]
    model, truth = block()
    _, result = estimated(model, truth, sensors, [(point, hit(0.004, -50, 5e-4))], 40_000, 0.03)
    (force,) = result.forces
    assert np.linalg.norm(named(force) - point, axis=1).max() < 4e-3
    assert force.peak == pytest.approx(-50, rel=0.04)
    assert force.location.probability[model.body.surface_nodes].sum() == pytest.approx(1)
