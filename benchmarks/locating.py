"""How well and how fast forces are located: ``python -m benchmarks.locating``.

The model has 30 modes of the plate. Truth has 300 (150 for the harder loads and the mirror images),
detuned, and an eight times finer step.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

import structkf as skf
from benchmarks.cases.analytic import pinned_plate
from benchmarks.cases.plate import SENSORS, SIZE, detuned, plate_hit, reshaped, trial

ELLIPSE = 5.991  # the 95 % point of chi-squared with two degrees of freedom
ERRORS = (0.0, 0.005, 0.02)  # of the frequencies, in turn
HIT = skf.Hammer(peak=50, time=0.02, width=1e-3)


def row(name, figure, target="", met=None):
    verdict = {True: "met", False: "NOT MET", None: ""}[None if met is None else bool(met)]
    print(f"{name:<58}{figure:>16}{target:>12}  {verdict}", flush=True)


def accuracy(seeds):
    model = pinned_plate(30)
    for error, most_mm, most_peak in [(0.005, 1, 2), (0.02, 3, 3)]:
        figures, left = [], []
        for seed in seeds:
            case = plate_hit(seed, error)
            result = skf.estimate(model, SENSORS, case.record)
            force, true = result.forces[0], case.forces[:, 0]
            left.append(abs(result.model.frequencies[:15] / case.frequencies[:15] - 1))
            mm = 1e3 * np.linalg.norm(force.at - case.points[0])
            peak = 100 * abs(force.peak / true.max() - 1)
            figures.append((mm, peak, 100 * (1 - np.corrcoef(force.values, true)[0, 1])))
        (mm, mm90), (peak, peak90), (loss, loss90) = np.percentile(figures, [50, 90], axis=0).T
        name = f"{error:.1%} off, median / worst tenth:"
        row(f"{name} distance, mm", f"{mm:.2f} / {mm90:.2f}", most_mm, mm <= most_mm)
        row(f"{name} peak error, %", f"{peak:.2f} / {peak90:.2f}", most_peak, peak <= most_peak)
        row(f"{name} correlation, %", f"{100 - loss:.2f} / {100 - loss90:.2f}", 99, loss <= 1)
        left, left90 = 100 * np.percentile(left, [50, 90])
        row(f"{name} 15 frequencies, %", f"{left:.4f} / {left90:.4f}")


def _in_ellipse(location, point):
    gap = location.point - point
    return gap @ np.linalg.solve(location.covariance, gap) < ELLIPSE


def _held(model, cases):
    """Percentages of the cases: in the ellipse, in the region, stated for it, and one force."""
    held, nodes = [], []
    for case in cases:
        locations = skf.locate(model, SENSORS, case.record).locations
        if not locations:
            held.append((False, False, 0.95, False))
            continue
        location, point = locations[0], case.points[0]
        node = np.linalg.norm(model.body.coordinates - point, axis=1).argmin()
        inside = _in_ellipse(location, point)
        stated = location.probability[location.region].sum()
        held.append((inside, location.region[node], stated, len(locations) == 1))
        nodes.append(location.region.sum())
    return *(100 * np.mean(held, axis=0)), np.median(nodes)


def _calibration(name, share):
    row(f"{name}, %", f"{share:.1f}", "90-99", 90 <= share <= 99)


def coverage(seeds):
    """Sharp hits, whose ellipses are much smaller than the cells of a 10 mm mesh."""
    cases = (plate_hit(seed, ERRORS[seed % 3]) for seed in seeds)
    ellipse, region, stated, single, nodes = _held(pinned_plate(30), cases)
    _calibration("Sharp hits: the ellipse holds the truth", ellipse)
    row(
        f"Sharp hits: region of {nodes:.0f} nodes, holds / states, %",
        f"{region:.1f} / {stated:.1f}",
    )
    row("Sharp hits: exactly one force is reported, %", f"{single:.1f}")


def region(seeds):
    """Soft hits in loud noise on a 2 mm mesh, so that the region has many nodes."""
    cases = (plate_hit(seed, ERRORS[seed % 3], width=4e-3, snr=5) for seed in seeds)
    ellipse, region, stated, single, nodes = _held(pinned_plate(30, nodes=(211, 181)), cases)
    _calibration("Faint hits: the ellipse holds the truth", ellipse)
    _calibration(f"Faint hits: the region of {nodes:.0f} nodes holds it", region)
    row("Faint hits: the region states, %", f"{stated:.1f}")
    row("Faint hits: exactly one force is reported, %", f"{single:.1f}")


def mirrors(seeds):
    """Three sensors on a line of symmetry, with frequencies 2 % off. The worse image counts."""
    along = np.array([[0.07], [0.17], [0.31]])
    layouts = {
        "An axis": (SIZE, along * [1, 0] + [0, 0.18], lambda p: [p[0], 0.36 - p[1]]),
        "A square's diagonal": (np.array([0.4, 0.4]), along * [1, 1], lambda p: p[::-1]),
    }
    for name, (size, points, mirrored) in layouts.items():
        sensors = [skf.Accelerometer(f"a{i}", point) for i, point in enumerate(points)]
        model, plate = pinned_plate(30, size=size), pinned_plate(150, size=size)
        mm, shown = [], []
        for seed in seeds:
            rng = np.random.default_rng([seed, 3])
            point = rng.uniform(0.02, size - 0.02)
            truth, loads = detuned(plate, 0.02, rng), [(point, HIT)]
            case = trial(truth, sensors, loads, sample_rate=8192, duration=0.25, seed=seed)
            location = skf.estimate(model, sensors, case.record).forces[0].location
            named = np.array([location.point, *location.alternatives])
            images = np.array([point, mirrored(point)])[:, None]
            mm.append(1e3 * np.linalg.norm(named - images, axis=2).min(axis=1).max())
            nodes = np.linalg.norm(model.body.coordinates - images, axis=2).argmin(axis=1)
            shown.append(location.region[nodes].all())
        row(f"{name}: median / worst distance, mm", f"{np.median(mm):.2f} / {max(mm):.1f}")
        row(f"{name}: the region holds both images", f"{sum(shown)} of {len(shown)}")


def harder(seeds):
    """Other loads and a poorer model, with frequencies 2 % off."""
    model, plate = pinned_plate(30), pinned_plate(150)
    cases = {
        "Mode shapes 10 % off": ([HIT], 0.1),
        "Two hits at once": ([HIT, skf.Hammer(peak=35, time=0.0205, width=1e-3)], 0),
        "Three hits in turn": ([replace(HIT, time=time) for time in (0.02, 0.08, 0.14)], 0),
        "Random force": ([skf.Noise(rms=5, bandwidth=900, seed=1)], 0),
        "Sine from rest": ([skf.Sine(amplitude=5, frequency=333, start=0.02)], 0),
    }
    for name, (signals, error) in cases.items():
        mm, counted, held = [], [], []
        for seed in seeds:
            rng = np.random.default_rng([seed, 2])
            truth = reshaped(detuned(plate, 0.02, rng), error, rng)
            loads = [(rng.uniform(0.02, SIZE - 0.02), signal) for signal in signals]
            case = trial(truth, SENSORS, loads, sample_rate=8192, duration=0.25, seed=seed)
            found = skf.locate(model, SENSORS, case.record).locations
            counted.append(len(found) == len(loads))
            for true in case.points:
                mm.append(
                    min((1e3 * np.linalg.norm(true - f.point) for f in found), default=np.inf)
                )
                held.append(any(_in_ellipse(location, true) for location in found))
        row(f"{name}: median / worst distance, mm", f"{np.median(mm):.2f} / {max(mm):.1f}")
        row(f"{name}: the ellipse holds the truth", f"{sum(held)} of {len(held)}")
        row(f"{name}: right number of forces", f"{sum(counted)} of {len(counted)}")


def noise(seeds):
    model, names = pinned_plate(30), [sensor.name for sensor in SENSORS]
    for name, memory in [("White", [1.0]), ("Coloured", 0.8 ** np.arange(30))]:
        silent = []
        for seed in seeds if name == "White" else seeds[::5]:
            draws = np.random.default_rng(seed).standard_normal((5, 2048))
            values = np.column_stack([np.convolve(draw, memory, "valid") for draw in draws])
            silent.append(not skf.estimate(model, SENSORS, skf.Record(values, 8192, names)).forces)
        share = 100 * np.mean(silent)
        row(f"{name} noise gives no force, %", f"{share:.1f}", 95, share >= 95)


def speed(seeds):
    """A finite element plate. Its modes are computed beforehand."""
    plate = skf.Plate.rectangle(*SIZE, thickness=3e-3, material=skf.ALUMINIUM, elements=(49, 40))
    model = skf.modal_model(plate, count=30, damping=0.005)
    skf.estimate(model, SENSORS, plate_hit(seeds[0]).record)  # loads the compiled kernels
    rng = np.random.default_rng([seeds[0], 4])
    truth, point = detuned(pinned_plate(300), 0.02, rng), rng.uniform(0.02, SIZE - 0.02)

    def seconds(duration, signal):
        case = trial(truth, SENSORS, [(point, signal)], sample_rate=10_000, duration=duration)
        start = time.process_time()
        (force,) = skf.estimate(model, SENSORS, case.record).forces
        assert np.linalg.norm(force.at - point) < 3e-3
        return time.process_time() - start

    short = seconds(1, HIT)
    row(f"1 s at 10 kHz, {len(model.body.coordinates)} nodes, s", f"{short:.1f}", 15, short <= 15)
    for name, signal in [("one hit", HIT), ("a hit each second", lambda t: HIT(t % 1))]:
        ratio = seconds(10, signal) / short
        row(f"10 s with {name}, against 1 s", f"{ratio:.1f}", 12, ratio <= 12)


def main():
    studies = {s.__name__: s for s in (accuracy, harder, mirrors, coverage, region, noise, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(studies), default=list(studies))
    parser.add_argument("--seeds", type=int, default=20, help="for accuracy; half for the next two")
    parser.add_argument("--trials", type=int, default=200, help="for coverage, region and noise")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    options = parser.parse_args()
    row("", "measured", "target")
    half = max(options.seeds // 2, 1)
    for name in options.only:
        count = {"accuracy": options.seeds, "harder": half, "mirrors": half}.get(
            name, options.trials
        )
        studies[name](range(options.first, options.first + count))


if __name__ == "__main__":
    main()
