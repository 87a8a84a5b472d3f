from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.cases.analytic import add_noise, hammer, pinned_beam
from structkf.channels import Accelerometer, Force
from structkf.errors import EstimationError, InputError
from structkf.estimation.named.filter_setup import build_filter
from structkf.estimation.named.tuning import tune
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from structkf.statespace.system import StateSpace
from tests.filters.systems import random_case, random_filter, small_beam


@cache
def random_walk():
    """A record that obeys the AKF's model, with a force variance of 0.04 and noise of 0.25."""
    system, rng = random_case("akf")[0], np.random.default_rng(3)
    force = np.cumsum(0.2 * rng.standard_normal((1500, 2)), axis=0)
    return system, response(system, force) + 0.5 * rng.standard_normal((1500, 4))


@pytest.mark.parametrize("criterion", ["minor", "likelihood"])
def test_the_true_force_variance_is_found(criterion):
    system, y = random_walk()
    tuned, curve = tune(
        make_filter("akf", system, measurement_variance=0.25), y, criterion=criterion
    )
    assert 0.04 / 2 < tuned.force_variance < 0.04 * 2
    assert curve.values[curve.best] == pytest.approx([tuned.force_variance])


def test_the_likelihood_finds_two_variances_from_a_poor_start():
    system, y = random_walk()
    start = make_filter("akf", system, measurement_variance=250.0, force_variance=4e-5)
    names = "measurement_variance", "force_variance"
    _, curve = tune(start, y[:500], criterion="likelihood", parameters=names)
    assert_allclose(curve.values[curve.best], [0.25, 0.04], rtol=1e-9)


def test_minor_scores_are_the_mean_square_innovations_at_the_given_values():
    system, y = random_walk()
    dkf = make_filter("dkf", system, measurement_variance=0.25, process_variance=1.0)
    _, curve = tune(dkf, y[:100], values=[1.0, 1e-4])
    assert_allclose(curve.values[:, 0], [1e-4, 1.0])
    innovations = replace(dkf, force_variance=1e-4).run(y[:100]).innovations
    assert curve.scores[0] == pytest.approx(np.mean(innovations**2) / 0.25)


def test_minor_over_the_triplet_does_at_least_as_well_as_over_one():
    system, y = random_walk()
    akf, names = (
        make_filter("akf", system),
        ("process_variance", "measurement_variance", "force_variance"),
    )
    one, three = (tune(akf, y[:300], parameters=chosen)[1] for chosen in (names[-1], names))
    assert three.values.shape[1] == 3
    assert three.scores[three.best] <= 1.001 * one.scores[one.best]


def test_the_corner_of_the_l_curve_beats_both_ends():
    system, y, R, truth = small_beam(("velocity",), 600)
    akf = make_filter("akf", system, measurement_variance=R)
    _, curve = tune(akf, y, criterion="l-curve", values=np.logspace(-6, 6, 25))
    errors = [
        np.linalg.norm(replace(akf, force_variance=v).run(y).forces - truth)
        for v in curve.values[:, 0]
    ]
    assert errors[curve.best] < 1.5 * min(errors)
    assert errors[curve.best] < 0.7 * min(errors[0], errors[-1])
    assert curve.force_norms[-1] > curve.force_norms[curve.best] > curve.force_norms[0]


def test_dummy_displacements_stop_the_drift_with_no_variance_given():
    beam = {"length": 1.0, "rigidity": 700.0, "line_density": 3.14}
    sensors, forces = [Accelerometer(f"a{x}", x) for x in (0.33, 0.58)], [Force("f", 0.33)]
    truth = hammer(np.arange(20_000) / 5000)[:, None]
    clean = response(state_space(pinned_beam(10, **beam), sensors, forces, 5000), truth)
    y = add_noise(clean, 20, 0)[0]
    plain, held = (
        build_filter("akf", pinned_beam(9, **beam), sensors, forces, 5000, dummy=d)
        for d in (False, True)
    )
    drift = [np.abs(akf.run(y).forces[10_000:]).max() for akf in (plain, held)]
    assert drift[1] < drift[0] / 5
    _, curve = tune(held, y[:1000], parameters="dummy_variance")
    assert curve.parameters == ("dummy_variance",)


def test_a_trial_that_diverges_scores_infinity_and_all_of_them_fail():
    system = StateSpace([[0.5]], [[1.0]], [[-2.5]], [[1.0]])
    dkf, y = make_filter("dkf", system, measurement_variance=1.0), np.sin(np.arange(300))
    _, curve = tune(dkf, y, values=[1e-9, 1e3])
    assert (curve.best, curve.scores[1]) == (0, np.inf)
    with pytest.raises(EstimationError, match="diverged for every force_variance"):
        tune(dkf, y, values=[1e3])


def test_a_gain_too_slowly_unstable_for_the_record_to_show_is_ruled_out():
    system = StateSpace([[0.5]], [[1.0]], [[-0.501]], [[1.0]])  # its zero lies at 1.001
    dkf, y = make_filter("dkf", system, measurement_variance=1.0), np.sin(np.arange(300))
    assert np.abs(replace(dkf, force_variance=1e3).run(y).forces).max() < 10
    with pytest.raises(EstimationError, match="diverged for every force_variance"):
        tune(dkf, y, values=[1e3])


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("akf", {"criterion": "lcurve"}, 'Did you mean "l-curve"'),
        ("gdf", {}, 'has no "force_variance" to tune'),
        ("dkf", {"criterion": "likelihood"}, "has no likelihood"),
        ("akf", {"values": [1.0, -1.0]}, "must be positive"),
        (
            "akf",
            {"criterion": "l-curve", "parameters": ["force_variance", "process_variance"]},
            "one parameter",
        ),
    ],
)
def test_bad_requests_are_refused(method, options, message):
    with pytest.raises(InputError, match=message):
        tune(*random_filter(method), **options)
