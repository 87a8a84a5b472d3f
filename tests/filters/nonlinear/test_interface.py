"""What every estimator promises, for those whose gains depend on the readings."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from benchmarks.cases.analytic import add_noise
from benchmarks.cases.chain import graded_chain
from structkf.channels import Force, Sensor
from structkf.filters.estimate import Estimate
from structkf.filters.metrics import peak_error, relative_error
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from structkf.statespace.nonlinear.system import NonlinearSystem
from structkf.statespace.response import response
from tests.filters.systems import hit_on_a_beam, with_gaps

LINEAR = ("sabf", "cbf", "enakf")
KINDS = (*LINEAR, *(f"cubic {method}" for method in ("akf", "gdf", "dkf", "mvu", "enakf")))


@cache
def scene(kind, moving=False):
    """A tuned filter, readings, the known load and the unknown one, on a chain of four masses."""
    *cubic, method = kind.split()
    chain, quantity = (
        graded_chain(4, cubic=bool(cubic)),
        "velocity" if method == "mvu" else "acceleration",
    )
    sensors = [Sensor(f"s{i}", i, quantity=quantity) for i in (1, 2, 3, 4)]
    loads, t = [Force("given", 3, known=True), Force("f", 1)], np.arange(120) / 8192
    u = np.column_stack([4e4 * np.cos(300 * t), 2e4 * np.cos(200 * t)])
    start = np.tile([0.0, 2.0], 4) * moving
    if cubic:
        system = NonlinearSystem(chain, sensors, loads, 8192)
        clean = system.simulate(u, initial_state=start)[0]
    else:
        system = state_space(chain, sensors, loads, 8192)
        clean = response(system, u, start)
    y, noise = add_noise(clean, 70, 0)
    options = {"measurement_variance": noise, "initial_state": start, "keep_covariances": True}
    options.update({"members": 50} if method == "enakf" else {})
    return make_filter(method, system, **options).tuned(y, u[:, 0]), y, u[:, :1], u[:, 1:]


@pytest.mark.parametrize("kind", KINDS)
def test_a_known_load_and_a_moving_start_are_allowed_for(kind):
    estimator, y, known, truth = scene(kind, moving=True)
    estimate = estimator.run(y, known)
    assert relative_error(estimate.forces, truth) < (0.03 if "mvu" in kind else 0.003)
    assert estimate.final_covariance.shape == (9, 9)
    assert not estimate.warnings


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(st.lists(st.integers(0, 40), max_size=5))
def test_any_chunks_through_saved_states_equal_one_run(kind, cuts):
    estimator, y, known, _ = scene(kind)
    y, known, parts, state = with_gaps(y[:40], (9, 2), 20), known[:40], [], None
    for rows in np.split(np.arange(40), sorted(cuts)):
        stream = estimator.stream(state=state)
        parts.append(stream.push(y[rows], known[rows]))
        state = stream.state
    joined, whole = Estimate.join([*parts, stream.finish()]), estimator.run(y, known)
    for name, rows in whole.histories.items():
        np.testing.assert_allclose(
            joined.histories[name], rows, rtol=1e-7, atol=1e-9 * np.nanmax(rows)
        )


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if "enakf" not in kind and "bf" not in kind]
)
def test_a_channel_of_nan_is_as_good_as_no_sensor(kind):
    estimator, y, known, _ = scene(kind)
    system = replace(estimator.system, sensors=estimator.system.sensors[:3])
    fewer = replace(
        estimator, system=system, measurement_variance=estimator.measurement_variance[:3]
    )
    estimate = estimator.run(with_gaps(y, (slice(None), 3)), known)
    assert estimate.forces == pytest.approx(fewer.run(y[:, :3], known).forces, rel=1e-6)
    assert np.isnan(estimate.innovations[:, 3]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_it_recovers_from_a_gap_in_all_channels(kind):
    estimator, y, known, truth = scene(kind)
    estimate = replace(estimator, keep_states=False).run(with_gaps(y, slice(50, 53)), known)
    assert estimate.states is None
    assert relative_error(estimate.forces[70:], truth[70:]) < 0.05


@pytest.mark.parametrize("method", LINEAR)
@pytest.mark.parametrize(
    "beam",
    [
        {},
        {"length": 0.05, "rigidity": 1e-3, "line_density": 0.01, "peak": 2e-4},
        {"length": 80.0, "rigidity": 5e11, "line_density": 2e4, "peak": 3e7},
    ],
)
def test_a_hammer_peak_is_found_with_no_settings_on_any_beam(method, beam):
    model, sensors, forces, rate, y, truth = hit_on_a_beam(**beam, samples=500)
    estimate = make_filter(method, state_space(model, sensors, forces, rate)).run(y)
    assert abs(peak_error(estimate.forces, truth)) < 0.08
