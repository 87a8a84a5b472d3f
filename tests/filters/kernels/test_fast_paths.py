"""Chandrasekhar's recursion, the fixed gain and reused gains, against the printed recursions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from benchmarks.cases.chain import graded_chain
from structkf.channels import Accelerometer, Force
from structkf.filters.kernels import gain_schedule
from structkf.filters.kernels.banded_product import banded_product, without_faint_couplings
from structkf.filters.kernels.chandrasekhar import signed_square as squared
from structkf.filters.kernels.gain_schedule import FIXED, FULL, LOW_RANK, GainSchedule
from structkf.filters.kernels.transition import Transition
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from structkf.statespace.system import StateSpace
from tests.filters import textbook
from tests.filters.systems import random_filter, small_beam, with_gaps

BOTH = ("acceleration", "displacement")


def beam_filter(method, quantities, outputs=None, *, samples=3000, scheme="zoh", **options):
    """A filter on the small beam, its record, and the printed recursion for any record."""
    system, y, R, _ = small_beam(quantities, samples, scheme)
    rows = list(range(len(R)) if outputs is None else outputs)
    system, y, R, n = system.select(outputs=rows), y[:, rows], R[rows], system.state_count
    steps = (
        [] if method in ("gdf", "mvu") else [options.setdefault("force_variance", 0.1) * np.eye(2)]
    )
    Q, P0 = (
        options.get(name, 0.0) * np.eye(n) for name in ("process_variance", "initial_variance")
    )

    def printed(y):
        return getattr(textbook, method)(system, y, np.diag(R), Q, P0, *steps)

    return make_filter(method, system, measurement_variance=R, **options), y, printed


def modes_after(estimator, y, cuts):
    stream, modes = estimator.stream(), []
    for chunk in np.split(y, cuts):
        stream.push(chunk)
        modes.append(stream.state["mode"])
    return modes


def assert_within_tolerance(estimate, expected):
    """1e-8 of a standard deviation in the forces, and 0.1 % in that."""
    std = expected.force_std
    assert (np.abs(estimate.forces[: len(std)] - expected.forces) <= 1e-8 * std).all()
    assert_allclose(estimate.force_std[: len(std)], std, rtol=1e-3)


@given(st.integers(0, 99), st.lists(st.integers(1, 7), min_size=1, max_size=5), st.integers(1, 3))
def test_banded_products_equal_dense_ones(seed, sizes, columns):
    rng = np.random.default_rng(seed)
    F = block_diag(*(rng.standard_normal((size, size)) for size in [*sizes, columns]))
    F[:, -columns:] = rng.standard_normal((len(F), columns))
    Z = rng.standard_normal((3, len(F)))
    assert_allclose(Transition.of(F).apply(Z), Z @ F.T, atol=1e-12)


@pytest.mark.parametrize(
    ("method", "quantities", "options"),
    [
        ("akf", BOTH, {}),
        ("akf", BOTH, {"scheme": "generalized-alpha"}),
        ("akf", BOTH, {"scheme": "foh", "initial_variance": 1.0, "process_variance": 1e-9}),
        ("gdf", BOTH, {}),
        ("mvu", ("velocity", "displacement"), {}),
        ("dkf", BOTH, {"process_variance": 1e-7}),
        ("cdkf", BOTH, {"process_variance": 1e-7}),
    ],
)
def test_a_missing_reading_leaves_the_fixed_gain_and_returns_to_it(method, quantities, options):
    estimator, y, printed = beam_filter(method, quantities, samples=6000, **options)
    y = with_gaps(y, (3000, 1))
    assert modes_after(estimator, y, [3000, 3002]) == [FIXED, FULL, FIXED]
    assert_within_tolerance(estimator.run(y), printed(y))


def test_a_dead_channel_is_as_fast_as_none_and_the_same():
    estimator, y, _ = beam_filter("akf", BOTH, samples=6000)
    without, rest, _ = beam_filter("akf", BOTH, [0, 1, 3, 4, 5], samples=6000)
    y = with_gaps(y, (slice(None), 2))
    assert modes_after(estimator, y, []) == modes_after(without, rest, []) == [FIXED]
    assert_allclose(estimator.run(y).forces, without.run(rest).forces, atol=1e-9)


def test_a_creeping_gain_is_not_fixed():
    estimator, y, printed = beam_filter("akf", ("acceleration",), force_variance=100.0)
    assert modes_after(estimator, y, []) == [LOW_RANK]
    assert_within_tolerance(estimator.run(y), printed(y))


def test_variances_go_on_growing_under_a_fixed_gain():
    estimator, y, printed = beam_filter("gdf", ("acceleration",), [0, 1], samples=6000)
    estimate = estimator.run(y)
    assert modes_after(estimator, y, [2000]) == [FIXED, FIXED]
    assert (estimate.force_std[-1] > 1.5 * estimate.force_std[2000]).all()
    assert_within_tolerance(estimate, printed(y))


def test_a_variance_that_grows_in_a_straight_line_gives_a_curved_deviation():
    integrator = StateSpace([[0.0]], [[1.0]], [[-1.0]], [[1.0]])
    estimator, y = make_filter("gdf", integrator, measurement_variance=1.0), np.ones(5000)
    assert modes_after(estimator, y, []) == [FIXED]
    assert_allclose(estimator.run(y).force_std[:, 0], np.sqrt(np.arange(1, 5001)), rtol=1e-9)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_the_fixed_gain_keeps_the_tolerance_that_it_is_given(tolerance):
    estimator, y, _ = beam_filter("akf", BOTH, gain_tolerance=tolerance, force_variance=1e-3)
    exact = replace(estimator, gain_tolerance=0)
    assert modes_after(estimator, y, []) != modes_after(exact, y, [])
    expected = exact.run(y)
    error = (estimator.run(y).forces - expected.forces) / expected.force_std
    assert np.sqrt(np.mean(error**2)) < tolerance


@pytest.mark.parametrize("method", ["akf", "gdf"])
def test_a_covariance_left_behind_is_caught_up(method):
    estimator, y, printed = beam_filter(method, BOTH, keep_states=False)
    assert_within_tolerance(estimator.run(y), printed(y))


@pytest.mark.parametrize("quantities", [BOTH, ("acceleration",)])
def test_a_long_record_is_smoothed_as_by_rauch_tung_and_striebel(quantities):
    estimator, y, _ = beam_filter("akf", quantities, samples=9000, process_variance=1e-8)
    y, system = with_gaps(y, (8500, 0)), estimator.system
    F, _, Q, _ = textbook.augmented(system, 1e-8 * np.eye(12), 0.1 * np.eye(2), np.eye(12))
    filtered = replace(estimator, keep_covariances=True, gain_tolerance=0).run(y)
    z, P = np.hstack([filtered.states, filtered.forces]), filtered.covariances
    for k in reversed(range(1, len(y) - 1)):
        predicted = F @ P[k] @ F.T + Q
        gain = np.linalg.solve(predicted, F @ P[k]).T
        z[k] += gain @ (z[k + 1] - F @ z[k])
        P[k] += gain @ (P[k + 1] - predicted) @ gain.T
    smoothed, std = estimator.smooth(y), np.sqrt(np.diagonal(P, axis1=1, axis2=2))
    assert (np.abs(np.hstack([smoothed.states, smoothed.forces]) - z) <= 1e-6 * std)[1:].all()
    assert_allclose(np.hstack([smoothed.state_std, smoothed.force_std])[1:], std[1:], rtol=2e-3)


def test_reused_gains_are_worked_out_once(monkeypatch):
    estimator, y = random_filter("akf", samples=600, reuse_gains=True)
    estimator.run(y)
    fresh, gapped = replace(estimator, reuse_gains=False), with_gaps(y, (40, 0))
    assert_allclose(estimator.run(gapped).forces, fresh.run(gapped).forces, atol=1e-12)
    expected = replace(estimator).run(y[::-1])  # a copy has no gains yet
    assert_allclose(expected.forces, fresh.run(y[::-1]).forces, atol=1e-12)
    monkeypatch.delattr(GainSchedule, "next")
    assert_array_equal(estimator.run(y[::-1]).forces, expected.forces)


@given(st.integers(0, 99), st.integers(1, 40), st.integers(1, 60), st.sampled_from([0, 0.02, 0.5]))
def test_panel_products_equal_dense_ones(seed, rows, columns, density):
    rng = np.random.default_rng(seed)
    M = rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < density)
    X = rng.standard_normal((columns, 3))
    assert_allclose(banded_product(M, X), M @ X, atol=1e-12)


@pytest.mark.parametrize("method", ["dkf", "cdkf"])
def test_a_long_chain_is_filtered_by_its_neighbours_alone(method):
    sensors = [Accelerometer(f"a{i}", i) for i in range(1, 51, 3)]
    system = state_space(graded_chain(50, cubic=False), sensors, [Force("f", 1)], 256)
    assert np.count_nonzero(without_faint_couplings(system.A)) < system.A.size / 2
    y = np.random.default_rng(0).standard_normal((60, len(sensors)))
    variances = np.eye(len(sensors)), 1e-9 * np.eye(100), np.zeros((100, 100)), 100 * np.eye(1)
    estimator = make_filter(
        method, system, measurement_variance=1, process_variance=1e-9, force_variance=100
    )
    assert_within_tolerance(estimator.run(y), getattr(textbook, method)(system, y, *variances))


@pytest.mark.parametrize("doubles", [True, False])
def test_the_last_covariance_and_the_likelihood_need_no_stored_gains(doubles, monkeypatch):
    estimator, y, _ = beam_filter("akf", ("acceleration",), force_variance=100.0)
    F, H, Q, P = textbook.augmented(
        estimator.system, np.zeros((12, 12)), 100 * np.eye(2), np.zeros((12, 12))
    )
    z, likelihood = np.zeros(14), 0.0
    for reading in y:
        S, e = H @ P @ H.T + np.diag(estimator.measurement_variance), reading - H @ z
        K = np.linalg.solve(S, H @ P).T
        likelihood -= (e @ np.linalg.solve(S, e) + np.linalg.slogdet(2 * np.pi * S)[1]) / 2
        last = P - K @ S @ K.T
        z, P = F @ (z + K @ e), F @ (last + last.T) @ F.T / 2 + Q
    if doubles:  # so that going through the recursion again would show
        monkeypatch.setattr(
            gain_schedule, "signed_square", lambda L, J: (len(L) == 1) * squared(L, J)
        )
    else:
        monkeypatch.setattr(gain_schedule, "growth_after", lambda *_: np.nan)
    estimate, std = replace(estimator, gain_tolerance=0).run(y), np.sqrt(last.diagonal())
    assert (np.abs(estimate.final_covariance - last) <= 1e-7 * np.outer(std, std)).all()
    assert estimate.log_likelihood == pytest.approx(likelihood, rel=1e-9)
