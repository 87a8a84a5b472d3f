"""Each filter against its printed recursion, a peer library, a batch solve, and the others."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from structkf.channels import Force
from structkf.filters.registry import make_filter
from structkf.statespace.response import response, state_history
from tests.filters import textbook
from tests.filters.systems import covariance, random_case, with_gaps

RECURSIONS = [
    ("akf", textbook.akf, {}, {}),
    ("gdf", textbook.gdf, {}, {}),
    ("mvu", textbook.mvu, {}, {}),
    ("dkf", textbook.dkf, {}, {}),
    ("dkf", textbook.dkf, {"time_aligned": False}, {"time_aligned": False}),
    ("cdkf", textbook.cdkf, {}, {}),
    ("sedehi", textbook.cdkf, {}, {"memory": 0.0}),
]


def assert_same(estimate, expected, rows=slice(None), tolerance=1e-9):
    for name, values in expected._asdict().items():
        ours = getattr(estimate, name)[: len(values)]
        assert_allclose(ours[rows], values[rows], rtol=0, atol=tolerance, err_msg=name)


def kalman(F, H, Q, R, P0, y):
    """filterpy's estimates, variances and log-likelihood."""
    peer = KalmanFilter(len(F), len(H))
    peer.F, peer.H, peer.Q, peer.R, peer.P = F, H, Q, R, P0
    means, variances, likelihood = [], [], 0.0
    for reading in y:
        peer.update(reading)
        means.append(peer.x[:, 0].copy())
        variances.append(np.diag(peer.P))
        likelihood += peer.log_likelihood
        peer.predict()
    return np.array(means), np.array(variances), likelihood


@pytest.mark.parametrize(("method", "recursion", "options", "arguments"), RECURSIONS)
@pytest.mark.parametrize("gaps", [(), ((0, 1), (150, 0), (slice(151, 260), 2))])
def test_filter_equals_its_printed_recursion(method, recursion, options, arguments, gaps):
    system, y, variances = random_case(method, samples=1200)
    y = with_gaps(y, *gaps)
    estimate = make_filter(method, system, **variances, **options).run(y)
    assert_same(estimate, recursion(system, y, *variances.values(), **arguments))
    assert np.array_equal(np.isnan(estimate.innovations), np.isnan(y))


def test_akf_equals_filterpy():
    system, y, variances = random_case("akf", samples=300)
    R, Q, P0, Qu = variances.values()
    F, H, Qa, Pa = textbook.augmented(system, Q, Qu, P0)
    means, spread, likelihood = kalman(F, H, Qa, R, Pa, y)
    estimate = make_filter("akf", system, **variances).run(y)
    assert_allclose(np.hstack([estimate.states, estimate.forces]), means, rtol=0, atol=1e-9)
    assert_allclose(np.hstack([estimate.state_std, estimate.force_std]) ** 2, spread, rtol=1e-9)
    assert estimate.log_likelihood == pytest.approx(likelihood, rel=1e-10)
    assert_allclose(np.diag(estimate.final_covariance), spread[-1], rtol=1e-9)


@pytest.mark.parametrize("method", ["akf", "gdf", "mvu"])
@pytest.mark.parametrize("gaps", [(), ((0, 1), (12, 0), (slice(13, 20), 2))])
def test_smoother_and_last_filtered_sample_equal_batch_least_squares(method, gaps):
    system, y, variances = random_case(method)
    y = with_gaps(y, *gaps)
    estimator, batch = (
        make_filter(method, system, **variances),
        textbook.batch(system, y, *variances.values()),
    )
    filtered = estimator.run(y)
    last = -2 if method == "mvu" else -1
    assert_allclose(filtered.states[-1], batch.states[-1], atol=1e-9)
    assert_allclose(filtered.forces[last], batch.forces[last], atol=1e-9)
    assert_same(estimator.smooth(y), batch, slice(len(y) + last + 1))


@pytest.mark.parametrize("correlation", ["same-instant", "lagged"])
def test_correlated_noise_equals_batch_least_squares_only_in_its_own_form(correlation):
    system, y, variances = random_case("gdf")
    joint = covariance(np.random.default_rng(5), 9, 0.1)
    Q, S, R = joint[:5, :5], joint[:5, 5:], joint[5:, 5:]
    variances.update(measurement_variance=R, process_variance=Q)
    batch = textbook.batch(system, y, *variances.values(), **{correlation.replace("-", "_"): S})
    right = make_filter("g-rtsf", system, **variances, cross_covariance=S, correlation=correlation)
    assert_same(right.run(y), batch, -1)
    assert_same(right.smooth(y), batch)
    wrong = replace(right, correlation="lagged" if correlation != "lagged" else "same-instant")
    assert np.abs(wrong.run(y).states[-1] - batch.states[-1]).max() > 1e-3


def test_gdf_is_the_limit_of_a_kalman_filter_with_a_white_force():
    system, y, variances = random_case("gdf")
    R, Q, P0 = variances.values()
    forces, errors = make_filter("gdf", system, **variances).run(y).forces, []
    for white in (1e4, 1e6):
        F, H, Qa, Pa = textbook.augmented(system, Q, white * np.eye(2), P0)
        F[5:] = 0
        errors.append(np.abs(kalman(F, H, Qa, R, Pa, y)[0][:, 5:] - forces).max())
    assert errors[1] == pytest.approx(errors[0] / 100, rel=0.02)
    akf = make_filter("akf", system, **variances, force_variance=1e8).run(y)
    assert_allclose(akf.forces, forces, atol=1e-6)


def test_mvu_is_the_limit_of_a_kalman_filter_with_the_force_as_process_noise():
    system, y, variances = random_case("mvu")
    (R, Q, P0), BB = variances.values(), system.B @ system.B.T
    states = make_filter("mvu", system, **variances).run(y).states
    errors = [
        np.abs(kalman(system.A, system.C, Q + white * BB, R, P0, y)[0] - states).max()
        for white in (1e4, 1e6)
    ]
    assert errors[1] == pytest.approx(errors[0] / 100, rel=0.02)


def test_mvu_with_feedthrough_is_the_printed_mvu_on_a_ramped_force_increment():
    system, y, variances = random_case("gdf")
    (R, Q, _), B1 = variances.values(), np.random.default_rng(1).standard_normal((5, 2))
    F, H, Qa, _ = textbook.augmented(system, Q, np.zeros((2, 2)), Q)
    increments = type(system)(F, np.vstack([B1, np.eye(2)]), H, 0 * system.D)
    at_rest = np.vstack([np.full(4, np.nan), y, np.zeros(4)])
    expected = textbook.mvu(increments, at_rest, R, Qa, 0 * Qa).states[1:]
    A, B, C, D = system.A, system.B, system.C, system.D
    shifted = replace(system, B=B - B1 + A @ B1, D=D + C @ B1, shift=B1)
    estimate = make_filter("mvu", shifted, **{**variances, "initial_variance": Q}).run(y)
    assert_allclose(estimate.forces, expected[:, 5:], atol=1e-9)
    assert_allclose(estimate.states + estimate.forces @ B1.T, expected[:, :5], atol=1e-9)


def test_gdf_equals_the_kf_ui_of_liu():
    system, y, variances = random_case("gdf")
    (R, Q, P), (A, B, C, D) = variances.values(), (system.A, system.B, system.C, system.D)
    estimate = make_filter("kf-ui", system, **variances, keep_covariances=True).run(y)
    x = np.zeros(5)
    for k, reading in enumerate(y):
        K = P @ C.T @ np.linalg.inv(R + C @ P @ C.T)
        weighted = D.T @ np.linalg.solve(R, np.eye(4) - C @ K)
        Pf = np.linalg.inv(weighted @ D)
        f = Pf @ weighted @ (reading - C @ x)
        x = x + K @ (reading - C @ x - D @ f)
        Px = (np.eye(5) + K @ D @ Pf @ D.T @ np.linalg.solve(R, C)) @ (np.eye(5) - K @ C) @ P
        joint = np.block([[Px, -K @ D @ Pf], [-Pf @ D.T @ K.T, Pf]])
        assert_allclose(estimate.forces[k], f, atol=1e-9)
        assert_allclose(estimate.covariances[k], joint, atol=1e-9)
        AB = np.hstack([A, B])
        x, P = A @ x + B @ f, AB @ ((joint + joint.T) / 2) @ AB.T + Q


def test_dkf_that_may_not_move_its_force_is_a_kalman_filter():
    system, y, variances = random_case("dkf")
    R, Q, P0, _ = variances.values()
    estimate = make_filter("dkf", system, **{**variances, "force_variance": 1e-30}).run(y)
    assert_allclose(estimate.states, kalman(system.A, system.C, Q, R, P0, y)[0], atol=1e-12)


def test_dummy_rows_are_readings_of_zero():
    system, y, variances = random_case("akf", samples=200)
    dummy = replace(system, C=system.C[:2, ::-1], D=system.D[2:])
    both = replace(system, C=np.vstack([system.C, dummy.C]), D=np.vstack([system.D, dummy.D]))
    R, *others = variances.values()
    expected = textbook.akf(both, np.pad(y, ((0, 0), (0, 2))), block_diag(R, 3.0, 50.0), *others)
    estimate = make_filter("akf", system, **variances, dummy=dummy, dummy_variance=[3, 50]).run(y)
    assert_same(estimate, expected)
    assert estimate.innovations.shape == y.shape


@pytest.mark.parametrize("method", ["akf", "gdf", "mvu", "dkf", "cdkf"])
def test_known_input_changes_the_states_by_its_response_and_the_forces_not_at_all(method):
    system, y, variances = random_case(method)
    rng = np.random.default_rng(2)
    B, D, known = (
        rng.standard_normal((5, 1)),
        rng.standard_normal((4, 1)),
        rng.standard_normal((30, 1)),
    )
    loads = [Force("known", known=True), Force("a"), Force("b")]
    loaded = replace(system, B=np.hstack([B, system.B]), D=np.hstack([D, system.D]), loads=loads)
    alone = replace(system, B=B, D=D)
    for how in ("run", "smooth") if method in ("akf", "gdf", "mvu") else ("run",):
        plain = getattr(make_filter(method, system, **variances), how)(y)
        estimate = getattr(make_filter(method, loaded, **variances), how)(
            y + response(alone, known), known
        )
        assert_allclose(estimate.forces, plain.forces, atol=1e-10)
        assert_allclose(
            estimate.states - plain.states, state_history(alone, known, np.zeros(5))[0], atol=1e-10
        )
