"""The spectral solver's parts, against dense algebra and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import structkf as skf
from structkf.estimation.auto import Inference
from structkf.estimation.inference.spectral.linearisation import SpectralFit
from structkf.estimation.inference.spectral.tiles import Tiles
from structkf.estimation.priors.lasting import spectrum_of


@given(
    st.integers(32, 200),
    st.sampled_from([(1, True), (1, True, 9), (1, False), (2, False), (3, False)]),
)
def test_tiles_keep_a_signal_and_its_energy(samples, shape):
    tiles, signal = Tiles(samples, *shape), np.random.default_rng(samples).standard_normal(samples)
    assert np.sum(tiles.analyse(signal) ** 2) == pytest.approx(signal @ signal)
    np.testing.assert_allclose(tiles.synthesise(tiles.analyse(signal)), signal, atol=1e-12)


def test_a_spectrum_follows_a_bands_edge_and_a_lone_line_and_is_level_where_nothing_is_seen():
    truth, noise = np.repeat([100.0, 1e-6], 300), np.full(600, 0.01)
    noise[:40], draws = 1e8, np.random.default_rng(0).exponential(size=600)
    squares = draws * (truth + noise)
    squares[450] = 1e3
    found = spectrum_of(squares, noise, np.ones(600))
    assert np.abs(np.log(found.variances[:298] / 100)).max() < 1
    assert np.delete(found.variances, 450)[303:].max() < 0.01
    assert np.flatnonzero(found.alone).tolist() == [450]


@pytest.fixture(scope="module")
def hypothesis():
    """Of a frame that is 8 % stiffer than drawn, under noise and a tone."""
    drawn, real = (skf.Chain([1.0] * 4, k, [9.0, 2.0, 2.0, 2.0]) for k in (3e4, 3.24e4))
    sensors, force = [skf.Accelerometer(f"a{i}", i) for i in (1, 3, 4)], skf.Force("f", 2)
    noise, sine = skf.Noise(rms=1, bandwidth=70), skf.Sine(amplitude=3, frequency=21.3)
    signals = {force: lambda time: noise(time) + sine(time)}
    record = skf.simulate(real, sensors, signals, sample_rate=200, duration=4, snr=35)
    return Inference.of(drawn, sensors, record, [force]).posterior.found.best.hypothesis


def test_the_loads_lines_are_those_of_a_dense_gaussian_solve(hypothesis):
    h = hypothesis
    for k in (5, 60, 170):
        H, spectrum = h.H[0, :, k], h.spectra[0, k]
        covariance = spectrum * np.outer(H, H.conj()) + np.diag(h.variance[:, k])
        expected = spectrum * H.conj() @ np.linalg.solve(covariance, h.residual[:, k])
        assert h.random[0, k] == pytest.approx(expected, rel=1e-6)


def test_the_pull_is_the_slope_of_the_cost(hypothesis):
    assert hypothesis.priors[0].tones
    h = hypothesis.moved(0.1 * np.random.default_rng(0).standard_normal(len(hypothesis.prior[0])))
    fit = SpectralFit.of(replace(h))
    step = 1e-4 * fit.mean
    after, before = (fit.moved(sign * step).cost(h.weights) for sign in (1, -1))
    assert (before - after) / 2 == pytest.approx(fit.pull @ step, rel=0.05)
