from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

from benchmarks.cases.analytic import pinned_beam
from structkf.channels import (
    Accelerometer,
    BaseAcceleration,
    DisplacementSensor,
    Force,
    Moment,
    Pressure,
    Sensor,
    StrainGauge,
)
from structkf.errors import InputError
from structkf.fem.attachments import PointMass, PointSpring
from structkf.fem.beam.beam import Beam
from structkf.fem.beam.section import Section
from structkf.fem.beam.spans import Segment
from structkf.fem.damping import Dashpot
from structkf.fem.material import ALUMINIUM, STEEL, Material
from structkf.modal.reduction import modal_model
from tests.diagnosed import raises_warning

BAR = Section.rectangle(0.03, 0.004)
EI, MU = 210e9 * BAR.second_moment, 7850 * BAR.area


def roots(beam, count):
    """``k L`` of the lowest modes."""
    return beam.length * (modal_model(beam, count=count).angular_frequencies ** 2 * MU / EI) ** 0.25


def static(beam, load, sensor):
    return beam.sensor_row(sensor) @ spsolve(beam.stiffness, beam.load_vector(load))


@pytest.mark.parametrize(
    ("supports", "expected"),
    [
        (("pinned", "pinned"), [np.pi, 2 * np.pi, 3 * np.pi]),
        (("clamped", "free"), [1.875104, 4.694091, 7.854757]),
        (("clamped", "clamped"), [4.730041, 7.853205, 10.995608]),
        (("pinned", "clamped"), [3.926602, 7.068583, 10.210176]),
        (("clamped", "sliding"), [2.365020, 5.497804, 8.639380]),
        (("sliding", "pinned"), [np.pi / 2, 1.5 * np.pi, 2.5 * np.pi]),
        (("sliding", "sliding"), [0, np.pi, 2 * np.pi]),
        (("free", "pinned"), [0, 3.926602, 7.068583]),
        (("free", "free"), [0, 0, 4.730041]),
    ],
)
def test_every_pair_of_supports_has_its_closed_form(supports, expected):
    np.testing.assert_allclose(roots(Beam(1.3, BAR, STEEL, supports=supports), 3), expected, 1e-6)


def test_frequencies_converge_as_the_fourth_power_from_above():
    errors = [
        roots(Beam(1, BAR, STEEL, elements=n), 2)[1] ** 2 / (2 * np.pi) ** 2 - 1
        for n in (10, 20, 40)
    ]
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 4, atol=0.03)
    assert errors[-1] == pytest.approx((2 * np.pi / 40) ** 4 / 1440, rel=0.01)


@pytest.mark.parametrize(
    "request_", [{"count": 1}, {"count": 26}, {"count": 200}, {"max_frequency": 1020}]
)
def test_the_default_mesh_puts_every_frequency_within_a_twentieth_of_a_percent(request_):
    model = modal_model(Beam(3, Section(1060e-6, 171e-12), STEEL), **request_)
    exact = pinned_beam(request_.get("count", 53))
    np.testing.assert_allclose(model.frequencies, exact.frequencies, rtol=5e-4)
    points = np.linspace(0, 3, 77)[:, None]
    np.testing.assert_allclose(model.shapes_at(points), exact.shapes_at(points), atol=3e-4)


def test_round_off_spares_the_finest_mesh():
    beam = Beam(1, BAR, STEEL, supports=("clamped", "free"), elements=5000)
    assert roots(beam, 3)[0] == pytest.approx(1.875104068711961, rel=1e-8)


def test_two_equal_spans_have_pinned_and_propped_modes():
    beam = Beam(2, BAR, STEEL, intermediate_supports=[1])
    np.testing.assert_allclose(roots(beam, 4) / 2, [np.pi, 3.926602, 2 * np.pi, 7.068583], 1e-6)


def test_a_stepped_beam_with_a_mass_and_springs_agrees_with_transfer_matrices():
    rod = Section.circle(0.012, inner_diameter=0.006)
    beam = Beam(
        1,
        BAR,
        STEEL,
        supports=("clamped", "free"),
        segments=[Segment(0.37, 1, section=rod, material=ALUMINIUM)],
        masses=[PointMass(0.713, 0.2, rotary_inertia=1e-4)],
        springs=[PointSpring(0.713, 4000, rotational_stiffness=30)],
    )

    def residual(w):
        """For the state (w, slope, moment, shear)."""

        def span(length, rigidity, density):
            A = np.diag([1, 1 / rigidity, 1], 1)
            A[3, 0] = density * w**2
            return expm(A * length)

        tube, point = (70e9 * rod.second_moment, 2700 * rod.area), np.eye(4)
        point[3, 0], point[2, 1] = 0.2 * w**2 - 4000, 30 - 1e-4 * w**2
        T = span(0.287, *tube) @ point @ span(0.343, *tube) @ span(0.37, EI, MU)
        return np.linalg.det(T[2:, 2:])

    for w in modal_model(beam, count=5).angular_frequencies:
        assert w == pytest.approx(brentq(residual, 0.98 * w, 1.02 * w), rel=1e-6)


@pytest.mark.parametrize(
    ("load", "sensor", "expected"),
    [
        (Force("f", 1.0), DisplacementSensor("d", 0.33), 0.33**2 * (3 - 0.33) / 6 / EI),
        (Force("f", 1.0, direction="-z"), StrainGauge("s", 0.33), 0.67 * 0.002 / EI),
        (Force("f", 1.0), StrainGauge("s", 0.3, direction="y"), 0.3 * 0.7 * 0.002 / EI),
        (Force("f", 1.0), Sensor("s", 0.0, quantity="stress"), -0.002 / BAR.second_moment),
        (Moment("m", 1.0), DisplacementSensor("d", 1.0), 0.5 / EI),
        (Moment("m", 1.0, direction="y"), DisplacementSensor("d", 1.0), -0.5 / EI),
        (Pressure("p"), DisplacementSensor("d", 1.0), 0.03 / 8 / EI),
        (
            Pressure("p", region=(0, 0.55)),
            DisplacementSensor("d", 1.0),
            0.03 * 0.55**3 * 3.45 / 24 / EI,
        ),
        (BaseAcceleration("g"), DisplacementSensor("d", 1.0), -MU / 8 / EI),
    ],
)
def test_a_cantilever_has_its_static_closed_forms(load, sensor, expected):
    beam = Beam(1, BAR, STEEL, supports=("clamped", "free"), elements=10)
    assert static(beam, load, sensor) == pytest.approx(expected, rel=1e-9)


def test_base_acceleration_pulls_on_point_masses():
    beam = Beam(1, BAR, STEEL, supports=("clamped", "free"), elements=3, masses=[PointMass(1, 2.0)])
    tip = static(beam, BaseAcceleration("g"), DisplacementSensor("d", 1.0))
    assert tip == pytest.approx(-(MU / 8 + 2 / 3) / EI)


def test_strain_on_a_section_of_unknown_height_assumes_a_rectangle_and_says_so():
    gauge = StrainGauge("s", 0.4)
    with raises_warning("section-assumed", "30 mm", "4 mm"):
        row = Beam(1, Section(BAR.area, BAR.second_moment), STEEL).sensor_row(gauge)
    np.testing.assert_allclose(row, Beam(1, BAR, STEEL).sensor_row(gauge))


@given(st.floats(-6, 3), st.floats(-3, 3))
def test_frequencies_scale_with_size_and_stiffness(log_size, log_modulus):
    s, e = 10**log_size, 10**log_modulus
    beam = Beam(
        s,
        Section.rectangle(0.03 * s, 0.004 * s),
        Material(210e9 * e, 0.3, 7850),
        supports=("free", "pinned"),
        elements=170,
    )
    w = modal_model(beam, count=3).angular_frequencies * s / np.sqrt(e * EI / MU)
    np.testing.assert_allclose(np.sqrt(w), [0, 3.926602, 7.068583], rtol=1e-6)


def test_a_mass_next_to_a_support_makes_no_tiny_element():
    beam = Beam(2, BAR, STEEL, intermediate_supports=[1], masses=[PointMass(1 + 1e-9, 1.0)])
    assert roots(beam, 1)[0] == pytest.approx(2 * np.pi, rel=1e-7)


def test_a_beam_is_rebuilt_from_its_fields():
    beam = Beam(
        1, BAR, STEEL, segments=[Segment(0, 0.5, material=ALUMINIUM)], dashpots=Dashpot(0.2, 3)
    )
    again = Beam(**{field.name: getattr(beam, field.name) for field in fields(beam)})
    assert (again.stiffness != beam.stiffness).nnz == (again.damping != beam.damping).nnz == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"length": -1}, "length must be positive"),
        ({"section": 1e-4}, "must be a Section"),
        ({"material": "steel"}, "must be a Material"),
        ({"supports": ("pined", "free")}, 'Did you mean "pinned"'),
        ({"supports": ("pinned",)}, "two supports"),
        ({"elements": 2.5}, "whole number"),
        ({"elements": 10**6}, "Round-off"),
        ({"elements": 1, "supports": "clamped"}, "hold every node"),
        ({"intermediate_supports": [1.5]}, "between 0 and 1 m"),
        ({"segments": [Segment(0.5, 2)]}, "within the beam"),
        ({"masses": [PointMass(1.2, 1)]}, "point mass at .* 200 mm outside"),
        ({"masses": [(0.5, 1)]}, "must hold PointMass"),
        ({"dashpots": [Dashpot((0.1, 0.2), 1)]}, r"dashpot needs at = \[x\]"),
        ({"dashpots": [Dashpot(0.1, 1, direction="x")]}, "moves only along"),
    ],
)
def test_bad_beams_are_refused_at_once(change, message):
    with pytest.raises(InputError, match=message):
        replace(Beam(1, BAR, STEEL), **change)


def test_channels_that_would_read_nothing_are_refused():
    beam = Beam(1, BAR, STEEL)
    with pytest.raises(InputError, match=r'Sensor "a".*moves only along \(0, 0, 1\)'):
        beam.sensor_row(Accelerometer("a", 0.5, direction="y"))
    with pytest.raises(InputError, match="must lie in the surface"):
        beam.sensor_row(StrainGauge("s", 0.5, direction="z"))
    with pytest.raises(InputError, match="needs region"):
        beam.load_vector(Pressure("p", region=(0.5, 3)))
    with pytest.raises(InputError, match="off the beam"):
        beam.rows("displacement", np.array([[1.5]]))
