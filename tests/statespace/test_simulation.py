import numpy as np
import pytest
from scipy.integrate import solve_ivp

import structkf as skf
from benchmarks.cases.analytic import hammer

MASS = skf.Chain([2.0], 800.0, 4.0)
SENSORS = [skf.DisplacementSensor("x", 1), skf.Accelerometer("a", 1)]
FORCE = skf.Force("f", 1)


@pytest.mark.parametrize("cubic", [0.0, 1e6])
@pytest.mark.parametrize(
    "signal",
    [
        skf.Hammer(peak=50, time=0.2, width=0.05),
        skf.Sine(amplitude=30, frequency=4),
        skf.Sweep(amplitude=30, low=1, high=10, stop=1.0),
    ],
)
def test_a_mass_moves_as_an_ode_solver_says(signal, cubic):
    chain = skf.Chain([2.0], 800.0, 4.0, cubic_stiffnesses=cubic)
    record = skf.simulate(chain, SENSORS, {FORCE: signal}, sample_rate=200, duration=1)

    def rates(t, y):
        return [y[1], (signal(np.array(t)) - 4 * y[1] - 800 * y[0] - cubic * y[0] ** 3) / 2]

    x = solve_ivp(
        rates, (0, 1), [0, 0], t_eval=record.time, rtol=1e-9, atol=1e-12, max_step=0.01
    ).y[0]
    assert skf.relative_error(record.values[:, 0], x) < 2e-4
    np.testing.assert_allclose(record.values[:, 2], signal(record.time), atol=1e-9)


def test_a_mass_on_a_slowly_shaken_base_moves_with_it():
    loads = {skf.BaseAcceleration("ground"): skf.Hammer(peak=1, time=20, width=10)}
    x, a, ground = skf.simulate(MASS, SENSORS, loads, sample_rate=20, duration=60).values.T
    np.testing.assert_allclose(a, ground, atol=1e-3)
    np.testing.assert_allclose(x * 800 / 2, -ground, atol=2e-3)


def test_physical_and_modal_coordinates_agree():
    chain = skf.Chain([2.0, 1.0, 3.0], 800.0, [4.0, 0.0, 9.0])
    u = np.random.default_rng(0).standard_normal(300)
    physical, modal = (
        skf.response(skf.state_space(model, SENSORS, [skf.Force("f", 3)], 100), u)
        for model in (chain, skf.modal_model(chain))
    )
    np.testing.assert_allclose(physical, modal, atol=1e-10 * np.abs(modal).max())


def test_noise_is_seeded_and_at_the_given_level():
    def record(**keywords):
        loads = {FORCE: skf.Noise(rms=3, bandwidth=20)}
        return skf.simulate(MASS, SENSORS, loads, sample_rate=200, duration=50, **keywords).values

    clean, noisy = record(), record(snr=20, seed=1)
    np.testing.assert_allclose(
        (noisy - clean).std(axis=0)[:2] / clean.std(axis=0)[:2], 0.1, rtol=0.03
    )
    np.testing.assert_array_equal(noisy, record(snr=20, seed=1))
    assert not np.array_equal(noisy, record(snr=20, seed=2))
    power = np.abs(np.fft.rfft(clean[:, 2])) ** 2
    assert clean[:, 2].std() == pytest.approx(3)
    assert power[1001:].sum() < 1e-20 * power.sum()


def test_a_recorded_force_is_followed_between_its_samples():
    sine = skf.Sine(amplitude=1, frequency=5)
    exact = skf.simulate(MASS, SENSORS, {FORCE: sine}, sample_rate=100, duration=1).values
    sampled = skf.simulate(MASS, SENSORS, {FORCE: exact[:, 2]}, sample_rate=100, duration=1).values
    assert skf.relative_error(sampled[:, 0], exact[:, 0]) < 1e-3


def test_the_hammer_is_the_papers_pulse_and_as_wide_as_it_says():
    time = np.arange(300_000) * 1e-7
    width = 1e-7 * np.sum(hammer(time) > 7.5)
    ours = skf.Hammer(peak=15, time=0.008 + 8.7 * 0.0006, width=width)
    np.testing.assert_allclose(ours(time), hammer(time), atol=1e-3)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [(MASS, {"snr": np.nan}, "snr"), (MASS, {"seed": -1}, "seed"), ("beam", {}, "not a str")],
)
def test_what_cannot_be_simulated_is_named(model, options, cause):
    with pytest.raises(skf.InputError, match=cause):
        skf.simulate(model, SENSORS, {FORCE: np.sin}, sample_rate=100, duration=1, **options)


@pytest.mark.parametrize(
    "wiring", [{"unit": "g"}, {"unit": "g", "sensitivity": 0.1}, {"channel": 0}, {"channel": 5}]
)
def test_sensors_read_their_own_simulation_however_they_are_wired(wiring):
    def readings(sensors):
        record = skf.simulate(MASS, sensors, {FORCE: np.sin}, sample_rate=100, duration=1)
        return record.readings([*sensors, FORCE])

    wired = [SENSORS[0], skf.Accelerometer("a", 1, **wiring)]
    np.testing.assert_allclose(readings(wired), readings(SENSORS), rtol=1e-12)
