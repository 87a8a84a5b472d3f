"""A roving hammer on a plate whose modes are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest

import structkf as skf
from benchmarks.cases.analytic import add_noise, hammer, pinned_plate
from benchmarks.cases.roving import Wing
from structkf.modal.identification.cross_validation import FOLDS, errors_without, run_errors
from structkf.modal.identification.vector_fit import Lines, Solution, stacked
from structkf.modal.measured import Transfer
from structkf.statespace.response import response

PLATE, RATE = pinned_plate(6, damping=0.01), 4000
SENSORS = [
    skf.Accelerometer("a1", (0.07, 0.11)),
    skf.Accelerometer("a2", (0.3, 0.25)),
    skf.DisplacementSensor("d", (0.16, 0.29)),
]
# The first force lies on the nodal lines of every even mode, which only the others can show.
PLACES = [(0.21, 0.18), *np.random.default_rng(0).uniform(0.05, 0.31, (7, 2))]
FORCES = [skf.Force(f"f{i}", tuple(place)) for i, place in enumerate(PLACES)]
LINES = np.arange(1, 1000.0)


def hit(force, *, seed, rise=0.001, samples=2000):
    history = hammer(np.arange(8 * samples) / (8 * RATE), start=0.02, rise=rise)
    y = response(skf.state_space(PLATE, SENSORS, [force], 8 * RATE), history)[::8]
    names = [force.name, *(sensor.name for sensor in SENSORS)]
    return skf.Record(np.column_stack([history[::8], add_noise(y, 50, seed)[0]]), RATE, names)


def exact():
    w, natural = 2 * np.pi * LINES[:, None], PLATE.angular_frequencies
    modes = 1 / (natural**2 - w**2 + 0.02j * natural * w)
    H = np.einsum("km,sm,fm->ksf", modes, PLATE.sensor_shapes(SENSORS), PLATE.load_shapes(FORCES))
    return H * (-(w**2))[:, :, None] ** np.array([1, 1, 0])[:, None]


def worst_error(H):
    return (np.linalg.norm(H - exact(), axis=0) / np.linalg.norm(exact(), axis=0)).max()


@pytest.fixture(scope="module", params=["records", "responses"])
def model(request):
    if request.param == "records":
        records = {f: hit(f, seed=i, samples=2000 - 50 * i) for i, f in enumerate(FORCES)}
        return skf.identify(records, SENSORS)
    H, rng = exact(), np.random.default_rng(1)
    noise = rng.standard_normal((*H.shape, 2)) @ [1, 1j]
    noisy = H + 0.003 * np.abs(H).mean(axis=0) * noise
    return skf.identify_from_frequency_responses(LINES, noisy, SENSORS, FORCES, RATE)


def test_each_mode_is_listed_once_and_every_point_is_fitted(model):
    near = np.abs(model.frequencies[:, None] / PLATE.frequencies - 1) < 1e-3
    assert (near.sum(axis=0) == 1).all()
    assert len(model.frequencies) <= PLATE.mode_count + 2
    assert worst_error(skf.frequency_response(model, SENSORS, FORCES, LINES)) < 0.02


@pytest.mark.parametrize(("rate", "spare"), [(RATE, 4), (3000, 24), (8000, 24)])
def test_all_points_share_one_set_of_states(model, rate, spare):
    system = skf.state_space(model, SENSORS, FORCES, rate)
    assert system.state_count <= 2 * PLATE.mode_count + spare
    assert worst_error(system.frequency_response(LINES)) < 0.02


def virtual_error(model, loads=(), **settings):
    record, real = hit(FORCES[3], seed=20, rise=0.002, samples=800), SENSORS[::2]
    hidden = skf.Record(record.readings(real), RATE, [sensor.name for sensor in real])
    result = skf.estimate(model, real, hidden, loads, virtual=[SENSORS[1]], **settings)
    assert result.forces[0].name == "f3"
    return skf.relative_error(result.virtual[0].values, record.readings(SENSORS)[:, 1])


def test_a_calibrated_channel_serves_as_a_virtual_sensor(model):
    assert virtual_error(model) < 0.05


def test_a_named_filters_virtual_sensor_is_as_good_as_on_the_true_modes(model):
    measured, true = (virtual_error(m, [FORCES[3]], method="akf") for m in (model, PLATE))
    assert measured < 1.1 * true


def test_a_channel_is_refused_as_another_quantity(model):
    with pytest.raises(skf.InputError, match="was calibrated for acceleration"):
        skf.state_space(model, [skf.VelocitySensor("a1")], FORCES, RATE)


def test_a_saved_model_keeps_its_shared_states(model, tmp_path):
    skf.save(model, tmp_path / "model.h5")
    before, after = (
        skf.state_space(m, SENSORS, FORCES, RATE) for m in (model, skf.load(tmp_path / "model.h5"))
    )
    np.testing.assert_array_equal(after.A, before.A)


def test_residues_of_any_rank_and_poles_of_a_forces_own_are_realised_exactly():
    rng, poles = np.random.default_rng(2), np.array([0.6 + 0.7j, 0.4])
    residues = rng.standard_normal((5, 3, 2)) + [1j, 0] * rng.standard_normal((5, 3, 2))
    residues[:, 2] *= 1e-12  # a displacement beside accelerations
    transfers = [Transfer(poles, r, r[:, 0].real, np.zeros(3), (1, 9)) for r in residues]
    transfers[1] = replace(transfers[1], poles=0.9 * poles)
    model = skf.MeasuredModel(SENSORS, FORCES[:5], transfers, 1 / RATE)
    system = skf.state_space(model, SENSORS, FORCES[:5], RATE)
    assert system.state_count == (3 + 1) * 3
    z = np.exp(2j * np.pi * LINES / RATE)
    expected = np.stack([transfer.response(z) for transfer in transfers], axis=-1)
    np.testing.assert_allclose(system.frequency_response(LINES), expected, rtol=1e-8)


def test_the_held_out_errors_equal_those_of_refitting_each_fold():
    rng, poles = np.random.default_rng(3), np.array([0.6 + 0.7j, 0.4, -0.2 + 0.8j])
    inputs, outputs = rng.standard_normal((2, 90, 2, 2)) @ [1, 1j]
    lines = Lines(np.exp(1j * np.linspace(0.1, 3, 90)), inputs, outputs, np.arange(90) // 3)

    def refitted(poles):
        X, Y, total = stacked(lines.design(poles)), stacked(outputs), 0.0
        for fold in range(FOLDS):
            held = np.tile(lines.runs % FOLDS == fold, 2)
            total += np.sum((Y[held] - X[held] @ np.linalg.lstsq(X[~held], Y[~held])[0]) ** 2)
        return total

    solution = Solution.of(lines, poles)
    assert run_errors(solution).sum() == pytest.approx(refitted(poles))
    expected = [refitted(np.delete(poles, k)) for k in range(3)]
    np.testing.assert_allclose(errors_without(solution), expected, rtol=1e-6)


@pytest.mark.shared_data
def test_the_wings_model_serves_least_squares_as_well_as_its_measured_responses(shared_data):
    wing = Wing.read(shared_data)
    model = wing.identified()
    assert len(model.frequencies) <= 60
    assert skf.state_space(model, wing.sensors, wing.forces, wing.rate).state_count <= 120
    fitted = skf.frequency_response(model, wing.sensors, wing.forces, wing.frequencies)
    measured, modelled = (wing.least_squares(H) for H in (wing.responses, fitted))
    assert modelled.right >= measured.right - 1
    assert modelled.error < 1.1 * measured.error
