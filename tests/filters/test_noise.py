import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat
from scipy.signal import butter, sosfilt

from structkf.channels import Accelerometer, Force
from structkf.estimation.named.filter_setup import build_filter
from structkf.filters.noise import excerpt, noise_variance
from structkf.filters.registry import make_filter
from structkf.modal.identification.identify import identify
from structkf.record import Record
from structkf.statespace.response import response
from tests.filters.systems import small_beam


def ring(samples, start, size):
    k = np.maximum(np.arange(samples) - start, 0)
    return size * np.exp(-k / 300) * np.sin(0.3 * k)


@pytest.mark.parametrize("samples", [2000, 200_000])
def test_the_noise_is_found_under_a_hit_a_steady_tone_and_gaps(samples):
    std = np.array([1e-7, 1.0, 30.0])
    y = np.random.default_rng(0).standard_normal((samples, 3))
    y += (ring(samples, 500, 1e3) + 100 * np.sin(0.05 * np.arange(samples)))[:, None]
    y[700:710, 1] = np.nan
    assert_allclose(noise_variance(y * std), std**2, rtol=0.15)


@pytest.mark.parametrize("cutoff", [0.5, 0.85])
def test_the_stop_band_of_a_low_pass_filter_is_not_taken_for_the_noise(cutoff):
    white = np.random.default_rng(0).standard_normal((8192, 1))
    y = sosfilt(butter(8, cutoff, output="sos"), white, axis=0)
    assert noise_variance(y) == pytest.approx(1, rel=0.2)


def test_the_stretch_before_a_hit_gives_the_noise_when_the_hit_fills_the_pass_band():
    noise = sosfilt(butter(8, 0.12, output="sos"), np.random.default_rng(0).standard_normal(3000))
    y = noise + ring(3000, 600, 300.0)
    assert noise_variance(y[:, None]) == pytest.approx(noise.var(), rel=0.4)


def test_a_slow_rise_is_not_taken_for_noise():
    y = np.sin(np.arange(8000) / 3000) + 1e-4 * np.random.default_rng(0).standard_normal(8000)
    assert noise_variance(y[:, None]) == pytest.approx(1e-8, rel=0.15)


def test_a_slow_response_before_a_loud_one_is_not_taken_for_noise():
    k = np.arange(4000)
    y = (
        5 * np.sin(k / 25)
        + ring(4000, 2000, 1000.0)
        + np.random.default_rng(0).normal(0, 0.1, 4000)
    )
    assert noise_variance(y[:, None]) == pytest.approx(0.01, rel=0.3)


def test_a_few_cycles_before_a_loud_response_are_not_taken_for_noise():
    y = 5 * np.sin(np.arange(4000) / 7) + ring(4000, 280, 1000.0)
    y += np.random.default_rng(0).normal(0, 0.1, 4000)
    assert noise_variance(y[:, None]) == pytest.approx(0.01, rel=0.3)


def test_a_record_without_noise_still_gets_a_variance():
    y = ring(3000, 100, 1.0)[:, None]
    assert 0 < noise_variance(y) < 1e-8 * y.var()


def test_the_excerpt_starts_at_rest_just_before_the_strongest_hit():
    y = np.random.default_rng(0).standard_normal(100_000)
    y += ring(len(y), 5000, 100.0) + ring(len(y), 61_234, 1000.0)
    assert 61_234 - 200 < excerpt(y[:, None], np.ones(1), 1024).start <= 61_234


def test_the_excerpt_of_a_structure_that_never_rests_is_its_start():
    y = np.sin(0.3 * np.arange(50_000)) * np.linspace(100, 200, 50_000)
    assert excerpt(y[:, None], np.ones(1), 1024) == slice(0, 1024)


@pytest.mark.parametrize("method", ["gdf", "akf"])
def test_low_passed_noise_does_not_make_a_filter_sure_of_itself(method):
    """The quietest band of such a record lies far below its noise."""
    system, _, variance, truth = small_beam(("acceleration", "displacement"), 1500)
    white = np.random.default_rng(0).standard_normal((1500, 6))
    y = response(system, truth) + np.sqrt(variance) * sosfilt(
        butter(6, 0.6, output="sos"), white, axis=0
    )
    estimate = make_filter(method, system).run(y)
    assert 0.3 < np.median(np.abs(estimate.forces - truth) / estimate.force_std) < 3


@pytest.mark.shared_data
def test_the_smoothed_akf_finds_a_measured_hit_with_no_variance_given(shared_data):
    single, double = (
        loadmat(shared_data / f"measured/plate-hits/Data_{n}.mat")["Data"] for n in ("2_1", "1_3")
    )
    sensors, force = [Accelerometer(f"a{i}", channel=i) for i in range(1, 5)], Force("f", channel=0)
    model = identify({force: Record(single, 10_000)}, sensors)
    found = build_filter("akf", model, sensors, [force], 10_000).smooth(double[:2000, 1:]).forces
    assert found.max() == pytest.approx(double[:, 0].max(), rel=0.05)
    assert np.corrcoef(found[300:1000, 0], double[300:1000, 0])[0, 1] > 0.9
