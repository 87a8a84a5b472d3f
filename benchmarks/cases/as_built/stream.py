"""A long record of the plate of ``taps``: a few hits' responses, added again and again."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

import structkf as skf
from benchmarks.cases.as_built.case import peak_of
from benchmarks.cases.as_built.faults import COMMON, built
from benchmarks.cases.as_built.signals import (
    FINE_RATE,
    FINE_TIME,
    FINER,
    RATE,
    REACH,
    SAMPLES as PART,
    sampled,
)
from benchmarks.cases.as_built.simulated import PLATE, PLATE_POINTS, rig_of
from benchmarks.cases.as_built.taps import SENSORS

NAMES = [sensor.name for sensor in SENSORS]
NOISE, HUM = 0.5, 0.6  # m/s^2 rms: about 35 dB below a hit of 60 N in its first quarter second
RINGING = 2.0  # s of each response, by which its slowest mode has fallen below the noise


@dataclass(frozen=True, eq=False)
class Blow:
    """The (samples, sensors) ``response`` to a hit, which peaks ``delay`` seconds into it."""

    response: np.ndarray
    place: np.ndarray
    peak: float
    delay: float


def unchanged(rig):
    return rig


def rig_after(seed, change=unchanged):
    return change(built(rig_of(PLATE, PLATE_POINTS, seed), COMMON, seed))


def read(rig, place, force):
    """What the recorder stores of a force on the fine grid, before noise and hum."""
    from scipy.signal import lfilter

    columns, parts = [], (len(force) - REACH * FINER) // (PART * FINER)
    for channel, motion in zip(rig.channels, rig.motion([place], [1.0], force).T, strict=True):
        pole = np.exp(-2 * np.pi * channel.high_pass / FINE_RATE)
        fine = channel.gain * (1 + pole) / 2 * lfilter([1, -1], [1, -pole], motion)
        columns.append(sampled(fine, channel.delay, parts * PART))
    return np.column_stack(columns)


@cache
def blow(seed, number, change=unchanged):
    """Hit ``number`` of ``taps.tap``, with all of its ring-down."""
    other = built(rig_of(PLATE, PLATE_POINTS, 1000 * seed + number), ["hard-tip"], seed)
    rig, fine = rig_after(seed, change), np.arange(RINGING * FINE_RATE + REACH * FINER) / FINE_RATE
    force = rig.timed(other.hit(FINE_TIME))
    delay = np.abs(force).argmax() / RATE
    return Blow(read(rig, other.place, other.hit(fine)), other.place, peak_of(force), delay)


def chunks(blows, seconds, *, seed=0, background=None, size=2048):
    """``blows`` are (time, Blow) in order. A ``background`` is a response that repeats."""
    rng, starts = np.random.default_rng([seed, 7]), np.array([round(t * RATE) for t, _ in blows])
    phases, offsets = rng.uniform(0, 2 * np.pi, len(NAMES)), rng.normal(0, 1.5, len(NAMES))
    for first in range(0, round(seconds * RATE), size):
        k = np.arange(first, first + size)
        y = offsets + NOISE * rng.standard_normal((size, len(NAMES)))
        y += np.sqrt(2) * HUM * np.sin(2 * np.pi * 50.03 * k[:, None] / RATE + phases)
        if background is not None:
            y += background[k % len(background)]
        for i in np.flatnonzero((starts < first + size) & (starts + RINGING * RATE > first)):
            response = blows[i][1].response
            inside = (k >= starts[i]) & (k < starts[i] + len(response))
            y[inside] += response[k[inside] - starts[i]]
        yield skf.Record(y, RATE, NAMES, start=first / RATE)


def machine(seed, rms, seconds=4.0):
    """The steady response to a random force of this rms in N, which repeats without a seam."""
    count = round(seconds * FINE_RATE)
    lines = np.fft.rfft(np.random.default_rng([seed, 8]).standard_normal(count))
    force = np.fft.irfft(lines / (1 + (np.fft.rfftfreq(count, 1 / FINE_RATE) / 400) ** 2))
    force = np.resize(rms * force / force.std(), 2 * count + REACH * FINER)
    return read(rig_after(seed), np.array([0.31, 0.13]), force)[round(seconds * RATE) :]


def with_body(**changes):
    """A change of the rig, in which each function gives a field of its body from the old value."""

    def change(rig):
        new = {name: of(getattr(rig.body, name)) for name, of in changes.items()}
        return replace(rig, body=replace(rig.body, **new))

    return change
