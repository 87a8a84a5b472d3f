import numpy as np
import pytest
from hypothesis import given, strategies as st

from structkf.errors import InputError
from structkf.filters.metrics import correlation, global_relative_error, peak_error, relative_error

METRICS = (global_relative_error, relative_error, peak_error, correlation)


def test_the_global_error_is_the_induced_or_the_entrywise_one_norm():
    estimate, reference = np.random.default_rng(0).standard_normal((2, 30, 4))
    error = (estimate - reference).T
    induced = np.linalg.norm(error, 1) / np.linalg.norm(reference.T, 1)
    entrywise = np.linalg.norm(error.ravel(), 1) / np.linalg.norm(reference.ravel(), 1)
    assert global_relative_error(estimate, reference) == pytest.approx(induced)
    assert global_relative_error(estimate, reference, entrywise=True) == pytest.approx(entrywise)


def test_the_peak_is_read_during_the_hit_on_the_channel_that_was_hit():
    reference = np.array([[0, 0], [1, -6], [0, -10], [0, 0], [0, 0]])
    estimate = np.array([[0, 0], [50, -9], [0, -8], [0, 0], [0, -30]])
    assert peak_error(estimate, reference) == pytest.approx(-0.1)


def test_a_sine_shifted_by_sixty_degrees_correlates_by_half_and_errs_by_its_own_size():
    angle = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    assert correlation(np.sin(angle + np.pi / 3), np.sin(angle)) == pytest.approx(0.5)
    assert relative_error(np.sin(angle + np.pi / 3), np.sin(angle)) == pytest.approx(1)
    assert correlation(0 * angle, np.sin(angle)) == 0


@given(st.sampled_from(METRICS), st.integers(-30, 30), st.sampled_from([-1, 1]))
def test_no_metric_depends_on_the_unit_or_the_sign(metric, power, sign):
    pair = np.random.default_rng(1).standard_normal((2, 20, 3))
    assert metric(*(sign * 10.0**power * pair)) == pytest.approx(metric(*pair))


@pytest.mark.parametrize("metric", METRICS)
def test_histories_that_cannot_be_compared_are_refused(metric):
    with pytest.raises(InputError, match="one shape"):
        metric(np.ones((3, 2)), np.ones(3))
    with pytest.raises(InputError, match="zero throughout"):
        metric(np.ones(3), np.zeros(3))
