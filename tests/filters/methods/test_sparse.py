from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases.analytic import pinned_beam
from benchmarks.cases.beam import beam_case
from structkf.errors import InputError
from structkf.filters.metrics import correlation, global_relative_error, peak_error
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from tests.diagnosed import said
from tests.filters.systems import random_case, small_beam, with_gaps
from tests.filters.textbook_sparse import sparse_filter

METHODS = ("sabf", "cbf")
# The most GRE in per cent. CBF's is the lower of the paper's and of a prototype's bound.
LIMITS = {
    "cbf": {"T1": 1.5, "T2": 4, "T3": 1.33, "T4": 3, "T5": 1.61},
    "sabf": {"T1": 3.5, "T2": 10, "T3": 1.5, "T4": 6, "T5": 5},
}


def on_the_beam(method, name, rate, duration, variance=None, scale=1.0, **options):
    """As in the paper, the truth has the model's own modes, but it is not held between samples."""
    case = beam_case(name, sample_rate=rate, duration=duration, truth_modes=53)
    system = state_space(pinned_beam(), case.sensors, case.forces, rate, "zoh")
    variance = scale**2 * (variance or case.noise_variance.mean())
    estimator = make_filter(method, system, measurement_variance=variance, **options)
    return estimator.run(scale * case.record.readings(case.sensors)), case.truth


@pytest.mark.parametrize("name", LIMITS["cbf"])
@pytest.mark.parametrize("method", METHODS)
def test_the_cases_of_the_paper_meet_their_targets(method, name):
    estimate, truth = on_the_beam(method, name, 1e5, 0.05)
    assert 100 * global_relative_error(estimate.forces, truth) < LIMITS[method][name]
    hit = [history[:, 1 if name == "T3" else 5] for history in (estimate.forces, truth)]
    assert abs(peak_error(*hit)) < (0.01 if method == "cbf" else 0.025)
    assert correlation(*hit) > (0.9995 if method == "cbf" else 0.999)
    assert not estimate.warnings


@pytest.mark.parametrize("method", METHODS)
def test_holding_the_force_at_ten_kilohertz_costs_a_twentieth_of_the_peak(method):
    estimate, truth = on_the_beam(method, "T1", 1e4, 0.2, 1e-2)
    assert global_relative_error(estimate.forces, truth) < 0.1
    assert -0.055 < peak_error(estimate.forces, truth) < -0.035


@pytest.mark.parametrize("method", METHODS)
def test_sensors_away_from_the_forces_do_not_make_it_diverge(method):
    estimate, truth = on_the_beam(method, "T5", 1e4, 0.3)
    assert global_relative_error(estimate.forces, truth) < 0.15


@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.parametrize("method", METHODS)
def test_the_result_does_not_depend_on_the_size_of_the_force(method, scale):
    plain, scaled = (on_the_beam(method, "T1", 1e4, 0.03, scale=c)[0] for c in (1, scale))
    assert scaled.forces / scale == pytest.approx(plain.forces, abs=1e-10 * 15)
    assert scaled.force_std / scale == pytest.approx(plain.force_std, rel=1e-8)


@pytest.mark.parametrize("modal", [False, True])
@pytest.mark.parametrize("weighting", ["innovation", "noise"])
@pytest.mark.parametrize("method", METHODS)
def test_it_equals_the_plain_recursion_also_with_readings_missing(method, weighting, modal):
    system, y, given = random_case("cdkf")
    del given["force_variance"]
    if modal:
        system, y, noise, _ = small_beam()
        y, Q = y[:80], 1e-12 * np.eye(12)
        given = dict(zip(given, (np.diag(noise), Q, Q), strict=True))
    y = with_gaps(y, (7, 1), 12, (slice(20, 25), 0))
    means, covariances = sparse_filter(system, y, *given.values(), method, weighting)
    ours = make_filter(method, system, **given, weighting=weighting, keep_covariances=True).run(y)
    assert np.hstack([ours.states, ours.forces]) == pytest.approx(means, rel=1e-6, abs=1e-9)
    std = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    assert np.hstack([ours.state_std, ours.force_std]) == pytest.approx(std, rel=1e-6)
    assert (np.abs(ours.covariances - covariances) <= 1e-6 * std[:, None] * std[..., None]).all()


def test_one_hit_is_found_among_more_candidates_than_sensors():
    case = beam_case("T1", duration=0.03)
    sensors = case.sensors[1::2]
    system = state_space(pinned_beam(), sensors, case.forces, 1e4)
    estimate = make_filter("cbf", system, measurement_variance=case.noise_variance[1::2]).run(
        case.record.readings(sensors)
    )
    assert np.abs(estimate.forces).max(axis=0).argmax() == 5
    assert abs(peak_error(estimate.forces, case.truth)) < 0.08


def test_a_filter_that_sleeps_through_the_hit_says_so():
    estimate, _ = on_the_beam("cbf", "T3", 1e4, 0.05, threshold=1e-8)
    assert np.abs(estimate.forces).max() < 1e-3
    assert said(estimate, "poor-fit")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exponent": 3}, "from 0.01 to 2"),
        ({"threshold": 0}, "positive"),
        ({"weighting": "nois"}, 'Did you mean "noise"'),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        make_filter("cbf", small_beam()[0], **options)


def test_a_force_that_no_sensor_feels_at_once_is_refused_by_name():
    system = small_beam()[0]
    with pytest.raises(InputError, match=r'Force "f1\.9" does not show\. Use "akf"'):
        make_filter("sabf", replace(system, D=system.D * [1, 0]))
