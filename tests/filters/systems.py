"""Small systems and records for the filters' tests."""

from functools import cache

import numpy as np

from benchmarks.cases.analytic import add_noise, hammer, pinned_beam
from structkf.channels import Accelerometer, Force, Sensor
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from structkf.statespace.system import StateSpace

WITH_FORCE_VARIANCE = ("akf", "dkf", "cdkf", "sedehi")
BARE_METHODS = (*WITH_FORCE_VARIANCE, "gdf", "mvu")


def covariance(rng, size, scale=1.0):
    root = rng.standard_normal((size, size + 2))
    return scale * root @ root.T / size


def random_case(method, seed=0, samples=30, *, states=5, inputs=2, outputs=4):
    """A stable system, a record, and the variances by their keyword. MVU's has no feedthrough."""
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal((i, j)) for i in (states, outputs) for j in (states, inputs))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    if method in ("dkf", "cdkf", "sedehi"):
        B *= 0.1  # these are not optimal, and a strong coupling makes them unstable
    system = StateSpace(A, B, C, 0 * D if method == "mvu" else D)
    y = response(system, rng.standard_normal((samples, inputs)))
    variances = {
        "measurement_variance": covariance(rng, outputs, 0.1),
        "process_variance": covariance(rng, states, 0.01),
        "initial_variance": covariance(rng, states),
    }
    if method in WITH_FORCE_VARIANCE:
        variances["force_variance"] = covariance(rng, inputs)
    return system, y + 0.3 * rng.standard_normal(y.shape), variances


def random_filter(method, seed=0, samples=30, **options):
    system, y, variances = random_case(method, seed, samples)
    return make_filter(method, system, **{**variances, **options}), y


def with_gaps(y, *gaps):
    y = y.copy()
    for gap in gaps:
        y[gap] = np.nan
    return y


@cache
def small_beam(quantities=("acceleration",), samples=3000, discretization="zoh", modes=6):
    """Two forces with each kind of sensor at both and at a third point, and a noisy hit."""
    places = (0.7, 1.9, 2.45)
    sensors = [Sensor(f"{q}{x}", x, quantity=q) for q in quantities for x in places]
    forces = [Force(f"f{x}", x) for x in places[:2]]
    system = state_space(pinned_beam(modes, damping=0.03), sensors, forces, 200, discretization)
    truth = np.zeros((samples, 2))
    truth[:, 0] = hammer(np.arange(samples) / 200, start=0.1, rise=0.1)
    y, variance = add_noise(response(system, truth), 30, seed=1)
    return system, y, variance, truth


def hit_on_a_beam(length=3.0, rigidity=35.91, line_density=8.321, peak=15.0, seed=0, samples=800):
    """A collocated four-sensor beam. The rate and the pulse keep pace with its first frequency.

    The truth has four times the modes, and a step ten times finer.
    """
    beam = {"length": length, "rigidity": rigidity, "line_density": line_density}
    model = pinned_beam(30, **beam)
    rate = 3.0 * model.frequencies[-1] * 3
    places = length * np.array([0.16, 0.33, 0.58, 0.83])
    sensors = [Accelerometer(f"a{i}", x) for i, x in enumerate(places)]
    forces = [Force(f"f{i}", x) for i, x in enumerate(places)]
    truth = np.zeros((10 * samples, 4))
    truth[:, 1] = hammer(np.arange(len(truth)) / 10, peak, start=100, rise=40)
    clean = response(state_space(pinned_beam(60, **beam), sensors, forces, 10 * rate), truth)
    return model, sensors, forces, rate, add_noise(clean[::10], 25, seed)[0], truth[::10]
