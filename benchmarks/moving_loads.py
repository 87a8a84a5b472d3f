"""Lorries on bridges as built, at default settings: ``python -m benchmarks.moving_loads``.

Each line gives how often the number of axles was right, and the errors in per cent as the median
with the worst in brackets: of the speed, of the whole weight, and of single axles where their
number was right. Then come the shares of those axles within 5 %, of what the 95 % bands hold, and
of the results with a warning, the number that were wrong without one, and the CPU seconds.
"""

import argparse
import re
import time

import numpy as np
from threadpoolctl import threadpool_limits

import structkf as skf
from benchmarks.cases.bridge import LORRIES, crossing

CASES = {
    "four strain gauges": ("strain", {}),
    "two gauges, a displacement, an accelerometer": ("mixed", {}),
    "four displacements": ("displacement", {}),
    "four displacements, smooth road": ("displacement", {"roughness": 0.0}),
    "strain, rough road": ("strain", {"roughness": 32e-6}),
    "strain, span of 10 m": ("strain", {"length": 10.0}),
    "strain, two spans of 18 m": ("strain", {"length": 36.0, "piers": (18.0,)}),
    "strain, record begins on the span": ("strain", {"cut": 0.3}),
}


def scored(case):
    start = time.process_time()
    result = case.estimate()
    seconds, unseen = time.process_time() - start, result.virtual[0]
    forces = [result.force(name) for name in result.settings["active"]]
    weights, std = np.array([[f.axle.weight, f.axle.weight_std] for f in forces]).T
    counted, slip = len(forces) == len(case.weights), forces[0].speed - case.speeds[0]
    errors = np.abs(weights - case.weights) if counted else np.zeros(0)
    held = errors < 1.96 * std[: len(errors)]
    errors = errors / np.abs(case.weights[: len(errors)])
    return {
        "counted": [counted],
        "speed": [abs(slip) / case.speeds[0]],
        "total": [abs(weights.sum() / case.weights.sum() - 1)],
        "axle": errors,
        "within 5 %": errors < 0.05,
        "weights held": held,
        "speed held": [abs(slip) < 1.96 * forces[0].axle.speed_std],
        "virtual": [skf.relative_error(unseen.values, case.unseen)],
        "virtual held": [np.mean(np.abs(unseen.values - case.unseen) < 1.96 * unseen.std)],
        "warned": [bool(result.warnings)],
        "silent": [not result.warnings and (not counted or ((errors > 0.1) & ~held).any())],
        "seconds": [seconds],
    }


def line(scores):
    pooled = {key: np.concatenate([score[key] for score in scores]) for key in scores[0]}
    parts = [f"counted {pooled.pop('counted').sum()}/{len(scores)}"]
    for key, values in pooled.items():
        if key in ("speed", "total", "axle", "virtual") and len(values):
            parts.append(f"{key} {100 * np.median(values):.1f} ({100 * values.max():.1f})")
        elif key in ("silent", "seconds"):
            parts.append(f"{key} {values.sum() if key == 'silent' else np.median(values):.2g}")
        elif len(values):
            parts.append(f"{key} {values.mean():.0%}")
    return ", ".join(parts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="of the names of the cases to run")
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--count", type=int, default=3, help="seeds of each lorry in each case")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    with threadpool_limits(1):
        for name, (layout, keys) in CASES.items():
            if re.search(options.pattern, name):
                cases = (crossing(n, layout, seed, **keys) for n in LORRIES for seed in seeds)
                print(f"{name}: {line([scored(case) for case in cases])}", flush=True)
