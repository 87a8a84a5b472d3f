"""One plate under many kinds of load and of record, for an estimator that may not be tuned.

Truth has 100 modes and an eight times finer step; the model has 30 modes.
"""

from dataclasses import replace

import numpy as np

from benchmarks.cases.analytic import pinned_plate
from benchmarks.cases.trial import simulated
from structkf.channels import Accelerometer, Force, StrainGauge
from structkf.statespace.signals import Hammer, Noise, Sine, Sweep

POINTS = [(0.07, 0.11), (0.33, 0.06), (0.19, 0.29), (0.36, 0.25), (0.13, 0.20)]
ACCELEROMETERS = [Accelerometer(f"a{i}", at) for i, at in enumerate(POINTS)]
GAUGES = [StrainGauge(f"s{i}", at) for i, at in enumerate(POINTS[2:])]
FORCE = Force("f", (0.25, 0.14))
OTHER = Force("g", (0.10, 0.27))
HIT = Hammer(peak=20, time=0.05, width=1.5e-3)


def plate_trial(signal, seed=0, *, sensors=ACCELEROMETERS, loads=(FORCE,), error=0.0, **options):
    """``error`` is that of the true frequencies, and a tenth of that of the damping."""
    real, draws = pinned_plate(100), np.random.default_rng([seed, 2]).standard_normal((2, 100))
    real = real.updated(
        real.frequencies * (1 + error * draws[0]),
        real.damping_ratios * np.exp(10 * error * draws[1]),
    )
    signals = signal if isinstance(signal, dict) else {"f": signal}
    options = {"rate": 8192, "duration": 0.5, "seed": seed} | options
    return simulated(real, pinned_plate(30), list(sensors), list(loads), signals, **options)


def random_trial(kind, seed):
    """A hit, sine or random force, with its size, place, sensors, noise and model error drawn."""
    rng = np.random.default_rng([seed, 9])
    size = 10 ** rng.uniform(-1, 3)
    signal = {
        "hit": Hammer(peak=size, time=rng.uniform(0.02, 0.1), width=rng.uniform(1e-3, 4e-3)),
        "sine": Sine(amplitude=size, frequency=rng.uniform(60, 600), start=0.01),
        "random": Noise(rms=size, bandwidth=rng.uniform(200, 600), seed=seed),
    }[kind]
    at, *points = rng.uniform((0.04, 0.04), (0.38, 0.32), (rng.integers(4, 7), 2))
    sensors = [Accelerometer(f"a{i}", point) for i, point in enumerate(points)]
    sensors += [StrainGauge("s", (0.2, 0.15))] * rng.integers(2)
    conditions = {"snr": rng.uniform(15, 35), "error": rng.choice([0, 0.005]), "duration": 0.2}
    return plate_trial(signal, seed, sensors=sensors, loads=[Force("f", at)], **conditions)


def together(*signals):
    return lambda time: sum(signal(time) for signal in signals)


def spoiled(trial, change):
    """The trial with ``change`` applied to its record's values."""
    return replace(trial, record=replace(trial.record, values=change(trial.record.values.copy())))


def _hits(seed):
    hits = [Hammer(peak=p, time=t, width=w) for p, t, w in _HITS]
    return plate_trial(together(*hits), seed)


def _slow(seed):
    def press(time):
        return 50 * np.sin(np.pi * np.clip((time - 0.05) / 0.4, 0, 0.5)) ** 2

    return plate_trial(press, seed, sensors=[*ACCELEROMETERS[:2], *GAUGES])


def _narrow(seed):
    wide, low = (Noise(rms=1, bandwidth=top, seed=seed) for top in (400, 300))
    return plate_trial(lambda time: 2 * wide(time) - np.sqrt(3) * low(time), seed)


def _biased(seed):
    def bias(y):
        offset, slope, swing = np.random.default_rng([seed, 3]).standard_normal((3, y.shape[1]))
        t = np.linspace(0, 1, len(y))[:, None]
        return y + y.std(axis=0) * (offset + 0.5 * slope * t + 0.2 * swing * np.sin(5 * t))

    return spoiled(plate_trial(HIT, seed), bias)


def _gaps(seed):
    def drop(y):
        y[np.random.default_rng([seed, 4]).random(y.shape) < 0.05] = np.nan
        y[300:1500, 1] = y[2000:2200] = np.nan
        return y

    return spoiled(plate_trial(HIT, seed), drop)


def _shaken(seed):
    signals = {"f": HIT, "g": Noise(rms=5, bandwidth=500, seed=seed)}
    return plate_trial(signals, seed, loads=[FORCE, replace(OTHER, known=True)], lead=0.02)


def _two(seed):
    signals = {"f": HIT, "g": Hammer(peak=-8, time=0.051, width=2e-3)}
    grid = [
        Force(f"c{i}{j}", (0.06 + 0.1 * i, 0.07 + 0.11 * j)) for i in range(4) for j in range(3)
    ]
    return plate_trial(signals, seed, loads=[*grid, FORCE, OTHER])


_HITS = [(20, 0.05, 1.5e-3), (4, 0.06, 1e-3), (-10, 0.21, 4e-3), (15, 0.47, 1.5e-3)]
_SINE = Sine(amplitude=5, frequency=170)

LOADINGS = {
    "hit": lambda seed: plate_trial(HIT, seed),
    "hit, one sensor": lambda seed: plate_trial(HIT, seed, sensors=ACCELEROMETERS[:1]),
    "hit, strain gauges": lambda seed: plate_trial(HIT, seed, sensors=GAUGES),
    "hit, 5 dB": lambda seed: plate_trial(HIT, seed, snr=5),
    "hit, frequencies 0.5 % off": lambda seed: plate_trial(HIT, seed, error=0.005),
    "hit, frequencies 2 % off": lambda seed: plate_trial(HIT, seed, error=0.02),
    "hit, already ringing": lambda seed: plate_trial(
        together(HIT, replace(HIT, time=0.2)), seed, lead=0.1
    ),
    "hit, biased sensors": _biased,
    "hit, gaps": _gaps,
    "hit, known shaker": _shaken,
    "four hits": _hits,
    "two hits, 14 candidates": _two,
    "sine": lambda seed: plate_trial(_SINE, seed),
    "sine, already running": lambda seed: plate_trial(_SINE, seed, lead=0.3),
    "sine at resonance": lambda seed: plate_trial(Sine(amplitude=5, frequency=97), seed),
    "sine and hit": lambda seed: plate_trial(together(_SINE, replace(HIT, time=0.2)), seed),
    "sweep": lambda seed: plate_trial(Sweep(amplitude=5, low=60, high=800, stop=0.5), seed),
    "random to 1 kHz": lambda seed: plate_trial(Noise(rms=5, bandwidth=1000, seed=seed), seed),
    "random, 300-400 Hz": _narrow,
    "slow press": _slow,
}
