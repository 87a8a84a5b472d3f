from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases.analytic import pinned_beam, pinned_plate
from benchmarks.placement import prediction_cases
from structkf.channels import Accelerometer, Force, StrainGauge
from structkf.placement.checks.check import check_layout
from structkf.placement.location_error import LocationBound, trial_hits
from structkf.placement.node_sample import NodeSample
from structkf.placement.spectra import Band
from tests.placement.checks.test_check import two_storeys

CASES = prediction_cases(2**14)


@pytest.mark.parametrize("name", CASES)
def test_predicted_errors_are_those_of_monte_carlo_runs(name):
    assert CASES[name]() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("rows", "floors"), [("a1 a2 s1 s2", [0, 1]), ("a2 s1", [1])])
def test_the_unbiased_error_is_the_scatter_of_gdf_on_pure_noise(rows, floors):
    system = two_storeys(rows, floors)
    errors = check_layout(system).errors
    A, B = system.A, system.B
    C, D = system.C / errors.noise[:, None], system.D / errors.noise[:, None]
    P, x, forces = np.zeros_like(A), np.zeros(len(A)), []
    for y in np.random.default_rng(0).standard_normal((4000, len(C))):
        S = C @ P @ C.T + np.eye(len(C))
        M = np.linalg.solve(D.T @ np.linalg.solve(S, D), np.linalg.solve(S, D).T)
        L = B @ M + A @ np.linalg.solve(S, C @ P).T @ (np.eye(len(C)) - D @ M)
        forces.append(M @ (y - C @ x))
        x, P = A @ x + L @ (y - C @ x), (A - L @ C) @ P @ (A - L @ C).T + L @ L.T
    assert errors.unbiased_force_std == pytest.approx(np.std(forces, axis=0), rel=0.05)


def test_the_location_bound_is_the_scatter_of_a_least_squares_search():
    node_sample = NodeSample(pinned_beam(10))
    model, random = node_sample.model, np.random.default_rng(0)
    locating = LocationBound(node_sample, model.frequencies[-1], trial_hits(node_sample, 3))
    gains = locating.gains(300 * model.shapes_at([[0.4], [1.3], [2.2]]), np.full(3, 2))
    sums = [part.sum(axis=0, keepdims=True) for part in locating.information(gains)]

    def noise(*shape):
        return random.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)

    for x, bound in zip(
        node_sample.points[locating.hits, 0], locating.errors(sums)[0], strict=True
    ):
        offsets = np.linspace(-5, 5, 61) * bound
        h = gains @ model.shapes_at((x + offsets)[:, None]).T
        y = h[:, :, 30] * noise(400, len(h), 1) + noise(400, *h.shape[:2])
        fit = np.abs(np.einsum("rfp,fpx->rfx", y, h.conj() / np.linalg.norm(h, axis=1)[:, None]))
        assert offsets[(fit**2).sum(axis=1).argmax(axis=1)].std() == pytest.approx(bound, rel=0.15)


@pytest.mark.parametrize("damping", [1e-4, 1e-2, 0.5])
def test_the_quadrature_integrates_a_resonance_however_sharp(damping):
    w = 2 * np.pi
    band = Band.around(np.array([-damping * w + 1j * w * np.sqrt(1 - damping**2)]), 100.0)
    s = 2j * np.pi * band.frequencies
    power = band.weights @ np.abs(1 / (s**2 + 2 * damping * w * s + w**2)) ** 2
    assert power * band.top == pytest.approx(1 / (8 * damping * w**3), rel=0.02)


def test_errors_follow_the_units_of_force_and_noise():
    plate, force = pinned_plate(10), [Force("f", (0.13, 0.23))]
    sensors = [Accelerometer("a", (0.1, 0.07), noise=0.1), StrainGauge("s", (0.3, 0.2), noise=1e-7)]
    base = check_layout(plate, sensors, force, 8192, force_rms=2.0).errors
    louder = [replace(sensor, noise=1e9 * sensor.noise) for sensor in sensors]
    scaled = check_layout(plate, louder, force, 8192, force_rms=2e9).errors
    assert scaled.force_std == pytest.approx(1e9 * base.force_std)
    assert scaled.relative_response_error == pytest.approx(base.relative_response_error)
