"""Huge variances, scale, missing readings, unknown starts, refusals and divergence."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from structkf.channels import Accelerometer, Force
from structkf.errors import EstimationError, InputError
from structkf.filters.argument_checks import is_covariance
from structkf.filters.registry import METHODS, filter_class, make_filter
from structkf.statespace.response import response
from structkf.statespace.system import StateSpace
from tests.diagnosed import codes, said
from tests.filters import textbook
from tests.filters.systems import (
    BARE_METHODS,
    WITH_FORCE_VARIANCE,
    random_case,
    random_filter,
    small_beam,
    with_gaps,
)


def assert_covariances(estimate):
    assert all(is_covariance(P) for P in estimate.covariances)


@pytest.mark.parametrize("method", WITH_FORCE_VARIANCE)
@pytest.mark.parametrize("outputs", [[0, 1], [0, 1, 2]])
def test_a_force_variance_of_1e40_is_on_the_plateau(method, outputs):
    system, y, R, _ = small_beam(samples=400)
    system, y, R = system.select(outputs=outputs), y[:, outputs], R[outputs]
    large, huge = (
        make_filter(
            method, system, measurement_variance=R, force_variance=v, keep_covariances=True
        ).run(y)
        for v in (1e10, 1e40)
    )
    assert_covariances(huge)
    assert_allclose(huge.forces, large.forces, atol=1e-7)
    assert_allclose(huge.force_std, large.force_std, rtol=1e-3)


def test_akf_without_feedthrough_and_a_variance_of_1e40_is_the_mvu_one_sample_late():
    system, y, variances = random_case("mvu", samples=60)
    akf = make_filter("akf", system, **variances, force_variance=1e40, keep_covariances=True).run(y)
    mvu = make_filter("mvu", system, **variances).run(y)
    assert_covariances(akf)
    assert_allclose(akf.forces[1:], mvu.forces[:-1], atol=1e-9)
    assert_allclose(akf.state_std, mvu.state_std, rtol=1e-9)
    assert_allclose(akf.force_std, 1e20)


@pytest.mark.parametrize("variance", [1e10, 1e20, 1e40])
def test_akf_with_fewer_sensors_than_forces_keeps_its_covariances(variance):
    system, y, variances = random_case("akf", inputs=3, outputs=2)
    options = {**variances, "force_variance": variance, "keep_covariances": True}
    assert_covariances(make_filter("akf", system, **options).run(y))


@pytest.mark.parametrize("method", ["akf", "gdf", "mvu"])
def test_an_initial_variance_of_1e30_is_on_the_plateau(method):
    estimator, y = random_filter(method, keep_covariances=True)
    large, huge = (replace(estimator, initial_variance=v).run(y) for v in (1e9, 1e30))
    assert_covariances(huge)
    assert_allclose(huge.forces[4:], large.forces[4:], atol=1e-6)


@pytest.mark.parametrize("method", BARE_METHODS)
@settings(max_examples=5)
@given(exponents=st.lists(st.integers(-12, 12), min_size=10, max_size=10))
def test_units_of_states_sensors_and_force_do_not_matter(method, exponents):
    system, y, variances = random_case(method, samples=400)
    x, s, (u,) = np.split(10.0 ** np.array(exponents), [5, 9])
    A, B, C, D = system.A, system.B, system.C, system.D
    scaled = StateSpace(
        x[:, None] * A / x, x[:, None] * B / u, s[:, None] * C / x, s[:, None] * D / u
    )
    units = dict(zip(variances, [s, x, x, [u, u]], strict=False))
    options = {name: V * np.outer(units[name], units[name]) for name, V in variances.items()}
    expected = make_filter(method, system, **variances).run(y)
    estimate = make_filter(method, scaled, **options).run(y * s)
    assert_allclose(estimate.forces / u, expected.forces, atol=1e-9)
    assert_allclose(estimate.state_std / x, expected.state_std, rtol=1e-9)


@pytest.mark.parametrize("method", ["gdf", "mvu", "akf", "dkf", "cdkf", "sedehi"])
def test_a_gap_that_leaves_a_force_open_is_bridged(method):
    system, y, R, truth = small_beam(samples=600)
    system, y, R = system.select(outputs=[0, 1]), y[:, :2], R[:2]
    options = {"force_variance": 1e40} if method in WITH_FORCE_VARIANCE else {}
    estimator = make_filter(method, system, measurement_variance=R, **options)
    whole, gapped = estimator.run(y), estimator.run(with_gaps(y, (200, 0), (300, slice(None))))
    assert np.abs(gapped.forces - whole.forces).max() < 0.05 * truth.max()
    assert gapped.force_std[200, 0] > 2 * whole.force_std[200, 0]
    assert said(gapped, "force-undetermined") == (method in ("gdf", "mvu"))


def test_the_initial_state_is_the_physical_one_under_a_first_order_hold():
    system = small_beam(discretization="foh")[0]
    rng = np.random.default_rng(0)
    force, start = 5 + rng.standard_normal((50, 2)), rng.standard_normal(12)
    gdf = make_filter("gdf", system, measurement_variance=1.0, initial_state=start)
    assert_allclose(gdf.run(response(system, force, start)).forces, force, atol=1e-9)


@pytest.mark.parametrize("method", ["akf", "gdf"])
def test_an_unknown_start_is_found_from_a_record_that_begins_mid_motion(method):
    system, y, R, truth = small_beam(("acceleration", "displacement"), 400)
    y, truth, options = y[38:], truth[38:], {"force_variance": 1.0} if method == "akf" else {}
    at_rest = make_filter(method, system, measurement_variance=R, **options)
    unknown = replace(at_rest, initial_state="unknown").smooth(y)
    error = np.abs(unknown.forces - truth)
    assert error.max() < 0.3 * np.abs(at_rest.smooth(y).forces - truth).max()
    assert np.sqrt(np.mean((error / unknown.force_std) ** 2)) == pytest.approx(1, abs=0.3)


def test_smoothed_deviations_after_an_unknown_start_equal_batch_least_squares():
    estimator, y = random_filter("gdf", initial_variance=None, initial_state="unknown")
    estimator = estimator.tuned(y)
    names = "measurement_variance", "process_variance", "initial_variance"
    batch = textbook.batch(estimator.system, y, *map(estimator.covariance, names))
    assert_allclose(estimator.smooth(y).force_std, batch.force_std, rtol=1e-6)


def test_a_sensors_own_noise_is_used():
    system, y, R, _ = small_beam()
    sensors = [replace(sensor, noise=0.5) for sensor in system.sensors]
    assert make_filter("gdf", replace(system, sensors=sensors)).variances[
        "measurement_variance"
    ] == pytest.approx(0.25)
    partly = make_filter("gdf", replace(system, sensors=[sensors[0], *system.sensors[1:]]))
    assert_allclose(partly.tuned(y).measurement_variance, [0.25, *R[1:]], rtol=0.2)


def unstable_inverse():
    """Its one transmission zero is at 1.05."""
    return StateSpace([[0.5]], [[1.0]], [[-0.55]], [[1.0]], 0.01)


def test_divergence_says_when_and_why():
    y = np.random.default_rng(0).standard_normal(5000)
    steps = np.diff(lfilter([1, -0.5], [1, -1.05], y[:1000]), prepend=0)
    k = np.argmax(np.abs(steps) > 1e6 * np.abs(y).max())
    with pytest.raises(
        EstimationError, match=rf"sample {k}, {k / 100} s .* factor of 1\.05 .*auto"
    ):
        make_filter("gdf", unstable_inverse(), measurement_variance=1.0).run(y)


def test_a_record_that_ends_while_diverging_is_doubted():
    y = np.random.default_rng(0).standard_normal(220)
    estimate = make_filter("gdf", unstable_inverse(), measurement_variance=1.0).run(y)
    assert codes(estimate)[0] == "filter-unstable"


@pytest.mark.parametrize("method", ["gdf", "g-rtsf", "dkf", "cdkf", "sedehi"])
def test_no_feedthrough_is_refused_with_a_method_that_works(method):
    system, y, _, _ = small_beam(("velocity",), 200)
    with pytest.raises(InputError, match=r'Force "f0.7" does not show. Use "mvu" or "akf"'):
        make_filter(method, system)
    assert len(make_filter("mvu", system).run(y)) == len(y)


@pytest.mark.parametrize("method", ["gdf", "mvu", "dkf"])
def test_forces_that_the_sensors_cannot_separate_are_refused(method):
    system = small_beam()[0]
    with pytest.raises(InputError, match="as many sensors as forces, but there are 1 for 2"):
        make_filter(method, system.select(outputs=[0]))
    with pytest.raises(InputError, match="cannot be told from the others"):
        make_filter(method, system.select(inputs=[0, 0]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measurement_variance": 0}, "must be positive"),
        ({"measurement_variance": [1, 2]}, "one number, 4 numbers or a 4 x 4 matrix"),
        ({"force_variance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"force_variance": np.inf}, "NaN or infinite"),
        ({"process_variance": -1}, "zero or positive"),
        ({"initial_state": [0, 1]}, "needs 5 values"),
        ({"initial_state": "rest"}, "unless it is"),
        ({"dummy_variance": 1.0}, "needs dummy"),
        ({"dummy": True}, "must be a StateSpace"),
        ({"force_varience": 1.0}, 'Did you mean "force_variance"'),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        random_filter("akf", **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([np.ones((4, 30))], "Transpose them"),
        ([np.ones((0, 4))], "no samples"),
        ([np.ones((3, 4), complex)], "real numbers"),
        ([np.full((3, 4), np.nan)], "Every reading is missing"),
        ([np.ones((3, 4)), np.ones(3)], "no load of the system is marked known"),
    ],
)
def test_bad_records_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        random_filter("akf")[0].run(*arguments)


def test_a_constant_channel_is_named_when_its_noise_is_wanted():
    system = StateSpace(
        [[0.5]], [[1.0]], [[1.0]], [[1.0]], sensors=[Accelerometer("a")], loads=[Force("f")]
    )
    with pytest.raises(InputError, match='Sensor "a" is constant'):
        make_filter("gdf", system).run(np.zeros(100))


def test_every_name_gives_a_class_and_a_wrong_one_a_suggestion():
    assert filter_class("RTSF") is filter_class("kf_ui") is filter_class("gdf")
    assert all("measurement_variance" in filter_class(name).options() for name in METHODS)
    with pytest.raises(InputError, match='Did you mean "cdkf"'):
        filter_class("cdkff")
