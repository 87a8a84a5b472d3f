"""The smoothers on a non-linear chain."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases.chain import graded_chain
from structkf.channels import Sensor
from structkf.errors import InputError
from structkf.filters.metrics import relative_error
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from tests.filters.methods.test_extended import accelerometers, driven
from tests.filters.nonlinear.test_interface import scene


@pytest.mark.parametrize(
    ("method", "quantity", "hold"),
    [("gdf", "acceleration", "foh"), ("akf", "acceleration", "foh"), ("mvu", "velocity", "zoh")],
)
def test_on_a_linear_chain_it_is_the_linear_smoother(method, quantity, hold):
    sensors = [Sensor(f"s{i}", i, quantity=quantity) for i in (1, 2, 4)]
    system, y, noise, *_ = driven(sensors, 1024, samples=80, chain=graded_chain(5, cubic=False))
    y[30, 2] = np.nan
    given = {"measurement_variance": noise, "initial_state": np.zeros(10)}
    if method == "akf":
        given["force_variance"], y[50:52] = 1e9, np.nan
    ours = make_filter(method, system, **given, hold_variance=0).smooth(y)
    linear = make_filter(
        method, state_space(system.chain, sensors, system.loads, 1024, hold), **given
    )
    exact = linear.smooth(y)
    assert np.abs((exact.forces - linear.run(y).forces) / exact.force_std).max() > 0.2
    assert np.abs((ours.forces - exact.forces) / exact.force_std).max() < 0.01
    assert ours.force_std[:-1] == pytest.approx(exact.force_std[:-1], rel=1e-3)


def test_it_halves_the_error_where_no_sensor_is_at_the_force():
    system, y, noise, force, states = driven(accelerometers(2, 3, 4), 4096, chain=graded_chain(4))
    akf = make_filter("akf", system, measurement_variance=noise, force_variance=3e8)
    filtered, smoothed, early = akf.run(y), akf.smooth(y), slice(0, -30)
    for name, truth in (("forces", force[:, None]), ("states", states)):
        before, after = (
            relative_error(getattr(e, name)[early], truth[early]) for e in (filtered, smoothed)
        )
        assert after < before / 2
    inside = np.abs(smoothed.forces[:, 0] - force) < 1.96 * smoothed.force_std[:, 0]
    assert inside.mean() > 0.9
    assert np.linalg.norm(smoothed.force_std) < 0.7 * np.linalg.norm(filtered.force_std)


@pytest.mark.parametrize("method", ["akf", "gdf", "mvu"])
def test_a_known_load_and_a_moving_start_are_allowed_for(method):
    estimator, y, known, truth = scene(f"cubic {method}", moving=True)
    estimate = replace(estimator, keep_covariances=False, keep_states=False).smooth(y, known)
    assert relative_error(estimate.forces, truth) < (0.03 if method == "mvu" else 0.003)


@pytest.mark.parametrize("method", ["dkf", "enakf"])
def test_a_filter_with_no_smoother_names_those_that_have_one(method):
    estimator, y, known, _ = scene(f"cubic {method}")
    with pytest.raises(InputError, match=r'has no smoother\. Use "akf"'):
        estimator.smooth(y, known)


def test_a_lag_is_refused_in_favour_of_the_whole_record():
    with pytest.raises(InputError, match="smooth the whole record"):
        scene("cubic akf")[0].stream(lag=3)
