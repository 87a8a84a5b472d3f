"""Models identified from laboratory records: their size, their cost and the forces that they give.

Run ``python -m benchmarks.measured_models [PART ...]``. Times are of the processor.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.auto_accuracy import row
from benchmarks.cases.lasting import measured_cases
from benchmarks.cases.roving import Wing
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
    points, names = range(len(case.forces)), [force.name for force in case.forces]
    fitted = frequency_response(model, case.sensors, case.forces, case.frequencies)
    results, times = estimates(case, model, points, {})
    found = {
        "least squares on the responses": case.nearest(case.responses),
        "least squares on the model": case.nearest(fitted),
        "auto": {
            p: (names.index(r.forces[0].name), r.forces[0].values) for p, r in results.items()
        },
    }
    for half, own in halves(points):
        for method, each in found.items():
            score = case.score({point: each[point] for point in own})
            row(f"At points, {half}, {method}: right", score.right, unit="")
            row(f"At points, {half}, {method}: error", score.error, unit="")
    summarise("At points", case, results, times)


def between(options):
    case = Wing.read(options.data)
    known, places = case.every_other, np.array([force.at for force in case.forces])
    points = [point for point in range(len(places)) if point not in known]
    results, times = estimates(case, case.identified(known), points, {"locate": True})
    forces = {point: result.forces[0] for point, result in results.items()}
    grid, responses = splined(places[known], case.responses[:, :, known])
    found = {
        "least squares on splines": {
            point: (grid[k], u) for point, (k, u) in case.nearest(responses, points).items()
        },
        "auto": {point: (force.at, force.values) for point, force in forces.items()},
    }
    for half, own in halves(points):
        for method, each in found.items():
            gaps = [1e3 * np.linalg.norm(each[point][0] - places[point]) for point in own]
            errors = [case.error(point, each[point][1]) for point in own]
            aims = (15, 0.12) if method == "auto" else (None, None)
            row(f"Between, {half}, {method}: place", np.median(gaps), aims[0], unit="mm")
            row(f"Between, {half}, {method}: worst place", max(gaps), unit="mm")
            row(f"Between, {half}, {method}: error", np.median(errors), aims[1], unit="")
    gaps = [(f.at - places[point], f.location.covariance) for point, f in forces.items()]
    held = [gap @ np.linalg.pinv(covariance) @ gap < 5.99 for gap, covariance in gaps]
    row("Between, auto: places within their 95 % ellipse", 100 * np.mean(held))
    summarise("Between", case, results, times, 2)


def halves(points):
    """The method was developed on the hits of two stations in four, and the others test it."""
    parts = {"all": points, "test": [point for point in points if point // 2 % 4 >= 2]}
    return [(f"{name} {len(own)}", own) for name, own in parts.items()]


def estimates(case, model, points, options):
    run = partial(estimate, model, case.sensors, options=options)
    results, times = zip(*(timed(run, case.record(point)) for point in points), strict=True)
    return dict(zip(points, results, strict=True)), times


def splined(places, responses):
    """Points 5 mm apart along both edges, and the responses there by cubic splines."""
    x = np.arange(places[:, 0].min(), places[:, 0].max() + 1e-6, 0.005)
    edges = [np.arange(len(places))[edge::2][::-1] for edge in (0, 1)]
    grid = [(along, *places[own[0], 1:]) for own in edges for along in x]
    splines = [CubicSpline(places[own, 0], responses[:, :, own], axis=2)(x) for own in edges]
    return np.array(grid), np.concatenate(splines, axis=2)


def summarise(name, case, results, times, seconds=None):
    forces = {point: result.forces[0] for point, result in results.items()}
    errors = [case.error(point, force.values) for point, force in forces.items()]
    ghosts = sum(len(result.settings["active"]) > 1 for result in results.values())
    row(f"{name}, auto: worst error", max(errors), unit="")
    row(f"{name}, auto: band", 100 * np.mean([case.held(*pair) for pair in forces.items()]))
    row(f"{name}, auto: hits with a second force", ghosts, unit="")
    row(f"{name}, auto: median time of a hit", np.median(times), seconds, unit="s")
    row(f"{name}, auto: longest time", max(times), unit="s")


def lasting(options):
    cases = measured_cases(options.data)
    for name in ("f16 three sensors", "f16 two sensors", "cantilever-tones"):
        case, seconds = timed(cases[name])
        describe(name, case.model, seconds)
        (_, history), seconds = timed(case.estimate)
        row(f"{name}, force error", case.score(history)[0], unit="")
        row(f"{name}, estimate", seconds, unit="s")


if __name__ == "__main__":
    parts = {"wing": wing, "between": between, "lasting": lasting}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    options = parser.parse_args()
    if not (options.data / "measured").is_dir():
        parser.exit(message=f"{options.data} has no measured records, so nothing is run.\n")
    for part in options.parts:
        parts[part](options)
