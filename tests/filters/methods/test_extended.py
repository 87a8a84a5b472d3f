from dataclasses import replace

import numpy as np
import pytest
import sympy

from benchmarks.cases.analytic import add_noise
from benchmarks.cases.chain import AMPLITUDE, chain_case, graded_chain, sine
from structkf.channels import Accelerometer, BaseAcceleration, Force, Sensor, StrainGauge
from structkf.errors import EstimationError, InputError
from structkf.fem.chain.chain import Chain
from structkf.fem.chain.spring_law import SpringLaw
from structkf.filters.harmonic import fit_sine
from structkf.filters.metrics import peak_error, relative_error
from structkf.filters.nonlinear.response import estimated_response, virtual_response
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from structkf.statespace.nonlinear.system import NonlinearSystem
from structkf.statespace.signals import Hammer
from tests.diagnosed import said
from tests.filters.textbook_chain import extended_filter

METHODS = ("gdf", "mvu", "akf", "dkf")


def accelerometers(*masses):
    return [Accelerometer(f"a{i}", i) for i in masses]


def driven(sensors, rate, signal=sine, samples=600, chain=None, load=None, snr=40):
    """The system, its noisy readings, their variances, the force and the states."""
    system = NonlinearSystem(chain or graded_chain(10), sensors, [load or Force("f", 1)], rate)
    clean, states = system.simulate(signal, samples)
    return system, *add_noise(clean, snr, 0), signal(np.arange(samples) / rate), states


@pytest.mark.parametrize("hold", ["zoh", "foh"])
@pytest.mark.parametrize("method", ["gdf", "akf", "dkf"])
def test_it_equals_the_plain_recursion(method, hold):
    case = chain_case(6, duration=0.03, hold=hold)
    settings = case.settings(method)
    ours = make_filter(method, case.system, **settings).run(case.readings)
    force, std = extended_filter(case.system, case.readings, method, **settings, substeps=48)
    assert np.abs((ours.forces[:, 0] - force) / std).max() < 0.05
    assert ours.force_std[:, 0] == pytest.approx(std, rel=0.01)


@pytest.mark.parametrize(("method", "quantity"), [("gdf", 0), ("akf", 0), ("mvu", 0), ("mvu", 1)])
def test_on_a_linear_chain_it_is_the_linear_filter(method, quantity):
    quantity, hold = (("acceleration", "foh"), ("velocity", "zoh"))[quantity]
    sensors = [Sensor(f"s{i}", i, quantity=quantity) for i in (1, 2, 4)]
    system, y, noise, *_ = driven(sensors, 1024, samples=80, chain=graded_chain(5, cubic=False))
    y[30, 2] = np.nan
    given = {"measurement_variance": noise, "initial_state": np.zeros(10)}
    given.update({"force_variance": 1e9} if method == "akf" else {})
    ours = make_filter(method, system, **given, hold_variance=0).run(y)
    linear = state_space(system.chain, sensors, system.loads, 1024, hold)
    exact = make_filter(method, linear, **given).run(y)
    assert np.abs((ours.forces - exact.forces) / exact.force_std).max() < 0.01
    assert ours.force_std[:-1] == pytest.approx(exact.force_std[:-1], rel=1e-4)
    if method == "akf":
        assert ours.log_likelihood == pytest.approx(exact.log_likelihood, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_with_no_settings_the_sine_on_a_hundred_masses_is_found_to_a_thousandth(method):
    case = chain_case(100, duration=0.25)
    estimate = make_filter(method, case.system).run(case.readings)
    assert fit_sine(estimate.forces, 1024).amplitude == pytest.approx(AMPLITUDE, rel=1e-3)
    assert np.mean(((estimate.forces - case.truth) / estimate.force_std) ** 2) < 4
    assert not estimate.warnings


@pytest.mark.parametrize("method", ["gdf", "akf", "enakf"])
def test_the_standard_deviations_are_of_the_size_of_the_errors(method):
    case = chain_case(10, duration=0.3)
    options = {"members": 100} if method == "enakf" else {}
    estimate = make_filter(method, case.system, measurement_variance=1.0, **options).run(
        case.readings
    )
    assert 0.5 < np.sqrt(np.mean(((estimate.forces - case.truth) / estimate.force_std) ** 2)) < 2
    assert relative_error(estimate.states, case.states) < 0.02


@pytest.mark.parametrize("method", [*METHODS, "enakf"])
def test_a_hit_is_found_from_three_sensors_with_no_settings(method):
    hit = Hammer(peak=1e5, time=0.02, width=0.004)
    system, y, _, truth, _ = driven(accelerometers(1, 4, 8), 4096, hit, 300, snr=25)
    estimate = make_filter(method, system, **({"members": 60} if method == "enakf" else {})).run(y)
    assert abs(peak_error(estimate.forces[:, 0], truth)) < 0.03


def test_an_earthquake_is_found_from_the_floors_of_a_yielding_frame():
    e = sympy.Symbol("e")
    frame = Chain(
        [1e3] * 3, 2e5, 2e3, laws=SpringLaw.from_expression(8e3 * sympy.tanh(e / 0.01), e)
    )
    sensors, ground = [*accelerometers(1, 2, 3), StrainGauge("s", 1)], BaseAcceleration("ground")
    system, y, _, truth, states = driven(
        sensors, 200, lambda t: 4 * np.sin(9 * t), 500, frame, ground, snr=50
    )
    assert np.abs(states[:, 0]).max() > 0.03
    errors = [
        relative_error(make_filter("akf", model).run(y).forces[:, 0], truth)
        for model in (system, system.at_rest)
    ]
    assert errors[0] < 0.15 < errors[1] / 3


@pytest.mark.parametrize("masses", [1, 4])
@pytest.mark.parametrize("grounded", ["first", "both"])
def test_a_force_on_each_end_is_found_on_any_chain(grounded, masses):
    chain = Chain([2.0] * masses, 4e3, 3, cubic_stiffnesses=2e7, grounded=grounded)
    loads = [Force(f"f{i}", i) for i in {1, masses}]
    sensors = [*accelerometers(*range(1, masses + 1)), *(StrainGauge(f.name, f.at) for f in loads)]

    def forces(time):
        return 100 * np.sin(np.outer(time, [40, 70][: len(loads)]))

    system = NonlinearSystem(chain, sensors, loads, 1000)
    y = add_noise(system.simulate(forces, 400)[0], 50, 0)[0]
    estimate = make_filter("akf", system).run(y)
    assert relative_error(estimate.forces, forces(np.arange(400) / 1000)) < 0.02


def test_a_record_that_starts_in_motion_needs_an_unknown_start():
    system, y, noise, truth, _ = driven(
        accelerometers(*range(1, 11)), 1024, lambda t: sine(t) / 20, 1000
    )
    errors = [
        relative_error(estimator.run(y[400:]).forces[300:, 0], truth[700:])
        for start in ("unknown", None)
        for estimator in [
            make_filter("gdf", system, measurement_variance=noise, initial_state=start)
        ]
    ]
    assert errors[0] < 0.03 < errors[1] / 2


def test_a_force_variance_of_1e40_gives_the_gdf_and_sound_covariances():
    case = chain_case(6, duration=0.05)
    given = {"measurement_variance": 1.0, "keep_covariances": True}
    wide = make_filter("akf", case.system, **given, force_variance=1e40).run(case.readings)
    assert wide.forces == pytest.approx(
        make_filter("gdf", case.system, **given).run(case.readings).forces
    )
    correlations = wide.covariances[-1] / np.sqrt(np.outer(*[wide.covariances[-1].diagonal()] * 2))
    assert np.array_equal(correlations, correlations.T)
    assert np.linalg.eigvalsh(correlations).min() > -1e-9


def test_the_result_does_not_depend_on_the_units():
    case, force, length = chain_case(6, duration=0.1), 1e-6, 1e3
    chain = case.system.chain
    scaled = Chain(
        *(force / length * z for z in (chain.masses, chain.stiffnesses, chain.dampings)),
        cubic_stiffnesses=force / length**3 * chain.cubic_stiffnesses,
        cubic_dampings=force / length**3 * chain.cubic_dampings,
        grounded="last",
    )
    plain = make_filter("akf", case.system).run(case.readings)
    other = make_filter("akf", replace(case.system, chain=scaled)).run(length * case.readings)
    assert other.forces / force == pytest.approx(plain.forces, abs=1e-6 * AMPLITUDE)


@pytest.mark.parametrize("keep_covariances", [False, True])
def test_virtual_sensors_follow_the_truth_within_their_bands(keep_covariances):
    system, y, noise, truth, states = driven(accelerometers(1, 2, 4, 8), 4096)
    options = {"measurement_variance": noise, "keep_covariances": keep_covariances}
    estimate = make_filter("gdf", system, **options).run(y)
    assert relative_error(estimated_response(system, estimate), y) < 0.02
    virtual = [Accelerometer("a3", 3), StrainGauge("s", 5)]
    values, std = virtual_response(system, estimate, virtual)
    exact = replace(system, sensors=virtual).outputs(states, truth)
    scores = np.sqrt(np.mean(((values - exact)[100:] / std[100:]) ** 2, axis=0))
    assert ((scores > 0.2) & (scores < 3)).all()


def test_too_few_sensors_for_so_stiff_a_chain_give_an_error_or_wide_bands():
    system, y, _, truth, _ = driven(accelerometers(1, 4, 8), 1024, samples=200)
    with pytest.raises(EstimationError, match=r"diverged at sample \d+.*Sample faster"):
        make_filter("gdf", system).run(y)
    estimate = make_filter("akf", system).run(y)
    assert np.mean(((estimate.forces[:, 0] - truth) / estimate.force_std[:, 0]) ** 2) < 4


def test_a_wrong_model_is_doubted():
    system, y, noise, *_ = driven(accelerometers(1, 2, 3, 4), 4096, lambda t: sine(t) / 20, 300)
    wrong = replace(system, chain=graded_chain(10, cubic=False))
    estimate = make_filter("gdf", wrong, measurement_variance=noise).run(y)
    assert said(estimate, "poor-fit")


def test_what_cannot_work_is_refused_in_the_users_terms():
    system = NonlinearSystem(graded_chain(4), accelerometers(2, 3), [Force("f", 1)], 1024)
    with pytest.raises(InputError, match=r'Force "f" does not show.*"akf"'):
        make_filter("gdf", system)
    with pytest.raises(InputError, match="for a non-linear system"):
        make_filter("cbf", system)
    given = {"measurement_variance": 1.0, "force_variance": 1.0}
    saved = make_filter("akf", replace(system, chain=graded_chain(5)), **given).stream().state
    with pytest.raises(InputError, match="another"):
        make_filter("akf", system, **given).stream(state=saved)
