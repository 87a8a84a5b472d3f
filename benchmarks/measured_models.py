"""Models identified from laboratory records: their size, their cost and the forces that they give.

Run ``python -m benchmarks.measured_models [PART ...]``. Times are of the processor.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from benchmarks.auto_accuracy import row
from benchmarks.cases.lasting import measured_cases
from benchmarks.cases.roving import Wing
from structkf.errors import EstimationError
from structkf.estimation.run import estimate
from structkf.modal.frequency_response import frequency_response
from structkf.statespace.build import state_space


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def describe(name, model, seconds):
    row(f"{name}, identification", seconds, unit="s")
    row(f"{name}, poles", len(model.transfers[0].poles), unit="")
    for label, field in (("misfit", "errors"), ("held-out error", "held_out_errors")):
        row(f"{name}, {label}", 100 * np.median([getattr(t, field) for t in model.transfers]))


def wing(options):
    case = Wing.read(options.data)
    model, seconds = timed(case.identified)
    describe("aircraft-wing", model, seconds)
    system = state_space(model, case.sensors, case.forces, case.rate)
    row("aircraft-wing, states for all points", system.state_count, unit="")
    points, names = range(0, len(case.forces), options.every), [f.name for f in case.forces]

    def report(label, score):
        row(f"{label}: right of {len(points)}", score.right, unit="")
        row(f"{label}: error", score.error, unit="")

    fitted = frequency_response(model, case.sensors, case.forces, case.frequencies)
    report("Least squares on the measured responses", case.least_squares(case.responses, points))
    report("Least squares on the model", case.least_squares(fitted, points))
    found, times = {}, []
    for point in points:
        try:
            result, seconds = timed(estimate, model, case.sensors, case.record(point, options.lead))
        except EstimationError:
            found[point] = None, np.zeros(1)
            continue
        force = result.forces[0]
        place = names.index(force.name) if force.values.any() else None
        found[point] = place, force.values[options.lead :]
        times.append(seconds)
    report("auto", case.score(found))
    row("auto: median time of a hit", np.median(times), unit="s")


def lasting(options):
    cases = measured_cases(options.data)
    for name in ("f16 three sensors", "f16 two sensors", "cantilever-tones"):
        case, seconds = timed(cases[name])
        describe(name, case.model, seconds)
        (_, history), seconds = timed(case.estimate)
        row(f"{name}, force error", case.score(history)[0], unit="")
        row(f"{name}, estimate", seconds, unit="s")


if __name__ == "__main__":
    parts = {"wing": wing, "lasting": lasting}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--every", type=int, default=1, help="estimate one hit in so many")
    parser.add_argument("--lead", type=int, default=0, help="samples of silence before each hit")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    options = parser.parse_args()
    if not (options.data / "measured").is_dir():
        parser.exit(message=f"{options.data} has no measured records, so nothing is run.\n")
    for part in options.parts:
        parts[part](options)
