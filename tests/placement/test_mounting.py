from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import structkf as skf
from benchmarks.cases.solver_models import solver_case
from benchmarks.placement_rigs import DATA
from structkf.fem.imported.cells import cell_shape
from structkf.placement.mounting import Mounting
from structkf.placement.node_sample import surface_points

HOLED = Path(__file__).parents[2] / "meshes" / "plate_with_hole.msh"


def bricks(filled):
    """A solid of 20 mm cubes, with three smooth shapes for modes."""
    corners = np.argwhere(filled)[:, None] + cell_shape("hexahedron").nodes.astype(int)
    nodes, cells = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    mesh = skf.Mesh(0.02 * nodes, {"hexahedron": cells.reshape(-1, 8)})
    dofs = np.array([(node + 1, axis) for node in range(len(nodes)) for axis in (1, 2, 3)])
    waves = np.random.default_rng(0).normal(0, 0.4, (3, 3 * 6))
    shapes = np.cos(nodes @ waves + 1).reshape(-1, 6)
    frequencies = 100.0 * np.arange(1, 7)
    return skf.ModalModel(skf.NodalBody(dofs, mesh), frequencies, np.diag(frequencies / 8), shapes)


def test_the_points_kept_are_those_clear_of_the_rim_and_the_hole():
    plate = skf.Plate(skf.read_mesh(HOLED), thickness=3e-3, material=skf.ALUMINIUM, edges="free")
    model, points = skf.modal_model(plate, count=5, damping=0.01), plate.coordinates
    room = np.minimum(
        np.minimum(points, (0.42, 0.36) - points).min(axis=1),
        np.linalg.norm(points - (0.27, 0.2), axis=1) - 0.05,
    )
    fits = Mounting.on(model, points, 0.03, 0.01)[1]
    assert fits[room > 0.026].all() and not fits[room < 0.024].any()


def test_sensors_keep_off_a_free_beams_ends_a_pin_a_mass_and_each_other():
    section, mass = skf.Section.rectangle(0.04, 0.006), skf.PointMass(0.8, 0.05)
    beam = skf.Beam(
        1.0, section, skf.STEEL, supports="free", intermediate_supports=[0.4], masses=[mass]
    )
    model = skf.modal_model(beam, count=6, damping=0.01)
    layout = skf.place_sensors(model, 4, objective="independence", size=0.06, margin=0.04)
    assert np.abs(layout.candidates - [0, 0.4, 0.8, 1]).min() >= 0.07 - 1e-9
    assert pdist([sensor.at for sensor in layout.sensors]).min() >= 0.1 - 1e-9
    assert place_ends(model, size=0) == 0 < 0.01 - 1e-9 <= place_ends(model)


def place_ends(model, **options):
    layout = skf.place_sensors(model, 4, objective="independence", **options)
    return min(min(x, 1 - x) for sensor in layout.sensors for x in sensor.at)


def test_a_slot_and_a_closed_cavity_are_out_of_reach():
    filled = np.ones((12, 9, 9), dtype=bool)
    filled[1:8, 1:8, 1:8] = False  # wider than a hand, but closed
    filled[9:11, :, 3:] = False  # open, but 40 mm wide
    model = bricks(filled)
    points = surface_points(model.body)
    kept = points[Mounting.on(model, points, None, None)[1]]
    outside = (np.isclose(kept, 0) | np.isclose(kept, (0.24, 0.18, 0.18))).any(axis=1)
    floor = np.isclose(kept[:, 2], 0.06) & (np.abs(kept[:, 0] - 0.2) < 0.02)
    assert (outside | floor).all() and outside.any() and floor.any()


@pytest.mark.parametrize("objective", ["location", "independence"])
def test_a_triaxial_sensor_is_three_channels_at_one_point(objective):
    layout = skf.place_sensors(bricks(np.ones((5, 3, 2))), 2, types="triaxial", objective=objective)
    assert [s.name for s in layout.sensors] == ["t1u", "t1v", "t1w", "t2u", "t2v", "t2w"]
    assert layout.counts[-1] == 2
    for channels in (layout.sensors[:3], layout.sensors[3:]):
        axes, point = np.array([s.direction for s in channels]), np.array([channels[0].at])
        assert len({s.at for s in channels}) == 1
        assert axes @ axes.T == pytest.approx(np.eye(3))
        assert axes[2] == pytest.approx(layout.model.body.directions(point)[0])


@pytest.mark.shared_data
def test_on_the_bracket_sensors_sit_on_its_broad_faces():
    model = solver_case(DATA, "bracket").model
    points = surface_points(model.body)
    x, y, z = points[Mounting.on(model, points, None, None)[1]].T
    assert len(y) > 500 and 0.0099 < y.min() < y.max() < 0.0501
    assert x.max() < 0.0701 and z.max() < 0.1101
