import numpy as np
import pytest

import structkf as skf

LENGTH, RIGIDITY, DENSITY = 20.0, 35e9 * 0.34, 9000.0
BEAM = skf.Beam(LENGTH, skf.Section(3.6, 0.34, fibre_distance=0.6), skf.Material(35e9, 0.2, 2500))


@pytest.mark.parametrize("reverse", [False, True])
def test_a_crossing_is_frybas_series(reverse):
    wheel = skf.MovingForce("wheel", speed=25, enters=0.1, reverse=reverse)
    sensors = [skf.DisplacementSensor("w", 7.0), skf.StrainGauge("e", 7.0)]
    model = skf.modal_model(BEAM, count=4, damping=0.0)
    record = skf.simulate(model, sensors, {wheel: -5e4}, sample_rate=400, duration=0.9)

    k, t = np.pi * np.arange(1, 400)[:, None] / LENGTH, np.maximum(record.time - 0.1, 0)
    w = k**2 * np.sqrt(RIGIDITY / DENSITY)
    q = (np.sin(25 * k * t) - 25 * k / w * np.sin(w * t)) / (w**2 - (25 * k) ** 2)
    terms = -2 * 5e4 / (DENSITY * LENGTH) * q * np.sin(k * (13.0 if reverse else 7.0))
    assert skf.relative_error(record.values[:, 0], terms.sum(axis=0)) < 1e-3
    assert skf.relative_error(record.values[:, 1], (0.6 * k**2 * terms).sum(axis=0)) < 5e-3
    assert set(record.values[record.time < 0.099, 2]) == {0} and record.values[-1, 2] == -5e4


def test_a_force_that_is_on_the_beam_at_first_has_bent_it():
    wheel, gauge = skf.MovingForce("wheel", speed=0.01, enters=-1000), skf.StrainGauge("e", 5.0)
    model = skf.modal_model(BEAM, count=3, damping=0.01)
    record = skf.simulate(model, [gauge], {wheel: 1e4}, sample_rate=100, duration=0.5)
    assert record.values[:, 0] == pytest.approx(1e4 * 2.5 * 0.6 / RIGIDITY, rel=2e-3)


def test_a_moving_force_needs_a_beam_and_a_speed():
    wheel, sensor = skf.MovingForce("wheel", speed=1), skf.Accelerometer("a", 1)
    with pytest.raises(skf.InputError, match="needs a beam"):
        skf.simulate(skf.Chain([1.0], 10.0), [sensor], {wheel: 1}, sample_rate=10, duration=1)
    with pytest.raises(skf.InputError, match=r"speed .* must be positive"):
        skf.MovingForce("wheel", speed=-3)
