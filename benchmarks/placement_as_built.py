"""Expected errors and chosen layouts, scored by ``estimate`` on structures as built.

Run with ``python -m benchmarks.placement_as_built [PART ...]``. The check and the placement get the
drawing, the sample rate and the record's signal-to-noise ratio. Each hit is on another build, and
all layouts get the same builds, hits and noise. The bracket needs CalculiX and the outside data.
"""

import argparse
import shutil
import time

import numpy as np

import structkf as skf
from benchmarks.placement import report
from benchmarks.placement_rigs import BEAM, DATA, PLATE, SNR, Bracket, accelerometers

# For each: the rig, the number of sensors, the given points of hits, and the virtual gauge.
CONTESTS = {
    "beam": (BEAM, 3, [(0.31,), (0.62,)], (0.1,)),
    "plate": (PLATE, 5, [(0.15, 0.27), (0.36, 0.13)], (0.3, 0.22)),
}


def effective_independence(model, count, points=None):
    """Kammer 1991: keep dropping the point that adds least to the lowest ``count`` modes."""
    points = model.body.coordinates if points is None else points
    shapes = model.shapes_at(points)[:, :count]
    while len(points) > count:
        least = (np.linalg.qr(shapes)[0] ** 2).sum(axis=1).argmin()
        points, shapes = np.delete(points, least, axis=0), np.delete(shapes, least, axis=0)
    return points


def errors(rig, sensors, seed, given=None, gauge=None):
    """Of one hit's place in mm, and of its force and the gauge in %. A miss loses everything."""
    trial = rig.trial(sensors, seed, given or rig.place(seed), gauge)
    loads = [skf.Force("hit", given)] if given else []
    result = skf.estimate(rig.model, sensors, trial.record, loads, virtual=[gauge] if gauge else [])
    if not result.forces:
        return 1e3 * rig.model.body.mesh.extent, 100.0, 100.0
    force = result.forces[0]
    return (
        1e3 * np.linalg.norm(np.subtract(force.load.at, trial.place)),
        100 * skf.relative_error(force.values, trial.force),
        100 * skf.relative_error(result.virtual[0].values, trial.strain) if gauge else np.nan,
    )


def foretold(name, rig, sensors, expected, seeds):
    """Report the expected medians against the measured ones, and return the errors of place."""
    found = np.array([errors(rig, sensors, seed)[:2] for seed in seeds]).T
    for subject, measured, factor, unit in zip(
        ("place", "force"), found, (1e3, 100), ("mm", "%"), strict=True
    ):
        spread, median = expected.hit[subject], np.median(measured)
        held = np.sum(measured <= factor * spread.margin)
        print(
            f"{name}, {subject}: expected {factor * spread.median:.2g} {unit}, measured "
            f"{median:.2g} (worst {measured.max():.2g}); {held} of {len(seeds)} within the margin "
            f"of {factor * spread.margin:.2g}"
        )
        ratio = factor * spread.median / median
        report(
            f"{name}, {subject}: expected / measured", f"{ratio:.2f}", "0.5 to 2", 0.5 <= ratio <= 2
        )
    return found[0]


def expected(options):
    rigs = {"plate": PLATE, "beam": BEAM}
    if DATA.is_dir() and shutil.which("ccx"):
        rigs["bracket"] = Bracket()
    for name, rig in rigs.items():
        check = skf.check_layout(rig.model, rig.sensors, sample_rate=rig.rate, snr=SNR)
        foretold(name, rig, rig.sensors, check.expected, _seeds(options, 12))


def five(options):
    layout = skf.place_sensors(PLATE.model, 5, sample_rate=PLATE.rate, snr=SNR)
    found = foretold(
        "five chosen", PLATE, layout.sensors, layout.check.expected, _seeds(options, 16)
    )
    report("five chosen: median", f"{np.median(found):.2f} mm", "<= 2 mm", np.median(found) <= 2)
    report("five chosen: worst", f"{found.max():.2f} mm", "<= 10 mm", found.max() <= 10)


def contest(options):
    """By the mean error. Random layouts are drawn from the points that the search was allowed."""
    rig, count, points, spot = CONTESTS[options.on]
    gauge, seeds = skf.StrainGauge("gauge", spot), _seeds(options, 6)
    aims = {
        "location": {},
        "force": {"loads": [skf.Force(f"f{k}", at) for k, at in enumerate(points)]},
        "virtual": {"virtual": [gauge]},
    }
    chosen = {
        name: skf.place_sensors(rig.model, count, sample_rate=rig.rate, snr=SNR, **aim)
        for name, aim in aims.items()
    }
    allowed, random = chosen["location"].candidates, np.random.default_rng(options.first)
    others = [effective_independence(rig.model, count, allowed)]
    others += [random.permutation(allowed)[:count] for _ in range(20)]

    def located(sensors):
        return np.mean([errors(rig, sensors, seed, gauge=gauge) for seed in seeds], axis=0)

    def given(sensors):
        return np.mean([errors(rig, sensors, s, points[s % len(points)]) for s in seeds], axis=0)

    for scored, columns in ((located, {"location": 0, "virtual": 2}), (given, {"force": 1})):
        classic, *rest = (scored(accelerometers(at)) for at in others)
        for name, k in columns.items():
            ours, theirs = scored(chosen[name].sensors)[k], np.sort(np.array(rest)[:, k])
            beaten = int(np.sum(ours < theirs))
            print(f"{name}: {ours:.3g}; random layouts:", *(f"{error:.3g}" for error in theirs))
            report(f"{name}: random layouts beaten", f"{beaten} of 20", ">= 18", beaten >= 18)
            title = f"{name}: against effective independence"
            report(title, f"{ours:.3g}", f"< {classic[k]:.3g}", ours < classic[k])


def _seeds(options, usual):
    return range(options.first, options.first + (options.hits or usual))


def main():
    parts = {part.__name__: part for part in (expected, five, contest)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--on", choices=CONTESTS, default="beam", help="where the contest is held")
    parser.add_argument("--hits", type=int, help="for each layout")
    parser.add_argument("--first", type=int, default=1000, metavar="SEED")
    options = parser.parse_args()
    for name in options.parts or parts:
        if name not in parts:
            parser.error(f"no part is called {name}; choose from {', '.join(parts)}")
        start = time.process_time()
        parts[name](options)
        print(f"{name} took {time.process_time() - start:.0f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
