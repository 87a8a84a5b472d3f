"""How well and how fast forces are located: ``python -m benchmarks.locating``.

The model has 30 modes of the plate. Truth has 300, detuned, and an eight times finer step.
"""

import argparse
import time

import numpy as np

from benchmarks.cases.analytic import pinned_plate
from benchmarks.cases.plate import SENSORS, SIZE, detuned, plate_hit, reshaped, trial
from structkf.estimation.auto import estimate_auto
from structkf.estimation.locating import locate
from structkf.record import Record
from structkf.statespace.signals import Hammer, Noise, Sine

ELLIPSE = 5.991  # the 95 % point of chi-squared with two degrees of freedom


def row(name, figure, target="", met=None):
    verdict = {True: "met", False: "NOT MET", None: ""}[None if met is None else bool(met)]
    print(f"{name:<58}{figure:>16}{target:>12}  {verdict}", flush=True)


def with_history(model, record):
    found = locate(model, SENSORS, record)
    return found, estimate_auto(found.model, SENSORS, record, found.forces).forces[0]


def accuracy(seeds):
    model = pinned_plate(30)
    for error, most_mm, most_peak in [(0.005, 1, 2), (0.02, 3, 3)]:
        figures = []
        for seed in seeds:
            case = plate_hit(seed, error)
            found, force = with_history(model, case.record)
            true = case.forces[:, 0]
            mm = 1e3 * np.linalg.norm(found.forces[0].at - case.points[0])
            peak = 100 * abs(force.peak / true.max() - 1)
            figures.append((mm, peak, 100 * (1 - np.corrcoef(force.values, true)[0, 1])))
        (mm, mm90), (peak, peak90), (loss, loss90) = np.percentile(figures, [50, 90], axis=0).T
        name = f"{error:.1%} off, median / worst tenth:"
        row(f"{name} distance, mm", f"{mm:.2f} / {mm90:.2f}", most_mm, mm <= most_mm)
        row(f"{name} peak error, %", f"{peak:.2f} / {peak90:.2f}", most_peak, peak <= most_peak)
        row(f"{name} correlation, %", f"{100 - loss:.2f} / {100 - loss90:.2f}", 99, loss <= 1)


def coverage(seeds):
    model, held = pinned_plate(30), []
    for seed in seeds:
        case = plate_hit(seed, (0.0, 0.005, 0.02)[seed % 3])
        locations = locate(model, SENSORS, case.record).locations
        if len(locations) != 1:
            held.append((False, False, False))
            continue
        (location,), point = locations, case.points[0]
        gap = location.point - point
        node = np.linalg.norm(model.body.coordinates - point, axis=1).argmin()
        inside = gap @ np.linalg.solve(location.covariance, gap) < ELLIPSE
        held.append((inside, location.region[node], True))
    ellipse, region, single = 100 * np.mean(held, axis=0)
    row("95 % ellipse holds the truth, %", f"{ellipse:.1f}", "90-99", 90 <= ellipse <= 99)
    row("95 % region holds its nearest node, %", f"{region:.1f}")
    row("Exactly one force is reported, %", f"{single:.1f}")


def harder(seeds):
    """Other loads and a poorer model, with frequencies 2 % off."""
    model, plate = pinned_plate(30), pinned_plate(150)
    hit, other = (Hammer(peak=p, time=t, width=1e-3) for p, t in [(50, 0.02), (35, 0.0205)])
    cases = {
        "Mode shapes 10 % off": ([hit], 0.1),
        "Two hits at once": ([hit, other], 0),
        "Random force": ([Noise(rms=5, bandwidth=900, seed=1)], 0),
        "Sine from rest": ([Sine(amplitude=5, frequency=333, start=0.02)], 0),
    }
    for name, (signals, error) in cases.items():
        mm, counted = [], []
        for seed in seeds[: max(len(seeds) // 2, 1)]:
            rng = np.random.default_rng([seed, 2])
            truth = reshaped(detuned(plate, 0.02, rng), error, rng)
            loads = [(rng.uniform(0.02, SIZE - 0.02), signal) for signal in signals]
            case = trial(truth, SENSORS, loads, sample_rate=8192, duration=0.25, seed=seed)
            points = [force.at for force in locate(model, SENSORS, case.record).forces]
            counted.append(len(points) == len(loads))
            for true in case.points:
                mm.append(min((1e3 * np.linalg.norm(true - p) for p in points), default=np.inf))
        row(f"{name}: median / worst distance, mm", f"{np.median(mm):.2f} / {max(mm):.1f}")
        row(f"{name}: right number of forces", f"{sum(counted)} of {len(counted)}")


def noise(seeds):
    model, names = pinned_plate(30), [sensor.name for sensor in SENSORS]
    for name, memory in [("White", [1.0]), ("Coloured", 0.8 ** np.arange(30))]:
        silent = []
        for seed in seeds if name == "White" else seeds[::5]:
            draws = np.random.default_rng(seed).standard_normal((5, 2048))
            values = np.column_stack([np.convolve(draw, memory, "valid") for draw in draws])
            silent.append(not locate(model, SENSORS, Record(values, 8192, names)).forces)
        share = 100 * np.mean(silent)
        row(f"{name} noise gives no force, %", f"{share:.1f}", 95, share >= 95)


def speed(seeds):
    model, seconds = pinned_plate(30, nodes=(50, 41)), []
    with_history(model, plate_hit(seeds[0]).record)  # loads the compiled kernels
    for duration in (1, 10):
        case = plate_hit(seeds[0], 0.02, sample_rate=10_000, duration=duration)
        start = time.process_time()
        found, _ = with_history(model, case.record)
        seconds.append(time.process_time() - start)
        assert np.linalg.norm(found.forces[0].at - case.points[0]) < 3e-3
    ratio = seconds[1] / seconds[0]
    row("1 s at 10 kHz, 2050 nodes, with history, s", f"{seconds[0]:.1f}", 15, seconds[0] <= 15)
    row("10 s against 1 s", f"{ratio:.1f}", 12, ratio <= 12)


def main():
    studies = {study.__name__: study for study in (accuracy, harder, coverage, noise, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(studies), default=list(studies))
    parser.add_argument("--seeds", type=int, default=20, help="for the accuracy; half for harder")
    parser.add_argument("--trials", type=int, default=200, help="for the coverage and the noise")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    options = parser.parse_args()
    row("", "measured", "target")
    for name in options.only:
        count = options.seeds if name in ("accuracy", "harder") else options.trials
        studies[name](range(options.first, options.first + count))


if __name__ == "__main__":
    main()
