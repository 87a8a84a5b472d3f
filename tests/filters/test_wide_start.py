"""Every smoother's variances after a wide start, against a batch solve."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import structkf as skf
from benchmarks.cases.analytic import pinned_beam
from structkf.filters.linear import smoothing
from tests.filters import textbook
from tests.filters.systems import random_case, random_filter, small_beam, with_gaps

BOTH = ("acceleration", "displacement")
# A tenth of the 0.1 % that the manual allows the fixed gain. The subtraction was off by factors.
TOLERANCE = 1e-4


@cache
def started_wide(name):
    """An estimator, and a record that begins in the middle of a hit."""
    if name.startswith("quiet"):
        sensors = [skf.Accelerometer(f"a{x}", x) for x in (0.5, 1.0, 1.75, 2.5)]
        sensors.append(skf.StrainGauge("e", 1.1))
        hit = skf.Hammer(peak=15, time=0.05, width=0.01)
        model, loads = pinned_beam(12), {skf.Force("f", 1.0): hit}
        y = skf.simulate(model, sensors, loads, sample_rate=1000, duration=0.3, snr=60)
        system, y = skf.state_space(model, sensors, list(loads), 1000), y.readings(sensors)[50:]
        options = {}
    else:
        quantities = {"mvu": ("velocity", "displacement")}.get(name, BOTH)
        system, y, R, _ = small_beam(quantities, 3000, "zoh" if name == "mvu" else "foh")
        y = with_gaps(y[20:170], (4, 2), (slice(30, 34), 5))
        options = {"measurement_variance": R, "initial_variance": 1e3}
    method = name.removeprefix("quiet ")
    options |= {"force_variance": 1.0} if method == "akf" else {}
    return skf.make_filter(method, system, initial_state="unknown", **options).tuned(y), y


def batch(estimator, y):
    names = [f"{name}_variance" for name in ("measurement", "initial", "force")]
    variances = [estimator.covariance(name) for name in names if name in estimator.variances]
    return textbook.batch_from_the_start(estimator.system, y, *variances)


each_start = pytest.mark.parametrize("name", ["gdf", "akf", "mvu", "quiet gdf", "quiet akf"])


@each_start
@pytest.mark.parametrize("keep_states", [True, False])
def test_smoothed_deviations_equal_a_batch_solve(name, keep_states):
    estimator, y = started_wide(name)
    smoothed, expected = replace(estimator, keep_states=keep_states).smooth(y), batch(estimator, y)
    assert_allclose(smoothed.force_std[:-1], expected.force_std[:-1], rtol=TOLERANCE)
    assert (np.abs(smoothed.forces - expected.forces) < 1e-2 * expected.force_std)[:-1].all()
    if keep_states:
        assert_allclose(smoothed.state_std, expected.state_std, rtol=TOLERANCE)


@each_start
def test_lagged_deviations_equal_a_batch_solve_of_the_record_so_far(name):
    (estimator, y), lag = started_wide(name), 60
    stream, parts = estimator.stream(lag=lag), []
    for chunk in np.split(y, [1, 7, 61, 62, 100]):
        stream = estimator.stream(lag=lag, state=stream.state)
        parts.append(stream.push(chunk))
    lagged = skf.Estimate.join([*parts, stream.finish()])
    for k in (0, 1, 5, 20, 50, 80, 140):
        states, forces = (batch(estimator, y[: k + lag + 1 + late]) for late in (0, name == "mvu"))
        assert_allclose(lagged.state_std[k], states.state_std[k], rtol=TOLERANCE)
        assert_allclose(lagged.force_std[k], forces.force_std[k], rtol=TOLERANCE)


@pytest.mark.parametrize("correlation", ["same-instant", "lagged"])
def test_correlated_noise_is_smoothed_as_by_a_batch_solve(correlation):
    system, y, variances = random_case("gdf", samples=20)
    R, Q, P0 = variances.values()
    S = 0.3 * np.linalg.cholesky(Q) @ np.eye(5, 4) @ np.linalg.cholesky(R).T
    options = {"initial_variance": 1e8 * P0, "cross_covariance": S, "correlation": correlation}
    smoothed = skf.make_filter("g-rtsf", system, **variances | options).smooth(y)
    expected = textbook.batch(system, y, R, Q, 1e8 * P0, **{correlation.replace("-", "_"): S})
    assert_allclose(smoothed.force_std, expected.force_std, rtol=TOLERANCE)
    assert_allclose(smoothed.state_std, expected.state_std, rtol=TOLERANCE)


def test_a_long_gap_is_a_wide_start_in_the_middle():
    system, y, R, _ = small_beam(BOTH, 3000, "foh")
    y = with_gaps(y[:200], slice(90, 120))
    estimator = skf.make_filter(
        "akf", system, measurement_variance=R, force_variance=1e7, initial_state=np.zeros(12)
    )
    estimator = replace(estimator, initial_variance=1e-12)
    smoothed, expected = estimator.smooth(y), batch(estimator, y)
    assert_allclose(smoothed.force_std, expected.force_std, rtol=TOLERANCE)
    assert_allclose(smoothed.state_std, expected.state_std, rtol=TOLERANCE)


@pytest.mark.parametrize("method", ["akf", "gdf", "mvu"])
def test_the_square_root_form_equals_the_subtraction_where_that_is_sound(method, monkeypatch):
    estimator, y = random_filter(method, samples=400)
    y = with_gaps(y, (3, 1), 200, (slice(201, 205), slice(1, None)))
    subtracted = estimator.smooth(y)
    monkeypatch.setattr(smoothing, "_ROUND_OFF", 0.0)
    rooted = estimator.smooth(y)
    assert_array_equal(rooted.forces, subtracted.forces)
    assert not np.array_equal(rooted.state_std, subtracted.state_std)
    assert_allclose(rooted.state_std, subtracted.state_std, rtol=TOLERANCE)
    assert_allclose(rooted.force_std, subtracted.force_std, rtol=TOLERANCE)
