"""One plate as built, with all the common faults, that is hit again and again."""

from dataclasses import replace

import numpy as np

import structkf as skf
from benchmarks.cases.as_built.case import Case, peak_of
from benchmarks.cases.as_built.faults import COMMON, built
from benchmarks.cases.as_built.signals import FINE_TIME, RATE, sampled
from benchmarks.cases.as_built.simulated import PLATE, PLATE_POINTS, drawn, rig_of

HAMMER = skf.Force("hammer")
SENSORS = tuple(skf.Accelerometer(f"a{i}", at) for i, at in enumerate(PLATE_POINTS, 1))


def tap(seed, number, *, measured=False, change=lambda rig: rig):
    """Hit ``number`` on the plate of this ``seed``, after a ``change`` of its rig. If it is
    ``measured``, the record has the hammer's channel, which leads the others by their delay."""
    other = built(rig_of(PLATE, PLATE_POINTS, 1000 * seed + number), ["hard-tip"], seed)
    rig = built(rig_of(PLATE, PLATE_POINTS, seed), COMMON, seed)
    rig, rng = (
        change(replace(rig, place=other.place, hit=other.hit)),
        np.random.default_rng([seed, number]),
    )
    readings, force = rig.measured(rng)
    names = [sensor.name for sensor in SENSORS]
    if measured:
        noise = 1e-3 * rig.hit.peak * rng.standard_normal(len(force))
        readings, names = (
            np.column_stack([readings, sampled(rig.hit(FINE_TIME)) + noise]),
            [*names, HAMMER.name],
        )
    record, place = skf.Record(readings, RATE, names), tuple(rig.place.tolist())
    return Case(
        model=drawn(PLATE),
        sensors=SENSORS,
        record=record,
        place=place,
        peak=peak_of(force),
        force=force,
    )
