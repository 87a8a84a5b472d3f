"""The accuracy of "auto" with its default settings, on truth from richer models and on test data.

Run ``python -m benchmarks.auto_accuracy [PART ...]``. All parts together take about a quarter of an
hour; ``--seeds`` and ``--trials`` shorten them.
"""

import argparse
import re
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.cases import liu
from benchmarks.cases.analytic import hammer, pinned_beam
from benchmarks.cases.beam import POINTS, beam_case
from benchmarks.cases.laboratory import beam_overload, plate_hits, plate_sweep
from benchmarks.cases.loadings import LOADINGS, random_trial, spoiled
from benchmarks.cases.scaled import cantilever
from benchmarks.cases.trial import Trial, simulated
from structkf.channels import Accelerometer, Force
from structkf.estimation.run import estimate
from structkf.filters.metrics import global_relative_error, peak_error, relative_error

TALLY = Counter()


def row(name, value, target=None, unit="%"):
    """``target`` is the most that is allowed, or a range."""
    low, high = target if isinstance(target, tuple) else (-np.inf, target)
    verdict = "" if high is None else "met" if low <= value <= high else "NOT MET"
    wanted = "" if high is None else f"{low:g}-{high:g}" if np.isfinite(low) else f"{high:.3g}"
    print(f"{name:62}{value:9.3g} {unit:2}{wanted:>8}  {verdict}", flush=True)


def estimated(trial):
    """The default estimate. Its warnings are tallied, since on a sound record few are due."""
    result = estimate(*trial.inputs)
    TALLY.update(["estimates", *{re.sub(r"[\d.]*\d", "#", text)[:90] for text in result.warnings}])
    return result


def medians(make, seeds, *metrics):
    """In per cent, each metric of (estimate, std, truth) over the seeds."""
    values = []
    for trial in map(make, seeds):
        forces, std = trial.estimated(estimated(trial))
        values.append([metric(forces, std, trial.truth) for metric in metrics])
    return 100 * np.median(values, axis=0)


def worst(forces, std, truth):
    return global_relative_error(forces, truth)


def entrywise(forces, std, truth):
    return global_relative_error(forces, truth, entrywise=True)


def overall(forces, std, truth):
    return relative_error(forces.ravel(), truth.ravel())


def peak(forces, std, truth):
    j = np.abs(truth).max(axis=0).argmax()
    return abs(peak_error(forces[:, j], truth[:, j]))


def held(forces, std, truth):
    """The share of the samples at which a force acts, and its 95 % band holds it."""
    acting = np.abs(truth) > 0.01 * np.abs(truth).max()
    return (np.abs(forces - truth) < 1.96 * std)[acting].mean()


def few(seed):
    """Five sensors at random candidates of the beam, but not at the hit."""
    places = np.random.default_rng(seed).choice(np.delete(POINTS, 5), 5, replace=False)
    sensors = [Accelerometer(f"a{i}", x) for i, x in enumerate(places)]
    loads = [Force(f"f{i}", x) for i, x in enumerate(POINTS)]
    timing = {"rate": 10_000, "duration": 1.0, "finer": 10, "seed": seed}
    return simulated(pinned_beam(200), pinned_beam(), sensors, loads, {"f5": hammer}, **timing)


def beam(options):
    def trial(name, seed):
        case = beam_case(name, seed)
        return Trial(pinned_beam(), case.sensors, case.record, case.forces, case.truth)

    for name in ("T1", "T3", "T5", "T2", "T4", "half-spacing"):
        errors = medians(lambda seed, n=name: trial(n, seed), options.seeds, worst, entrywise, peak)
        targets = (0.3, 1, 0.3) if name in ("T1", "T3", "T5") else (1, None, None)
        labels = ("worst-instant GRE", "entrywise GRE", "peak error")
        for label, error, target in zip(labels, errors, targets, strict=True):
            row(f"Beam {name}, {label}", error, target)

    row("5 sensors, 20 candidates, entrywise GRE", *medians(few, options.seeds, entrywise), 3)


def frames(options):
    row("Liu's cantilever, force error", *medians(liu.cantilever, options.seeds, overall), 1.4)
    row("Liu's frame, force error", *medians(liu.frame, options.seeds, overall), 4)


def loadings(options):
    for name, make in LOADINGS.items():
        error, share = medians(make, options.seeds[:3], overall, held)
        row(f"Plate, {name}: force error ({share:.0f} % in the band)", error)


def scales(options):
    for size, force in ((1, 20), (1, 1e-9), (100, 1e6), (1e-4, 1e-7)):
        error = medians(partial(cantilever, size=size, force=force), options.seeds[:3], overall)
        row(f"Cantilever of {1.2 * size:g} m, hit with {force:g} N: force error", *error)
    for rate in (2500, 50_000, 200_000):
        error = medians(partial(cantilever, rate=rate), options.seeds[:3], overall)
        row(f"Cantilever at {rate / 1000:g} kHz: force error", *error)


def coverage(options):
    shares = {"hit": [], "sine": [], "random": []}
    for seed in options.trials:
        kind = ("hit", "hit", "sine", "random")[seed % 4]
        trial = random_trial(kind, seed)
        shares[kind].append(held(*trial.estimated(estimated(trial)), trial.truth))
    for kind, values in shares.items():
        row(f"95 % band holds a {kind} force", 100 * np.mean(values))
    everything = np.concatenate(list(shares.values()))
    row(f"95 % band holds the force, {len(everything)} trials", 100 * everything.mean(), (90, 99))


def noise(options):
    trial, silent = LOADINGS["two hits, 14 candidates"](0), 0
    for seed in options.trials:
        draw = np.random.default_rng(seed).standard_normal
        result = estimated(spoiled(trial, lambda y, draw=draw: draw(y[:2048].shape)))
        silent += not result.settings["active"]
    count = len(options.trials)
    row(f"Noise alone gives no force, {count} trials", 100 * silent / count, (95, 100))


def measured(options):
    if not options.data.is_dir():
        print(f"{options.data} is absent, so the measured cases are skipped.")
        return
    for reverse, name in enumerate(("plate-hits", "plate-hits, calibrated on the double hit")):
        trial = plate_hits(options.data, reverse=bool(reverse))
        force, truth = estimated(trial).forces[0].values, trial.truth[:, 0]
        error = relative_error(force[300:1000], truth[300:1000])
        row(f"{name}, error", error, None if reverse else 0.15, unit="")
        row(f"{name}, main peak", 100 * abs(force.max() / truth.max() - 1), None if reverse else 3)
        if not reverse:
            second = slice(truth.argmax() + 45, truth.argmax() + 110)
            row(
                f"{name}, second peak", 100 * abs(force[second].max() / truth[second].max() - 1), 15
            )
    sweep(options.data)
    clipped = any("is clipped" in text for text in estimated(beam_overload(options.data)).warnings)
    row("beam-overload, warnings of clipping", clipped, (1, 1), unit="")


def sweep(data):
    from scipy.signal import csd

    (trial, calibration), rfft = plate_sweep(data), np.fft.rfft
    f, y = np.fft.rfftfreq(trial.record.samples, trial.record.step), trial.record.values[:, 1]
    band, truth = (f >= 70) & (f <= 490), rfft(trial.truth[:, 0])

    def error(spectrum):
        return np.linalg.norm((spectrum - truth)[band]) / np.linalg.norm(truth[band])

    auto = error(rfft(estimated(trial).forces[0].values))
    force, response = calibration.values.T[:2]
    averaged = [csd(force, x, nperseg=8192, nfft=len(y))[1] for x in (response, force)]
    for name, H in (
        ("averaged", np.divide(*averaged)),
        ("line-by-line", rfft(response) / rfft(force)),
    ):
        row(f"plate-sweep, error, against {name} FRF inversion", auto, error(rfft(y) / H), unit="")
    row("plate-sweep, error of the calibration's force, replayed", error(rfft(force)), unit="")


PARTS = {
    part.__name__: part for part in (beam, frames, loadings, scales, coverage, noise, measured)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=10, help="for each median")
    parser.add_argument("--trials", type=int, default=200, help="for coverage and noise")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    options = parser.parse_args()
    options.seeds = range(options.first, options.first + options.seeds)
    options.trials = range(options.first, options.first + options.trials)
    for part in options.parts:
        TALLY.clear()
        PARTS[part](options)
        total = TALLY.pop("estimates", 0)
        for text, count in TALLY.most_common():
            print(f"    {count} of {total} warn: {text}", flush=True)
