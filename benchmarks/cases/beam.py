"""The beam cases T1 to T5 of Ghibaudo, Aucejo and De Smet 2023."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.cases.analytic import add_noise, hammer, pinned_beam
from structkf.channels import Accelerometer, Force
from structkf.record import Record
from structkf.statespace.build import state_space
from structkf.statespace.response import response

POINTS = np.linspace(0.35, 2.75, 20)


@dataclass(frozen=True)
class BeamCase:
    sensors: list
    forces: list
    record: Record
    truth: np.ndarray  # (samples, forces)
    noise_variance: np.ndarray


def beam_case(name, seed=0, *, sample_rate=10_000, duration=1.0, truth_modes=200):
    """Truth is integrated at 100 kHz. The noise level is that of the whole 1 s record."""
    sensors, forces, clean, truth = _clean(name, truth_modes)
    every = round(100_000 / sample_rate)
    noisy, variance = add_noise(clean[::every], 15 if name == "T2" else 25, seed)
    samples = round(duration * sample_rate)
    record = Record(noisy[:samples], sample_rate, [sensor.name for sensor in sensors])
    return BeamCase(sensors, forces, record, truth[::every][:samples], variance)


@cache
def _clean(name, modes):
    index = [1, 5, 11, 17] if name == "T3" else list(range(20))
    offset = {"T5": -0.032, "half-spacing": -(POINTS[1] - POINTS[0]) / 2}.get(name, 0.0)
    sensors = [Accelerometer(f"a{i}", POINTS[i] + offset) for i in index]
    forces = [Force(f"f{i}", POINTS[i]) for i in index]
    t = np.arange(100_000) / 100_000
    truth = np.zeros((len(t), len(index)))
    truth[:, index.index(5)] = hammer(t)
    if name == "T4":
        truth[:, 11] = 15 * np.sin(2 * np.pi * 20 * (t - 0.005)) * (t >= 0.005) * (t <= 0.205)
    system = state_space(pinned_beam(modes), sensors, forces, 100_000)
    return sensors, forces, response(system, truth), truth
