"""Chosen layouts on the plate against random ones, scored by the estimator on simulated hits.

Run with ``python -m benchmarks.placement_plate``. The truth has 120 modes and a step four times
finer; the estimator and the placement know 30. All layouts get the same hits and the same noise,
25 dB below the mean reading over the plate. One hit scatters more than good layouts differ, so it
takes many hits, and about 25 minutes.
"""

import argparse

import numpy as np

from benchmarks.cases.analytic import pinned_plate
from benchmarks.placement import report, rms
from structkf.channels import Accelerometer, Force
from structkf.estimation.locating import locate
from structkf.estimation.run import estimate
from structkf.placement.design.place import place_sensors
from structkf.record import Record
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from structkf.statespace.signals import Hammer

RATE, SAMPLES, SIZE = 8192, 512, np.array([0.42, 0.36])
KNOWN_POINTS = [(0.13, 0.23), (0.30, 0.10)]


def effective_independence(model, count):
    """Kammer 1991: keep dropping the node that adds least to the lowest ``count`` modes."""
    points = model.body.coordinates
    shapes = model.shapes_at(points)[:, :count]
    while len(points) > count:
        least = (np.linalg.qr(shapes)[0] ** 2).sum(axis=1).argmin()
        points, shapes = np.delete(points, least, axis=0), np.delete(shapes, least, axis=0)
    return points


def accelerometers(points):
    return [Accelerometer(f"a{i}", point) for i, point in enumerate(points)]


def simulated_hits(layouts, points, random):
    """For each hit its point, its history, and a record from each layout."""
    truth, time = pinned_plate(120), np.arange(4 * SAMPLES) / (4 * RATE)
    sensors = accelerometers(np.vstack(layouts))
    for point in points:
        force = Hammer(peak=15, time=0.01, width=random.uniform(0.6e-3, 1.5e-3))(time)
        clean = response(state_space(truth, sensors, [Force("f", point)], 4 * RATE), force)[::4]
        noise = random.standard_normal((SAMPLES, len(layouts[0]))) * rms(clean.ravel()) / 10**1.25
        names = [sensor.name for sensor in sensors[: len(layouts[0])]]
        parts = np.hsplit(clean, len(layouts))
        yield point, force[::4], [Record(part + noise, RATE, names) for part in parts]


def force_error(model, sensors, record, point, force):
    result = estimate(model, sensors, record, [Force("f", point)])
    return 100 * rms(result.forces[0].values - force) / rms(force)


def location_error(model, sensors, record, point, force):
    return 1e3 * np.linalg.norm(locate(model, sensors, record).locations[0].point - point)


def compare(objective, options):
    model, random = pinned_plate(), np.random.default_rng(options.seed)
    if objective == "force":
        loads = [Force(f"f{i}", point) for i, point in enumerate(KNOWN_POINTS)]
        points, score, unit = np.resize(KNOWN_POINTS, (options.hits, 2)), force_error, "%"
    else:
        points = random.uniform(0.05, 0.95, (options.hits, 2)) * SIZE
        loads, score, unit = [], location_error, "mm"
    chosen = place_sensors(model, options.sensors, loads=loads, sample_rate=RATE)
    layouts = [
        np.array([sensor.at for sensor in chosen.sensors]),
        effective_independence(model, options.sensors),
        *random.uniform(0.05, 0.95, (options.layouts, options.sensors, 2)) * SIZE,
    ]
    errors = [
        [
            score(model, accelerometers(at), record, *hit)
            for at, record in zip(layouts, records, strict=True)
        ]
        for *hit, records in simulated_hits(layouts, points, random)
    ]
    ours, classic, *others = np.mean(errors, axis=0)
    beaten = np.mean(ours < np.array(others))
    spread = " ".join(f"{error:.3g}" for error in sorted(others))
    print(f"{objective}: mean errors of the random layouts in {unit}: {spread}")
    doubt = np.std(errors, axis=0)[0] / np.sqrt(len(errors))
    print(f"{objective}: standard error of the chosen layout's mean: {doubt:.2g} {unit}")
    report(f"{objective}: random layouts beaten", f"{beaten:.0%}", ">= 95%", beaten >= 0.95)
    report(
        f"{objective}: against effective independence",
        f"{ours:.3g} {unit}",
        f"<= {classic:.3g} {unit}",
        ours <= classic,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["force", "location"])
    parser.add_argument("--sensors", type=int, default=5)
    parser.add_argument("--layouts", type=int, default=20, help="how many random ones")
    parser.add_argument("--hits", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for objective in [options.only] if options.only else ["force", "location"]:
        compare(objective, options)


if __name__ == "__main__":
    main()
