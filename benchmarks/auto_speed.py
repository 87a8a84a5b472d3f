"""The time that "auto" takes for one hit: ``python -m benchmarks.auto_speed``.

First at a known point of the papers' beam, with 53 modes and 20 accelerometers at 10 kHz. Then at
an unknown place of a beam with 21 modes and five accelerometers, in a long record and in a fast
one.
"""

import argparse
import time

from threadpoolctl import threadpool_limits

import structkf as skf
from benchmarks.cases.analytic import hammer, pinned_beam
from benchmarks.cases.beam import POINTS
from benchmarks.cases.trial import simulated


def known_point(duration):
    """Seconds of CPU, for an estimate that is checked against the truth."""
    sensors = [skf.Accelerometer(f"a{i}", x) for i, x in enumerate(POINTS)]
    timing = {"rate": 10_000, "duration": duration, "finer": 4, "seed": 0}
    loads = [skf.Force("f", POINTS[5])]
    trial = simulated(pinned_beam(120), pinned_beam(), sensors, loads, {"f": hammer}, **timing)
    start = time.process_time()
    result = skf.estimate(*trial.inputs)
    seconds = time.process_time() - start
    assert skf.global_relative_error(trial.estimated(result)[0], trial.truth) < 0.003
    return seconds


def located(duration, rate):
    """The same."""
    beam = skf.Beam(1.2, skf.Section.rectangle(0.04, 0.006), skf.STEEL)
    sensors = [skf.Accelerometer(f"a{i}", x) for i, x in enumerate([0.17, 0.36, 0.52, 0.93, 1.1])]
    hit = {skf.Force("f", 0.7): skf.Hammer(peak=20, time=duration / 10, width=0.002)}
    real, model = (skf.modal_model(beam, count=count, damping=0.01) for count in (30, 21))
    record = skf.simulate(real, sensors, hit, sample_rate=rate, duration=duration, snr=30)
    start = time.process_time()
    (force,) = skf.estimate(model, sensors, record).forces
    seconds = time.process_time() - start
    assert abs(force.peak - 20) < 0.2 and abs(force.at[0] - 0.7) < 1e-3
    return seconds


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    located(0.2, 10_000)  # loads what the first estimate of a process needs
    one = known_point(1.0)
    print(f"A known point, 1 s: {one:.1f} s; 10 s: {known_point(10.0) / one:.1f} times that")
    one = located(1.0, 10_000)
    print(f"Located, 1 s at 10 kHz: {one:.1f} s")
    for duration, rate in ((60, 10_000), (1, 51_200)):
        seconds = located(duration, rate)
        record = f"{duration} s at {rate / 1e3:g} kHz"
        print(f"Located, {record}: {seconds:.1f} s, {seconds / one:.1f} times that")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
