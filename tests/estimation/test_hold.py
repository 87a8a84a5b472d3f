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


def test_a_comparison_scores_a_held_force_at_its_own_instants_and_as_a_lasting_one():
    chain, load = skf.Chain([2.0], 4000, dampings=8), skf.Force("f", 1)
    sensors = [skf.Sensor("s", 1, quantity="velocity")]
    sine = {load: skf.Sine(amplitude=20, frequency=FREQUENCY)}
    record = skf.simulate(chain, sensors, sine, sample_rate=RATE, duration=3, snr=70)
    truth = record.readings([load])[:, 0]
    table = skf.compare(chain, sensors, record, [load], methods=["mvu"], reference=truth)
    (row,), unshifted = table.rows(), table.results["mvu"].forces[0].values
    assert row["error"] < 0.03 and skf.relative_error(unshifted, truth) > 0.13
    assert row["lasting"] and row["rms"] == pytest.approx(20 / np.sqrt(2), rel=0.02)
    page = skf.viz.comparison_report(table)
    assert "Rms" in page and "Time of peak" not in page
