import itertools
import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.distance import pdist

from benchmarks.cases.analytic import pinned_beam, pinned_plate
from benchmarks.placement import search_cases
from benchmarks.placement_as_built import effective_independence
from structkf.channels import Accelerometer, Force, Sensor, StrainGauge
from structkf.errors import InputError
from structkf.estimation.priors.tolerances import Tolerances
from structkf.fem.chain.chain import Chain
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.material import ALUMINIUM
from structkf.fem.mesh import Mesh
from structkf.fem.plate.plate import Plate
from structkf.io.store import load, save
from structkf.modal.model import ModalModel
from structkf.modal.reduction import modal_model
from structkf.placement.checks.check import check_layout
from structkf.placement.design.place import place_sensors

BEAM, PLATE = pinned_beam(6), pinned_plate(10, nodes=(15, 13))
LOADS = [Force("f", 1.1), Force("g", 2.3)]
CASES = search_cases(12, 3)


def places(layout):
    return np.array([sensor.at for sensor in layout.sensors])


@pytest.fixture(scope="module")
def layout():
    return place_sensors(BEAM, 3, loads=LOADS)


@pytest.mark.parametrize("name", CASES)
def test_the_search_ends_within_two_per_cent_of_exhaustion(name):
    assert -1e-9 < CASES[name]() < 0.02


def test_errors_against_count_are_what_a_check_of_the_first_sensors_expects(layout):
    assert layout.counts.tolist() == [2, 3]
    for count, *errors in zip(layout.counts, layout.errors, layout.margins, strict=True):
        spread = check_layout(BEAM, layout.sensors[:count], LOADS).expected.hit["force"]
        assert errors == pytest.approx([spread.median, spread.margin], rel=0.02)


def test_the_virtual_errors_are_what_a_check_expects():
    aim = {"loads": LOADS, "virtual": [StrainGauge("v", 0.8)]}
    hit = place_sensors(BEAM, 2, **aim)
    assert hit.error == pytest.approx(hit.check.expected.hit["response"].median, rel=0.02)
    lasting = place_sensors(BEAM, 2, objective="lasting-virtual", **aim)
    assert lasting.error == pytest.approx(
        lasting.check.expected.relative_response_error[0], rel=0.02
    )


def test_a_robust_layout_suffers_less_from_its_worst_loss():
    aim = {"loads": LOADS, "objective": "lasting-force"}

    def worst(sensors):
        checks = (check_layout(BEAM, rest, LOADS) for rest in itertools.combinations(sensors, 2))
        return max(np.sqrt(np.mean(c.expected.relative_force_error**2)) for c in checks)

    robust = place_sensors(BEAM, 3, robust=True, **aim)
    assert robust.error == pytest.approx(worst(robust.sensors), rel=0.02)
    assert robust.error < 0.95 * worst(place_sensors(BEAM, 3, **aim).sensors)


def test_an_accuracy_is_met_and_one_sensor_fewer_is_refused():
    inner = {"hit_area": {"box": [0.5, 2.5]}}
    aim = np.mean(place_sensors(BEAM, 4, **inner).margins[:2])  # between two sensors and three
    layout = place_sensors(BEAM, accuracy=f"{1e3 * aim} mm", **inner)
    assert len(layout.sensors) == 3
    assert check_layout(BEAM, layout.sensors, **inner).expected.hit["place"].margin <= aim
    assert check_layout(BEAM, layout.sensors).expected.hit["place"].margin > 2 * aim
    with pytest.raises(InputError, match="The best holds 19 of 20 hits to"):
        place_sensors(BEAM, 2, accuracy=0.9 * aim, **inner)


def test_the_remedy_that_a_refusal_names_brings_the_accuracy_in_reach():
    request = {"accuracy": "6 %", "loads": LOADS[:1], "snr": 50}
    with pytest.raises(InputError, match=r"mostly from the (structure|sensors' gains).*tolerance"):
        place_sensors(BEAM, 3, **request)
    close = Tolerances(gain=0.005, mass=0.003, position=0.001, force_position=0.001)
    assert place_sensors(BEAM, 3, tolerances=close, **request).margins[-1] <= 0.06


def test_independence_is_no_worse_than_kammers_elimination():
    def determinant(points):
        return abs(np.linalg.det(PLATE.shapes_at(points)[:, :5]))

    found = place_sensors(PLATE, 5, objective="independence", size=0)
    assert determinant(places(found)) >= 0.999 * determinant(effective_independence(PLATE, 5))


def test_locating_leaves_the_line_of_symmetry_even_for_a_poor_point():
    on_line = [(x, 0.18) for x in np.linspace(0.03, 0.39, 13)]
    layout = place_sensors(PLATE, 3, candidates=[*on_line, (0.2, 0.17)])
    assert (0.2, 0.17) in [sensor.at for sensor in layout.sensors]


def test_a_gauge_joins_the_accelerometer_where_types_may_be_mixed():
    layout = place_sensors(
        BEAM, 2, loads=LOADS[:1], objective="lasting-force", types=["acceleration", "strain"]
    )
    assert {sensor.quantity for sensor in layout.sensors} == {"acceleration", "strain"}
    assert not layout.check.drifts
    assert layout.error == pytest.approx(layout.check.expected.relative_force_error[0], rel=0.02)


def test_a_chain_offers_its_masses_and_not_its_ground():
    chain = Chain([2.0] * 4, [1e4] * 4, [3.0] * 4)
    layout = place_sensors(chain, 4, loads=[Force("f", 1)], types="strain")
    assert sorted(places(layout)[:, 0]) == [1, 2, 3, 4]


def test_an_imported_surface_in_space_is_judged_like_the_plate_it_came_from():
    nodes = PLATE.body.coordinates
    dofs = np.column_stack([np.arange(len(nodes)) + 1, np.full(len(nodes), 3)])
    imported = replace(PLATE, body=NodalBody(dofs, PLATE.body.mesh), shapes=PLATE.shapes_at(nodes))
    layout = place_sensors(imported, 5, candidates=imported.body.coordinates[::7])
    assert {sensor.direction for sensor in layout.sensors} == {(0, 0, 1)}
    flat = [replace(sensor, at=sensor.at[:2]) for sensor in layout.sensors]
    expected = check_layout(PLATE, flat).errors.location_std
    assert layout.check.errors.location_std == pytest.approx(expected, rel=0.25)


def test_all_constraints_hold_on_an_element_mesh_with_groups():
    grid = Plate.rectangle(0.42, 0.36, thickness=3e-3, material=ALUMINIUM, elements=(12, 10)).mesh
    rib = np.flatnonzero(grid.points[:, 0] > 0.3)
    mesh = Mesh(grid.points, grid.cells, node_groups={"rib": rib})
    plate = Plate(mesh, thickness=3e-3, material=ALUMINIUM)
    model = modal_model(plate, count=6, damping=0.01, static_correction=True)
    options = tomllib.loads("""
        types = [{quantity = "acceleration", most = 2}, {quantity = "strain", direction = "y"}]
        keep_out = [{group = "rib"}, {box = [0, 0, 0.42, 0.1]},
            {center = [0.13, 0.23], radius = 0.05}]
        spacing = 0.06
        noise = {acceleration = 0.02, strain = 1e-6}
    """)
    old = Accelerometer("a1", (0.33, 0.05))
    layout = place_sensors(model, 5, loads=[Force("f", (0.13, 0.23))], fixed=[old], **options)
    new = places(layout)[1:]
    assert (layout.sensors[0].name, layout.sensors[0].at) == (old.name, old.at)
    assert len({sensor.name for sensor in layout.sensors}) == 5
    assert sum(sensor.quantity == "acceleration" for sensor in layout.sensors[1:]) <= 2
    assert (new[:, 0] <= 0.3).all()
    assert (new[:, 1] > 0.1).all()
    assert (np.linalg.norm(new - (0.13, 0.23), axis=1) > 0.05).all()
    assert pdist(places(layout)).min() >= 0.06
    assert layout.error == pytest.approx(layout.check.expected.relative_hit_error[0], rel=0.02)


def test_a_predicate_keeps_points_out():
    layout = place_sensors(BEAM, 2, loads=LOADS, keep_out=lambda points: points[:, 0] > 1)
    assert places(layout).max() <= 1


def test_the_tightest_spacing_on_a_beam_is_met():
    points = np.linspace(0.5, 2.5, 41)
    layout = place_sensors(BEAM, 5, loads=LOADS, candidates=points, spacing=0.5)
    assert np.sort(places(layout)[:, 0]) == pytest.approx([0.5, 1, 1.5, 2, 2.5])


@given(name=st.text(min_size=1).filter(str.strip))
def test_the_toml_block_reads_back_as_the_same_sensors(layout, name):
    odd = StrainGauge(name + '"\\\n\x7f', 1.25, direction="-x", noise=1e-7, channel=3)
    entries = tomllib.loads(replace(layout, sensors=[odd, *layout.sensors]).to_toml())["sensors"]
    assert [vars(Sensor(**entry)) for entry in entries] == [vars(s) for s in (odd, *layout.sensors)]


def test_a_layout_is_strict_json(layout):
    data = json.loads(json.dumps(layout.as_dict(), allow_nan=False))
    assert [sensor["at"] for sensor in data["sensors"]] == places(layout).tolist()


def test_a_saved_layout_loads_as_it_was(tmp_path):
    layout = place_sensors(Chain([2.0] * 4, [1e4] * 4, [3.0] * 4), 2, loads=[Force("f", 1)])
    save(layout, tmp_path / "layout.h5")
    assert load(tmp_path / "layout.h5").as_dict() == layout.as_dict()


def test_the_spacing_that_a_refusal_offers_works():
    with pytest.raises(InputError, match="Lower the spacing") as refusal:
        place_sensors(PLATE, 6, objective="independence", spacing=0.3)
    offered = float(re.search(r"spacing to ([\d.]+)", str(refusal.value))[1])
    layout = place_sensors(PLATE, 6, objective="independence", spacing=offered)
    assert pdist(places(layout)).min() >= offered > 0.1


@pytest.mark.parametrize(
    ("count", "options", "words"),
    [
        (1, {}, "at least 2 sensors"),
        (2, {"robust": True}, "Ask for 3 or more"),
        (1, {"loads": []}, "place from its history"),
        (2, {"loads": [], "objective": "force"}, "needs the loads"),
        (2, {"objective": "virtual"}, "needs virtual sensors"),
        (2, {"objective": "locaton"}, 'Did you mean "location"'),
        (2, {"keep_out": [{"box": [0, 1]}, {"box": [0.5, 3]}]}, "Dropping region 2 would free 200"),
        (2, {"keep_out": [{"box": [0, 1, 2]}]}, "needs 2 numbers"),
        (2, {"keep_out": [{"centre": [1], "radius": 1}]}, "center ="),
        (2, {"keep_out": [{"group": "rib"}]}, 'group "rib"'),
        (2, {"candidates": [0, 3]}, "away from the supports"),
        (2, {"candidates": [1, 1500]}, "outside the"),
        (3, {"candidates": [1, 2]}, "room for 2 sensors"),
        (3, {"types": [{"quantity": "strain", "most": 2}]}, 'raise "most"'),
        (2, {"types": ["stain"]}, 'Did you mean "strain"'),
        (2, {"types": [{"quantity": "strain", "nose": 1}]}, 'Did you mean "noise"'),
        (2, {"types": []}, "type"),
        (2, {"noise": 0.1}, "table by quantity"),
        (2, {"fixed": [Accelerometer(c, 1) for c in "abc"]}, "includes the 3 fixed"),
        (2, {"virtual": [StrainGauge("v", 3.0)]}, "do not move it"),
        (2.5, {}, "whole number"),
        (None, {}, "how many sensors"),
        (None, {"accuracy": "2 kg"}, "neither a length nor a share"),
        (None, {"accuracy": "-2 mm"}, "accuracy"),
        (None, {"accuracy": 5}, 'like "5 %"'),
        (None, {"accuracy": "5 %", "objective": "location"}, 'like "2 mm"'),
        (None, {"accuracy": 0.1, "objective": "independence"}, "Give a count"),
        (2, {"hit_area": {"box": [5, 6]}}, "holds no point"),
        (2, {"size": 10}, "which are in m"),
        (4, {"size": 0.6}, "size and margin"),
        (2, {"types": "triaxial"}, "moves only one way"),
        (2, {"tolerances": {"gain": 0.1}}, "Tolerances"),
    ],
)
def test_an_impossible_request_says_what_would_make_it_possible(count, options, words):
    with pytest.raises(InputError, match=words):
        place_sensors(BEAM, count, **{"loads": LOADS} | options)


def test_candidates_may_be_given_in_any_form_that_a_sensors_place_may():
    plate = Plate.rectangle(0.4, 0.3, thickness=3e-3, material=ALUMINIUM, elements=8)
    flat = modal_model(plate, count=2, damping=0.01)
    points = [(0.1, 0.1, 0.0), (0.3, 0.2, 0.0)]
    layout = place_sensors(flat, 2, loads=[Force("f", (0.1, 0.2))], candidates=points)
    assert sorted(sensor.at for sensor in layout.sensors) == [(0.1, 0.1), (0.3, 0.2)]

    mesh = Mesh(np.outer([0, 1, 2], [0.1, 0, 0]), {}, labels=np.array([13, 12, 11]))
    body = NodalBody(["13Z+", "12Z+", "11Z+"], mesh)
    model = ModalModel(body, [10.0, 20.0, 30.0], np.eye(3), np.eye(3))
    # Each mode moves one node, so only a sensor at the force's own node reads anything.
    layout = place_sensors(model, 1, loads=[Force("f", "13Z+")], candidates=[11, 13])
    assert layout.sensors[0].at == (0.0, 0.0, 0.0) and layout.check.directly_invertible
