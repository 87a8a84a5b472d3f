"""The time offset that a named filter states, against the phase of a sine that it finds."""

import numpy as np
import pytest

import structkf as skf

RATE, FREQUENCY = 200, 9


@pytest.mark.parametrize("cubic", [0, 2e7])
@pytest.mark.parametrize(
    ("quantity", "method", "smooth", "samples_off"),
    [
        ("velocity", "akf", False, -0.5),
        ("velocity", "akf", True, 0.5),
        ("velocity", "mvu", False, 0.5),
        ("acceleration", "akf", True, 0.0),
    ],
)
def test_the_stated_offset_is_the_one_that_the_force_has(
    cubic, quantity, method, smooth, samples_off
):
    chain = skf.Chain([2.0], 4000, dampings=8, cubic_stiffnesses=cubic)
    sensors, load = [skf.Sensor("s", 1, quantity=quantity)], skf.Force("f", 1)
    sine = {load: skf.Sine(amplitude=20, frequency=FREQUENCY)}
    record = skf.simulate(chain, sensors, sine, sample_rate=RATE, duration=1.5, snr=70)
    options = {"force_variance": 100.0} if method == "akf" else {}
    result = skf.estimate(
        chain, sensors, record, [load], method=method, smooth=smooth, options=options
    )
    phase = skf.fit_sine(result.forces[0].values[:-1], RATE).phase
    assert phase / (2 * np.pi * FREQUENCY) * RATE == pytest.approx(samples_off, abs=0.05)
    assert result.settings["force_time_offset"] == pytest.approx(samples_off / RATE)
    assert any("half a sample" in choice for choice in result.choices) == bool(samples_off)
