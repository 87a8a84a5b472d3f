import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import structkf as skf
from structkf.estimation.screening.faults import clipped_samples, screen
from tests.diagnosed import codes

TIME = np.arange(5000) / 10_000


def ring_down(seed):
    rng = np.random.default_rng(seed)
    w = 2 * np.pi * rng.uniform(20, 1500, 6)
    modes = np.exp(-0.01 * w * TIME[:, None]) * np.sin(w * TIME[:, None])
    return modes @ rng.standard_normal(6) + 1e-3 * rng.standard_normal(len(TIME))


@given(st.integers(0, 10_000), st.floats(-12, 6))
def test_exactly_the_clipped_readings_are_found_at_any_scale(seed, decade):
    y = ring_down(seed) * 10**decade
    limit = np.sort(np.abs(y))[-40]
    found = clipped_samples(np.clip(y, -limit, limit))
    assert found.sum() >= 20
    assert np.abs(y[found]).min() > 0.99 * limit


@settings(max_examples=200)
@given(st.integers(0, 10_000), st.sampled_from([0, 2**-5, 2**-9]))
def test_a_sound_channel_is_not_called_clipped_even_when_coarsely_quantised(seed, step):
    y = ring_down(seed)
    assert not clipped_samples(np.round(y / step) * step if step else y).any()


@pytest.mark.parametrize("frequency", [2500, 1000, 50, 37.3])
def test_a_pure_sine_and_a_pulse_from_rest_are_not_clipped(frequency):
    assert not clipped_samples(np.sin(2 * np.pi * frequency * TIME + np.pi / 4)).any()
    assert not clipped_samples(skf.Hammer(peak=1, time=0.2, width=1 / frequency)(TIME)).any()


def test_dead_channels_and_absurd_sizes_are_named():
    sensors = [skf.Accelerometer("flat"), skf.Accelerometer("empty"), skf.StrainGauge("gauge")]
    found = screen(np.column_stack([TIME * 0 + 2, TIME * np.nan, 80 * ring_down(0)]), sensors)
    assert found.dead.tolist() == [True, True, False]
    assert codes(found) == ["sensor-dead", "sensor-dead", "sensor-implausible-size"]
    assert '"empty"' in found.diagnostics[1].message
    assert 'unit = "microstrain"' in found.diagnostics[2].message


@pytest.mark.shared_data
def test_the_overloaded_laboratory_beam_is_reported_and_the_clean_one_is_not(shared_data):
    clean, clipped = (
        skf.read_record(shared_data / f"measured/beam-overload/{name}.lvm")
        for name in ("acceleration", "camera")
    )
    sensor, hammer = skf.Accelerometer("a", channel=0), skf.Force("hammer", channel=1)
    assert not screen(clean.readings([sensor, hammer]), [sensor, hammer]).diagnostics
    start = skf.Record(clipped.values[:4000], clipped.sample_rate, units=clipped.units)
    result = skf.estimate(skf.identify({hammer: clean}, [sensor]), [sensor], start)
    assert codes(result)[0] == "sensor-clipped"
    assert all(fact in result.warnings[0] for fact in ('"a"', " 26 ", "537.3"))


def test_three_close_readings_on_a_noisy_crest_are_clipped_only_if_they_are_equal():
    y = ring_down(0)
    top = np.argsort(y)[-3:]
    y[top] = y.max() * (1 + np.array([0, 2e-5, 5e-5]))
    assert not clipped_samples(y).any()
    y[top] = y.max()
    assert sorted(np.flatnonzero(clipped_samples(y))) == sorted(top)
