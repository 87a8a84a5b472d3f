"""A cantilever as drawn, and long records of it as built: thicker, with more modes and damping."""

from dataclasses import replace
from functools import cache

import numpy as np

import structkf as skf

RATE = 4000
DRAWN = skf.Beam(1.2, skf.Section.rectangle(0.04, 0.006), skf.STEEL, supports=("clamped", "free"))
SENSORS = [skf.Accelerometer(f"a{i}", at=x) for i, x in enumerate([0.21, 0.52, 0.83, 1.15])]


@cache
def drawn():
    return skf.modal_model(DRAWN, count=12, damping=0.015)


@cache
def built(thicker=1.02):
    beam = replace(DRAWN, section=skf.Section.rectangle(0.04, 0.006 * thicker))
    return skf.modal_model(beam, count=24, damping=0.02)


def record(hits, duration, *, model=None, rate=RATE, start=0.0):
    """``hits`` are (time, place, peak). There is noise, hum and an offset."""
    loads = {
        skf.Force(f"hit{k}", x): skf.Hammer(peak=peak, time=time - start, width=0.003)
        for k, (time, x, peak) in enumerate(hits)
    }
    clean = skf.simulate(model or built(), SENSORS, loads, sample_rate=rate, duration=duration)
    y, rng = clean.readings(SENSORS), np.random.default_rng(round(1e3 * (start + hits[0][0])))
    y += 0.1 * rng.standard_normal(y.shape) + 0.2 * np.sin(100 * np.pi * clean.time)[:, None] + 1
    return skf.Record(y, rate, [sensor.name for sensor in SENSORS], start=start)


@cache
def calibrated():
    taps = [record([(0.02, x, 50.0)], 0.25) for x in (0.4, 0.95, 0.7)]
    return skf.calibrate(drawn(), SENSORS, taps)
