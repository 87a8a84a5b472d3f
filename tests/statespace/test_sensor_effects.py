from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import structkf as skf

HIT = skf.Hammer(peak=50, time=0.2, width=0.05)


def readings(model, sensors, load, rate=200, duration=1, signal=HIT):
    record = skf.simulate(model, sensors, {load: signal}, sample_rate=rate, duration=duration)
    return record.values[:, :-1]


@pytest.mark.parametrize("kind", ["linear", "cubic", "modes"])
@pytest.mark.parametrize("load", [skf.Force("f", 1), skf.BaseAcceleration("ground")])
def test_a_heavy_late_and_filtered_sensor_reads_what_an_ode_solver_says(kind, load):
    cubic, corner, delay = 1e4 * (kind == "cubic"), 1.5, 0.0123
    chain = skf.Chain([2.0], 800.0, 4.0, cubic_stiffnesses=cubic)
    sensor = skf.DisplacementSensor("x", 1, mass=0.5, delay=delay, high_pass=corner)
    found = readings(skf.modal_model(chain) if kind == "modes" else chain, [sensor], load)

    def rates(t, y):
        force = HIT(np.array(t)) * (1 if isinstance(load, skf.Force) else -2.5)
        x, v, filtered = y
        return [
            v,
            (force - 4 * v - 800 * x - cubic * x**3) / 2.5,
            v - 2 * np.pi * corner * filtered,
        ]

    solved = solve_ivp(
        rates, (0, 1), [0, 0, 0], dense_output=True, rtol=1e-9, atol=1e-12, max_step=0.01
    )
    expected = solved.sol((np.arange(200) / 200 - delay).clip(0))[2]
    assert skf.relative_error(found[:, 0], expected) < 2e-4


def test_a_step_decays_at_the_high_pass_corner_and_comes_after_the_delay():
    sensor = skf.Accelerometer("a", 1, high_pass=2, delay=0.0525)
    free = skf.modal_model(skf.Chain([1.0], 1e-9))
    found = readings(free, [sensor], skf.Force("f", 1), signal=lambda t: 3 + 0 * t)[:, 0]
    t = np.arange(200) / 200 - 0.0525
    np.testing.assert_allclose(found, np.where(t > 0, 3 * np.exp(-4 * np.pi * t), 0), atol=1e-7)


@pytest.mark.parametrize("supports", ["clamped", "free"])
def test_sensors_weigh_on_a_beam_and_on_its_modes_as_point_masses_do(supports):
    beam = skf.Beam(
        1, skf.Section.rectangle(0.03, 0.005), skf.STEEL, supports=supports, elements=40
    )
    beam = replace(beam, rayleigh=skf.Rayleigh(0, 1e-5))
    light = [skf.VelocitySensor("v", 0.3, direction=(1, 0, 1)), skf.StrainGauge("s", 0.55)]
    heavy = [replace(sensor, mass=0.04) for sensor in light]
    loaded = replace(beam, masses=[skf.PointMass(0.3, 0.04), skf.PointMass(0.55, 0.04)])
    run = skf.Force("f", 0.4), 4000, 0.1, skf.Hammer(peak=10, time=0.01, width=0.003)
    expected = readings(loaded, light, *run)
    np.testing.assert_array_equal(readings(beam, heavy, *run), expected)
    on_modes, bare = (readings(skf.modal_model(beam, count=16), s, *run) for s in (heavy, light))
    assert skf.relative_error(on_modes[:, 0], expected[:, 0]) < 0.005
    assert skf.relative_error(bare[:, 0], expected[:, 0]) > 0.1


def test_on_an_imported_model_a_sensor_weighs_in_every_direction():
    def model(mass):
        K = np.array([[900.0, -300], [-300, 500]])
        return skf.modal_model(skf.read_matrices(mass * np.eye(2), K, dofs=["1X+", "1Z+"]))

    sensor, force = skf.Accelerometer("a", "1Z+"), skf.Force("f", "1X+")
    found = readings(model(1.0), [replace(sensor, mass=0.3)], force)
    np.testing.assert_allclose(found, readings(model(1.3), [sensor], force), atol=1e-8)


def test_a_gauge_on_a_chains_spring_cannot_have_mass():
    with pytest.raises(skf.InputError, match="sits on a spring"):
        readings(skf.Chain([1.0], 9.0), [skf.StrainGauge("s", 1, mass=0.1)], skf.Force("f", 1))
