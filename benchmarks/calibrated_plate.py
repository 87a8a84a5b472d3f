"""Later hits on the plate as built, after three taps: ``python -m benchmarks.calibrated_plate``.

A line gives the median and the worst of the place's error in mm, the peak's error and its 95 %
margin in %, and the CPU seconds; the shares of the peaks inside their band and of the results that
are one point force with no warning; and the seconds against those of the same hit from the drawing.
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

import structkf as skf
from benchmarks.cases.as_built import taps
from benchmarks.cases.as_built.scoring import score

TAPS = 3


def timed(model, case):
    start = time.process_time()
    result = skf.estimate(model, case.sensors, case.record)
    return result, time.process_time() - start


def plate(seed, count, measured):
    cases = [taps.tap(seed, number, measured=measured) for number in range(TAPS)]
    records, loads = [case.record for case in cases], [taps.HAMMER] * measured
    model = skf.calibrate(cases[0].model, taps.SENSORS, records, loads)
    timed(model, cases[0])  # the first estimate sets up what the later ones share
    drawn = timed(cases[0].model, taps.tap(seed, TAPS))[1]
    for number in range(TAPS, TAPS + count):
        case = taps.tap(seed, number)
        result, seconds = timed(model, case)
        found = score(case, result)
        plain = found.forces == 1 and not found.warnings and not result.forces[0].width
        sizes = 1e3 * found.distance, 100 * found.peak, 100 * found.margin, seconds
        yield *sizes, found.peak_in_band, plain, seconds / drawn


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first plate's seed")
    parser.add_argument("--plates", type=int, default=4)
    parser.add_argument("--hits", type=int, default=6, help="on each plate")
    options = parser.parse_args()
    for measured in (False, True):
        seeds = range(options.first, options.first + options.plates)
        rows = [row for seed in seeds for row in plate(seed, options.hits, measured)]
        *sizes, held, plain, ratio = np.array(rows, dtype=float).T
        names = "place", "peak", "margin", "seconds"
        print(
            "a measured hammer" if measured else "no force channel",
            *(
                f"{name} {np.median(x):.2g} ({x.max():.2g})"
                for name, x in zip(names, sizes, strict=True)
            ),
            f"in band {held.mean():.0%}, plain {plain.mean():.0%}",
            f"{np.median(ratio):.2f} of the time",
            sep=", ",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
