"""Forces whose direction is estimated."""

import numpy as np
import pytest

import structkf as skf
from benchmarks.as_built import DATA
from benchmarks.cases.solver_models import solver_case
from structkf.io.summary import summarise

UNKNOWN = {"direction": "unknown"}
BEAM = skf.modal_model(
    skf.Beam(1.2, skf.Section.rectangle(0.04, 0.006), skf.STEEL), count=12, damping=0.01
)
SENSORS = [skf.Accelerometer(f"a{i}", x) for i, x in enumerate([0.17, 0.52, 0.93])]


@pytest.fixture(scope="module")
def record():
    hit = {skf.Force("f", 0.7): skf.Hammer(peak=-20, time=0.02, width=0.003)}
    return skf.simulate(BEAM, SENSORS, hit, sample_rate=8000, duration=0.1, snr=30)


def test_a_part_that_no_sensor_shows_widens_the_band_and_is_named(record):
    result = skf.estimate(BEAM, SENSORS, record, options=UNKNOWN)
    (force,) = result.forces
    assert force.peak == pytest.approx(20, rel=0.05) and force.peak_std > 0.2 * force.peak
    np.testing.assert_allclose(summarise(result)["forces"][0]["direction"], [0, 0, -1], atol=0.05)
    assert "direction-uncertain" in [found.code for found in result.diagnostics]


def test_only_auto_takes_a_listed_force_of_unknown_direction(record):
    with pytest.raises(skf.InputError, match='only a force that the method "auto"'):
        skf.estimate(
            BEAM, SENSORS, record, [skf.Force("f", 0.7, direction="unknown")], method="akf"
        )


@pytest.mark.parametrize(
    "make",
    [
        lambda: skf.Accelerometer("a", 0.1, **UNKNOWN),
        lambda: skf.Force("f", 0.1, known=True, **UNKNOWN),
    ],
)
def test_a_sensor_or_a_known_force_must_have_a_direction(make):
    with pytest.raises(skf.InputError, match="Give a vector"):
        make()


@pytest.mark.shared_data
@pytest.mark.parametrize("listed", [False, True])
def test_an_oblique_hit_on_the_bracket_gets_its_vector(listed):
    case = solver_case(DATA, "bracket")
    truth = case.truth["oblique"]
    arguments = {"loads": [skf.Force("f", truth.at, **UNKNOWN)]} if listed else {"options": UNKNOWN}
    result = skf.estimate(case.model, case.sensors, case.records["oblique"], **arguments)
    (force,) = result.forces
    found, true = (
        np.outer(force.values, force.load.direction),
        np.outer(truth.force, truth.direction),
    )
    assert np.linalg.norm(found - true) < 0.05 * np.linalg.norm(true) and force.peak > 0
    assert np.linalg.norm(force.at - truth.at) < 2e-3
    assert np.arccos(abs(truth.direction @ force.load.direction)) < force.cone < 0.1
