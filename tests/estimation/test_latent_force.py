"""The latent-force smoother on bare matrices, with each of its priors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.fft import idct

from benchmarks.cases.analytic import add_noise
from structkf.errors import InputError
from structkf.estimation.latent_force import LatentForceSmoother
from structkf.estimation.priors.steady import Harmonic, Matern, RandomWalk
from structkf.filters.metrics import relative_error
from structkf.statespace.holds import zero_order_hold
from structkf.statespace.response import response, state_history
from structkf.statespace.system import ContinuousSystem

STEP = 0.01
TIME = STEP * np.arange(1000)
OSCILLATOR = zero_order_hold(
    ContinuousSystem([[0, 1], [-400, -2]], [[0], [1]], [[1, 0], [-400, -2]], [[0], [1]]), STEP
)
WALK = 3 * np.sqrt(STEP) * np.random.default_rng(0).standard_normal((len(TIME), 1)).cumsum(axis=0)
SINE = np.sin(2 * np.pi * 1.37 * TIME)[:, None]
BUMP = np.exp(-(((TIME - 2) / 0.1) ** 2))[:, None]


def readings(force):
    return add_noise(response(OSCILLATOR, force), 25, seed=1)[0]


def covariance(prior, samples):
    root = idct(np.diag(np.sqrt(prior.terms(samples, STEP)[0])), axis=0, norm="ortho")
    return root @ root.T


@pytest.mark.parametrize("length", [0.03, 0.1, 0.4])
def test_matern_prior_has_the_closed_form_covariance(length):
    r = np.sqrt(5) * np.abs(TIME[:200, None] - TIME[:200]) / length
    expected = (1 + r + r**2 / 3) * np.exp(-r)
    # A window's ends are discarded, and there the cosines mirror the process.
    found = covariance(Matern(length=length), 400)[100:300, 100:300]
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_a_random_walks_variance_grows_with_time():
    K = covariance(RandomWalk(), 400)
    for lag in (1, 10, 100):
        increments = K.diagonal()[lag:] + K.diagonal()[:-lag] - 2 * K.diagonal(lag)
        assert increments.mean() == pytest.approx(lag * STEP, rel=0.1)


@pytest.mark.parametrize(
    ("prior", "force", "error"),
    [
        (None, BUMP, 0.02),
        (Matern(), BUMP, 0.15),
        (RandomWalk(), WALK, 0.05),
        (Harmonic(), SINE, 0.01),
    ],
)
def test_each_prior_recovers_its_kind_of_force_and_the_states(prior, force, error):
    estimate = LatentForceSmoother(OSCILLATOR, prior=prior).run(readings(force))
    assert relative_error(estimate.forces, force) < error
    assert relative_error(estimate.states, state_history(OSCILLATOR, force, np.zeros(2))[0]) < 0.05
    assert (np.abs(estimate.forces - force) < 2 * estimate.force_std).mean() > 0.85


@pytest.mark.xfail(reason="Under a random walk, one sensor's noise variance comes out doubled.")
def test_the_noise_and_the_priors_size_are_learned():
    y, noise = add_noise(response(OSCILLATOR, WALK), 25, seed=1)
    smoother = LatentForceSmoother(OSCILLATOR, prior=RandomWalk())
    learned, given = smoother.run(y), replace(smoother, prior=RandomWalk(std=3)).run(y)
    np.testing.assert_allclose(learned.variances["measurement_variance"], noise, rtol=0.25)
    assert np.median(learned.force_std / given.force_std) == pytest.approx(1, rel=0.1)


def test_a_given_noise_level_is_a_lower_bound():
    smoother = LatentForceSmoother(OSCILLATOR, measurement_variance=[0.0, 0.01])
    assert smoother.run(readings(BUMP)).variances["measurement_variance"][1] == 0.01


@pytest.mark.parametrize("dead", [0.0, np.nan])
def test_a_dead_sensor_is_left_out_with_a_warning(dead):
    y = readings(BUMP)
    y[:, 0] = dead
    estimate = LatentForceSmoother(OSCILLATOR).run(y)
    assert "Output 0 never changes" in estimate.warnings[0]
    assert relative_error(estimate.forces, BUMP) < 0.05


@pytest.mark.parametrize("samples", [32, 33, 100, 257])
def test_the_shortest_records_give_an_estimate(samples):
    force = np.exp(-(((np.arange(samples) - 22) / 2.5) ** 2))[:, None]
    assert relative_error(LatentForceSmoother(OSCILLATOR).run(readings(force)).forces, force) < 0.2


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, np.ones((10, 2)), "32 samples"),
        ({}, np.ones((100, 2)), "ever change"),
        ({}, np.full((100, 2), np.inf), "infinite"),
        ({}, np.ones((2, 100)), "Transpose"),
        ({"prior": "matern"}, None, "must be Matern"),
        ({"measurement_variance": np.eye(2)}, None, "one for each"),
        ({"max_frequency": -1}, None, "positive"),
        ({"prior": Harmonic(frequency=70)}, readings(SINE), "Nyquist"),
    ],
)
def test_bad_input_is_refused(options, y, message):
    with pytest.raises(InputError, match=message):
        LatentForceSmoother(OSCILLATOR, **options).run(y)
