"""The chain of Nguyen et al., with its matrices corrected and a sine on its free end."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from structkf.channels import Accelerometer, Force
from structkf.fem.chain.chain import Chain
from structkf.statespace.nonlinear.system import NonlinearSystem

AMPLITUDE, ANGULAR_FREQUENCY, PHASE = 2.5e5, 400.0, np.pi / 6


@dataclass(frozen=True)
class ChainCase:
    system: NonlinearSystem
    readings: np.ndarray  # (samples, masses), with noise
    truth: np.ndarray  # (samples, 1)
    states: np.ndarray  # (samples, 2 masses)
    noise: float

    def settings(self, method):
        """Fixed variances that use the force's size and frequency as rough scales."""
        system = self.system
        turn = ANGULAR_FREQUENCY * system.step
        hold = turn / 2 if system.discretization == "zoh" else turn**2 / 12
        kicks = np.outer(10 * system.step / system.chain.masses, [0, 1]).ravel()
        settings = {
            "measurement_variance": self.noise**2,
            "process_variance": kicks**2,
            "hold_variance": (3 * AMPLITUDE * hold) ** 2,
        }
        if method in ("akf", "dkf", "enakf"):
            settings["force_variance"] = 2 * (AMPLITUDE * np.sin(turn / 2)) ** 2
        return settings


def graded_chain(masses=100, *, cubic=True):
    k, c = np.linspace(3e5, 1e6, masses), np.linspace(2.5, 10, masses)
    terms = {"cubic_stiffnesses": 200 * k, "cubic_dampings": 100 * c} if cubic else {}
    return Chain(np.linspace(10, 100, masses), k, c, grounded="last", **terms)


def sine(time):
    return AMPLITUDE * np.sin(ANGULAR_FREQUENCY * time + PHASE)


def chain_case(
    masses=100, seed=0, *, sample_rate=1024, duration=5.0, cubic=True, noise=1.0, hold="foh"
):
    """Every mass has an accelerometer. Truth follows the continuous sine, whatever the ``hold``."""
    samples = round(duration * sample_rate)
    clean, states = _clean(masses, cubic, sample_rate, samples)
    readings = clean + noise * np.random.default_rng(seed).standard_normal(clean.shape)
    truth = sine(np.arange(samples)[:, None] / sample_rate)
    return ChainCase(_system(masses, cubic, sample_rate, hold), readings, truth, states, noise)


def _system(masses, cubic, sample_rate, hold="foh"):
    sensors = [Accelerometer(f"a{i}", i) for i in range(1, masses + 1)]
    chain = graded_chain(masses, cubic=cubic)
    return NonlinearSystem(chain, sensors, [Force("f", 1)], sample_rate, hold)


@cache
def _clean(masses, cubic, sample_rate, samples):
    return _system(masses, cubic, sample_rate).simulate(sine, samples)
