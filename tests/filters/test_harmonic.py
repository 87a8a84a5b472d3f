import numpy as np
import pytest
from hypothesis import given, strategies as st

from structkf.errors import InputError
from structkf.filters.harmonic import fit_sine, spectral_peak

TIME = np.arange(512) / 256


def test_the_peak_line_has_the_scalloping_error_that_nguyen_reports():
    peak = spectral_peak(2.5e5 * np.sin(400 * TIME + np.pi / 6), 256)
    assert peak.amplitude / 2.5e5 - 1 == pytest.approx(-0.0390, abs=1e-4)
    assert 2 * np.pi * peak.frequency / 400 - 1 == pytest.approx(-0.00254, abs=1e-5)


def test_a_sine_on_a_line_is_read_exactly():
    peak = spectral_peak(3 * np.sin(2 * np.pi * 40 * TIME - 1), 256)
    assert (peak.amplitude, peak.frequency, peak.phase) == pytest.approx((3, 40, -1))


@given(st.floats(0.5, 127.5), st.floats(-3, 3), st.integers(-12, 12))
def test_the_fit_is_exact_at_any_frequency_and_size_in_spite_of_drift(frequency, phase, power):
    size = 10.0**power
    fit = fit_sine(size * (np.sin(2 * np.pi * frequency * TIME + phase) + 5 - 20 * TIME), 256)
    found = fit.amplitude / size, fit.frequency, fit.phase, fit.residual
    assert found == pytest.approx((1, frequency, phase, 0), abs=1e-6)


def test_the_residual_tells_a_noisy_sine_from_noise():
    noise = np.random.default_rng(0).standard_normal(512)
    fit = fit_sine(10 * np.sin(400 * TIME) + noise, 256)
    assert fit.amplitude == pytest.approx(10, abs=3 * np.sqrt(2 / 512))
    assert fit.residual == pytest.approx(1 / np.sqrt(51), rel=0.1)
    assert fit_sine(noise, 256).residual > 0.95


@pytest.mark.parametrize("read", [fit_sine, spectral_peak])
@pytest.mark.parametrize("signal", [TIME, np.zeros(20), np.ones((20, 2)), [1, 2], TIME * np.nan])
def test_what_holds_no_sine_is_refused(read, signal):
    with pytest.raises(InputError, match="The signal"):
        read(signal, 256)
