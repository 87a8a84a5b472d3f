"""The beam of the speed targets: 53 modes, 20 sensors and 20 forces at 10 kHz."""

import numpy as np

from benchmarks.cases.analytic import hammer, pinned_beam
from benchmarks.cases.beam import POINTS
from structkf.channels import Force, Sensor
from structkf.statespace.build import state_space
from structkf.statespace.response import response


def dense_beam(quantity="acceleration"):
    """The system, one second of its response to a hit, and the variance of noise 25 dB below."""
    sensors = [Sensor(f"s{i}", x, quantity=quantity) for i, x in enumerate(POINTS)]
    forces = [Force(f"f{i}", x) for i, x in enumerate(POINTS)]
    system = state_space(pinned_beam(), sensors, forces, 10_000, "zoh")
    force = np.outer(hammer(np.arange(10_000) / 10_000), np.arange(20) == 5)
    clean = response(system, force)
    return system, clean, float(np.mean(clean**2)) / 10**2.5


def noisy_chunks(clean, variance, samples, seed=0):
    """A record of any length, in chunks: the response, and after it noise alone."""
    rng = np.random.default_rng(seed)
    for start in range(0, samples, len(clean)):
        noise = np.sqrt(variance) * rng.standard_normal(clean.shape)
        yield (noise if start else noise + clean)[: samples - start]


def noisy_record(clean, variance, samples):
    return np.concatenate(list(noisy_chunks(clean, variance, samples)))
