import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from benchmarks.cases.analytic import pinned_beam, pinned_plate
from structkf.channels import (
    Accelerometer,
    BaseAcceleration,
    DisplacementSensor,
    Force,
    StrainGauge,
    VelocitySensor,
)
from structkf.errors import InputError
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.section import Section
from structkf.fem.damping import Dashpot, Rayleigh
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.material import ALUMINIUM, STEEL
from structkf.fem.mesh import Mesh
from structkf.fem.plate.plate import Plate
from structkf.modal.frequency_response import frequency_response
from structkf.modal.mac import mac
from structkf.modal.measured import MeasuredModel, Transfer
from structkf.modal.model import ModalModel
from structkf.modal.reduction import modal_model
from tests.diagnosed import raises_warning

BAR = Section.rectangle(0.03, 0.002)
BEAM = Beam(3, Section(1060e-6, 171e-12), STEEL)


@pytest.mark.parametrize(
    ("request_", "first", "last"),
    [
        ({"min_frequency": 10, "max_frequency": 100}, 6, 16),
        ({"min_frequency": 900, "count": 3}, 50, 52),
        ({"max_frequency": 100, "count": 5}, 1, 5),
        ({"max_frequency": 10, "count": 500}, 1, 5),
    ],
)
def test_a_band_and_a_count_keep_the_modes_that_they_name(request_, first, last):
    exact = pinned_beam(last).frequencies[first - 1 :]
    np.testing.assert_allclose(modal_model(BEAM, **request_).frequencies, exact, rtol=5e-4)


def test_a_small_lower_limit_drops_just_the_rigid_modes():
    beam = Beam(1, BAR, STEEL, supports="free")
    elastic = modal_model(beam, count=3, min_frequency=1e-6).frequencies
    np.testing.assert_allclose(elastic, modal_model(beam, count=5).frequencies[2:])


def test_a_free_beams_rigid_modes_are_a_lift_and_a_turn_about_its_centre():
    model = modal_model(Beam(2, BAR, STEEL, supports="free"), count=2)
    shapes = model.shapes_at(np.array([[0.0], [1], [2]])) * np.sqrt(2 * 7850 * BAR.area)
    np.testing.assert_allclose(np.abs(shapes), np.sqrt([[1, 3], [1, 0], [1, 3]]), atol=1e-9)


def test_a_small_structure_keeps_all_its_modes():
    beam = Beam(1, BAR, STEEL, elements=200)
    model = modal_model(beam)
    np.testing.assert_allclose(model.shapes.T @ beam.mass @ model.shapes, np.eye(400), atol=1e-10)
    f = beam.load_vector(Force("f", 0.3))
    static = model.shapes @ (model.shapes.T @ f / model.angular_frequencies**2)
    np.testing.assert_allclose(static, spsolve(beam.stiffness, f), atol=1e-6 * static.max())


def test_repeated_frequencies_come_out_the_same_every_time():
    plate = Plate.rectangle(1, 1, thickness=1e-3, material=ALUMINIUM, edges="free", elements=12)
    first, second = (modal_model(plate, count=8) for _ in range(2))
    assert first.frequencies[6] == pytest.approx(first.frequencies[7], rel=1e-9)
    np.testing.assert_array_equal(first.shapes, second.shapes)


@pytest.mark.parametrize(
    ("beam", "count", "expected"),
    [
        (Beam(1, BAR, STEEL, elements=10), 8, ["mesh-too-coarse"]),
        (Beam(1, BAR, STEEL, elements=2), 8, ["fewer-modes", "4 of the 8"]),
        (Beam(1, Section.circle(0.1), STEEL), 8, ["too-thick"]),
    ],
)
@pytest.mark.filterwarnings("ignore::structkf.errors.StructkfWarning")
def test_doubtful_modes_are_told(beam, count, expected):
    with raises_warning(*expected):
        modal_model(beam, count=count)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({}, "give count or max_frequency"),
        ({"count": 0}, "must be positive"),
        ({"count": 10**6}, "more than 2500 modes"),
        ({"max_frequency": 1e12}, "more than 2500 modes"),
        ({"max_frequency": 0.1}, "no mode .* lowest is at 0.3626 Hz"),
        ({"min_frequency": 5, "max_frequency": 2}, "must be below"),
        ({"count": 3, "damping": 2}, "write 0.02 for 2 %"),
        ({"count": 3, "damping": [0.01, 0.02]}, "2 damping ratios for 3 modes"),
        ({"count": 3, "min_frequency": 5, "static_correction": True}, "higher modes only"),
    ],
)
def test_bad_requests_are_refused(request_, message):
    with pytest.raises(InputError, match=message):
        modal_model(BEAM, **request_)


def direct_response(structure, sensors, load, frequency):
    w = 2 * np.pi * frequency
    dynamic = structure.stiffness - w**2 * structure.mass + 1j * w * structure.damping
    q = spsolve(dynamic, structure.load_vector(load))
    factors = {"velocity": 1j * w, "acceleration": -(w**2)}
    return [factors.get(s.quantity, 1) * structure.sensor_row(s) @ q for s in sensors]


@pytest.mark.parametrize("dashpots", [(), Dashpot(0.3, 5.0)])
def test_the_response_of_all_modes_is_that_of_the_matrices(dashpots):
    beam = Beam(1, BAR, STEEL, elements=12, dashpots=dashpots, rayleigh=Rayleigh(1, 1e-5))
    sensors = [
        kind("s", 0.41) for kind in (Accelerometer, VelocitySensor, DisplacementSensor, StrainGauge)
    ]
    force, frequencies = Force("f", 0.77), [0, 4.7, 55, 300]
    H = frequency_response(modal_model(beam), sensors, [force], frequencies)
    expected = [direct_response(beam, sensors, force, f) for f in frequencies]
    np.testing.assert_allclose(H[..., 0], expected, rtol=1e-7)


@pytest.mark.parametrize("supports", [("clamped", "free"), ("free", "free")])
def test_the_static_correction_restores_strain_below_the_kept_modes(supports):
    beam = Beam(1, BAR, STEEL, supports=supports, elements=40)
    sensors, force = [StrainGauge("s", 0.61), DisplacementSensor("d", 0.6)], Force("f", 0.6)
    exact = direct_response(beam, sensors, force, 3.0)
    errors = [
        np.abs(
            frequency_response(
                modal_model(beam, count=4, static_correction=on), sensors, [force], 3.0
            ).ravel()
            / exact
            - 1
        )
        for on in (False, True)
    ]
    assert errors[0][0] > 0.1
    assert (errors[1] < 0.01 * errors[0]).all()


def test_a_shaken_base_carries_the_beam_with_it_at_low_frequency():
    model = modal_model(Beam(1, BAR, STEEL), count=20, damping=0.01)
    H = frequency_response(model, [Accelerometer("a", 0.5)], [BaseAcceleration("g")], [0, 2])
    half = 0.5 * np.pi * np.sqrt(2 / model.frequencies[0])
    np.testing.assert_allclose(
        np.abs(H.ravel()), [1, (1 / np.cos(half) + 1 / np.cosh(half)) / 2], rtol=1e-4
    )


def test_a_free_beam_has_an_accelerance_at_rest_but_no_receptance():
    model = modal_model(Beam(1, BAR, STEEL, supports="free"), count=5, damping=0.01)
    force = [Force("f", 0.5)]
    assert frequency_response(model, [Accelerometer("a", 0.1)], force, 0).item() == pytest.approx(
        1 / (7850 * BAR.area)
    )
    with pytest.raises(InputError, match="at 0 Hz is unbounded"):
        frequency_response(model, [DisplacementSensor("d", 0.1)], force, [0, 1])


def test_a_measured_models_response_is_the_transform_of_its_impulse_response():
    pole, residues, direct = 0.9 * np.exp(0.4j), np.array([[1 + 2j], [3 - 1j]]), np.array([0.5, -1])
    sensors, force = [Accelerometer("a"), Accelerometer("b")], Force("f")
    transfer = Transfer(np.array([pole]), residues, direct, np.zeros(2), (0, 500))
    model = MeasuredModel(sensors, [force], [transfer], 1e-3)
    impulse = np.r_[direct[1], 2 * (residues[1] * pole ** np.arange(511)).real]
    H = frequency_response(model, sensors[1:], [force], np.fft.rfftfreq(512, 1e-3))
    np.testing.assert_allclose(H.ravel(), np.fft.rfft(impulse))
    with pytest.raises(InputError, match="above 500 Hz"):
        frequency_response(model, sensors, [force], 600)


def test_mac_pairs_the_modes_of_models_on_different_meshes():
    plate = Plate.rectangle(0.42, 0.36, thickness=3e-3, material=ALUMINIUM, elements=13)
    np.testing.assert_allclose(
        mac(pinned_plate(8), modal_model(plate, count=6)), np.eye(8, 6), atol=1e-5
    )


def test_mac_ignores_scale_and_phase():
    shapes = np.array([[1, 1, 0], [1j, 0, 0]])
    np.testing.assert_allclose(mac(shapes, 1e-30j * shapes), [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 0]])
    with pytest.raises(InputError, match="2 and 3 points"):
        mac(shapes, np.eye(3))


@pytest.mark.parametrize("located", [True, False])
def test_mac_of_imported_models_compares_translations_alone(located):
    geometry = Mesh([[0, 0, 0], [1, 0, 0]], {"line": [[0, 1]]}) if located else None
    shapes = np.array([[1, 0], [7, -9], [1, 1]])
    models = [
        ModalModel(NodalBody(np.array(dofs), geometry), [1, 2], np.zeros((2, 2)), values)
        for dofs, values in (([[1, 3], [1, 5], [2, 3]], shapes), ([[2, 3], [1, 3]], shapes[::-2]))
    ]
    np.testing.assert_allclose(mac(*models), [[1, 0.5], [0.5, 1]])


def test_mac_matches_nodes_without_positions_by_their_numbers():
    shapes = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]

    def model(dofs, mesh=None):
        return ModalModel(NodalBody(dofs, mesh), [1.0, 2.0, 3.0], np.eye(3), shapes[: len(dofs)])

    dofs = ["11Z+", "12Z+", "13Z+"]
    placed, bare = model(dofs, Mesh(np.eye(3), {}, labels=np.array([13, 11, 12]))), model(dofs)
    np.testing.assert_allclose([mac(placed, bare), mac(bare, placed)], [np.eye(3)] * 2, atol=1e-12)
    np.testing.assert_allclose(mac(model(dofs[:2]), placed), mac(shapes[:2]))
    with pytest.raises(InputError, match="lacks node 13"):
        mac(bare, model(dofs[:2]))
    with pytest.raises(InputError, match="no points in common"):
        mac(bare, modal_model(BEAM, count=1))
