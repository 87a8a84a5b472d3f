"""Hits on the pinned aluminium plate of Ghibaudo 2023, with truth from a richer model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from benchmarks.cases.analytic import add_noise, pinned_plate
from structkf.channels import Accelerometer, Force
from structkf.record import Record
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from structkf.statespace.signals import Hammer

SIZE = np.array([0.42, 0.36])
POINTS = [(0.07, 0.11), (0.33, 0.06), (0.19, 0.23), (0.37, 0.29), (0.09, 0.31)]
SENSORS = [Accelerometer(f"a{i + 1}", point) for i, point in enumerate(POINTS)]


@dataclass(frozen=True)
class Trial:
    record: Record
    points: np.ndarray  # (forces, dimensions)
    forces: np.ndarray  # (samples, forces)
    frequencies: np.ndarray  # the true ones


def detuned(model, error, rng):
    """Each frequency off by ``error`` at random, and each damping ratio by ten times that."""
    n = model.mode_count
    return model.updated(
        model.frequencies * (1 + error * rng.standard_normal(n)),
        model.damping_ratios * np.exp(10 * error * rng.standard_normal(n)),
    )


def reshaped(model, error, rng):
    """Each shape mixed with its six neighbours by about ``error``, and still mass-normalised."""
    order = np.arange(model.mode_count)
    mixing = rng.standard_normal((len(order),) * 2) * (abs(order[:, None] - order) <= 3)
    return replace(model, shapes=model.shapes @ expm(error * (mixing - mixing.T) / np.sqrt(12)))


def trial(truth, sensors, loads, *, sample_rate, duration, snr=25, seed=0, run_up=0.0, finer=8):
    """Simulate ``loads``, pairs of a point and a signal, on a ``finer`` grid.

    The record begins ``run_up`` seconds after the structure was at rest.
    """
    rate, skipped = finer * sample_rate, round(run_up * sample_rate)
    time = np.arange((round(duration * sample_rate) + skipped) * finer) / rate
    forces = [Force(f"f{i}", point) for i, (point, _) in enumerate(loads)]
    inputs = np.column_stack([signal(time) for _, signal in loads])
    clean = response(state_space(truth, sensors, forces, rate), inputs)[::finer][skipped:]
    record = Record(add_noise(clean, snr, seed)[0], sample_rate, [s.name for s in sensors])
    points = np.array([force.at for force in forces])
    return Trial(record, points, inputs[::finer][skipped:], truth.frequencies)


def plate_hit(seed, error=0.0, *, sample_rate=8192, duration=0.25, width=1e-3, snr=25):
    """One hit anywhere up to 20 mm from the edges, on a plate of 300 modes, at 25 dB."""
    rng = np.random.default_rng([seed, 1])
    point = rng.uniform(0.02, SIZE - 0.02)
    hit = Hammer(peak=50.0, time=rng.uniform(0.01, 0.03), width=width)
    truth = detuned(pinned_plate(300), error, rng)
    options = {"sample_rate": sample_rate, "duration": duration, "snr": snr, "seed": seed}
    return trial(truth, SENSORS, [(point, hit)], **options)
