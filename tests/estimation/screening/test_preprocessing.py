import numpy as np
import pytest
from hypothesis import given, strategies as st

import structkf as skf

TIME = np.arange(8192) / 8192


def pulse(time):
    return np.exp(-(((time - 0.4) / 0.004) ** 2))


@pytest.mark.parametrize(
    ("design", "ripple"), [("kaiser", 1e-4), ("chebyshev", 0.012), ("butterworth", 1e-4)]
)
def test_band_limiting_removes_a_high_mode_and_shifts_nothing(design, ripple):
    record = skf.Record(pulse(TIME) + np.sin(2 * np.pi * 3000 * TIME), 8192, start=2.0)
    limited = skf.band_limit(record, 1000, design=design)
    assert np.abs(limited.values[500:-500, 0] - pulse(TIME)[500:-500]).max() < ripple
    assert limited.values.argmax() == pulse(TIME).argmax()
    assert limited.start == 2.0


@given(st.sampled_from([1024, 2000, 4096, 10_000, 16_384]))
def test_resampling_gives_the_same_signal_on_the_new_grid_without_aliases(rate):
    tone = np.sin(2 * np.pi * 3000 * TIME) * np.hanning(8192) * (rate < 6000)
    resampled = skf.resample(skf.Record(5 + pulse(TIME) + tone, 8192), rate)
    assert resampled.samples == rate
    np.testing.assert_allclose(resampled.values[:, 0], 5 + pulse(resampled.time), atol=1e-3)


def test_offsets_and_slow_bias_go_and_the_vibration_stays():
    ringing = np.sin(2 * np.pi * 200 * TIME) * np.hanning(8192)
    steady = skf.remove_offsets(skf.Record(ringing + 3, 8192))
    np.testing.assert_allclose(steady.values[:, 0], ringing, atol=1e-3)
    drifting = skf.remove_offsets(skf.Record(ringing + 3 + 0.2 * TIME, 8192), slower_than=10)
    np.testing.assert_allclose(drifting.values[:, 0], ringing, atol=5e-3)


def test_a_missing_reading_stays_missing_and_does_not_spread():
    values = pulse(TIME)
    values[3000:3004] = np.nan
    record = skf.Record(values, 8192)
    assert np.isnan(skf.band_limit(record, 1000).values).sum() == 4
    assert np.isnan(skf.resample(record, 4096).values).sum() == 2


def test_a_bandwidth_past_nyquist_is_refused():
    with pytest.raises(skf.InputError, match="Nyquist frequency of 4096 Hz"):
        skf.band_limit(skf.Record(TIME, 8192), 5000)
