"""Nguyen et al.: MVU, GDF, AKF, DKF and EnAKF on a chain of cubic springs

The printed matrices and time step are unstable. The cubic chain here has corrected matrices, is
sampled at 1024 Hz, and has truth integrated from the continuous sine. The linear chain is the
nearest runnable case to the paper's: 256 Hz, and truth from the filter's own model.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.cases.chain import AMPLITUDE, ANGULAR_FREQUENCY, chain_case, graded_chain, sine
from benchmarks.papers.common import readings
from benchmarks.papers.table import Table, beside
from structkf.channels import Accelerometer, DisplacementSensor, Force
from structkf.filters.harmonic import fit_sine, spectral_peak
from structkf.filters.metrics import relative_error
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from structkf.statespace.response import response

TABLE_1 = {
    "F0, N": 9.1e3,
    "F0, %": 3.64,
    "ω0, rad/s": 1.02,
    "ω0, %": 0.25,
    "x1, m": 1.1e-4,
    "CPU, s": 400.5,
}
# The errors of amplitude and frequency in %, and of the first mass's displacement in m.
TABLE_2 = {
    "MVU": (3.64, 0.25, 1.1e-4),
    "DKF": (3.89, 0.25, 0.006),
    "GDF": (3.89, 0.25, 0.000),
    "AKF": (3.89, 0.25, 0.044),
    "EnAKF": (3.89, 0.25, 0.099),
}
# Seconds for 5 s of data, by the number of masses, in the order of TABLE_2.
TABLE_3 = {
    10: (0.24, 0.60, 0.99, 0.61, 1.42),
    20: (0.44, 1.28, 2.14, 1.02, 2.29),
    30: (0.66, 3.31, 6.24, 2.51, 4.09),
    50: (1.48, 4.92, 9.12, 3.36, 4.88),
    100: (5.11, 20.72, 39.15, 15.05, 13.16),
}
WINDOW = 2.0


@dataclass(frozen=True)
class Run:
    force: np.ndarray
    truth: np.ndarray
    displacement_error: np.ndarray
    rate: int
    seconds_a_sample: float

    @property
    def rms_displacement_error(self):
        return np.sqrt(np.mean(self.displacement_error**2))


def cubic(name, masses, duration, hold="foh", **options):
    case = chain_case(masses, duration=duration, hold=hold)
    estimator = make_filter(name, case.system, **case.settings(name.lower()), **options)
    estimate, seconds = _timed(estimator, case.readings)
    return Run(
        estimate.forces, case.truth, estimate.states[:, 0] - case.states[:, 0], 1024, seconds
    )


def linear(name, masses, duration, noise=0.01, rate=256, **options):
    chain, forces = graded_chain(masses, cubic=False), [Force("f", 1)]
    sensors = [Accelerometer(f"a{i}", i) for i in range(1, masses + 1)]
    system = state_space(chain, sensors, forces, rate, "zoh")
    first = state_space(chain, [DisplacementSensor("x", 1)], forces, rate, "zoh")
    u = sine(np.arange(round(duration * rate))[:, None] / rate)
    y = response(system, u) + noise * np.random.default_rng(0).standard_normal((len(u), masses))
    kicks = np.outer(10 * noise / rate / chain.masses, [0, 1]).ravel()
    options.update(measurement_variance=noise**2, process_variance=kicks**2)
    if name not in ("MVU", "GDF"):
        options["force_variance"] = np.mean(np.diff(u, axis=0) ** 2)
    estimate, seconds = _timed(make_filter(name, system, **options), y)
    return Run(estimate.forces, u, readings(first, estimate) - response(first, u), rate, seconds)


def _timed(estimator, y):
    estimator.run(y[:40])  # compiles
    start = time.process_time()
    estimate = estimator.run(y)
    return estimate, (time.process_time() - start) / len(y)


def harmonic_errors(read, force, rate):
    """Those of amplitude and frequency in %, over the paper's window of the last 2 s."""
    found = read(force[-round(WINDOW * rate) :], rate)
    ratios = found.amplitude / AMPLITUDE, 2 * np.pi * found.frequency / ANGULAR_FREQUENCY
    return 100 * np.abs(np.subtract(ratios, 1))


def peak_of_increments(force, rate):
    """The paper's way for the MVU, but with the exact ratio of a sine's increments to the sine."""
    found = spectral_peak(np.diff(force, axis=0, prepend=force[:1]), rate)
    return replace(found, amplitude=found.amplitude / (2 * np.sin(np.pi * found.frequency / rate)))


def long_record(masses, duration):
    """Table I."""
    run, rows = linear("MVU", masses, duration), {"paper": TABLE_1}
    for label, read in {"FFT of the increments": peak_of_increments, "sine fit": fit_sine}.items():
        amplitude, frequency = harmonic_errors(read, run.force, run.rate)
        ours = (
            *(amplitude / 100 * AMPLITUDE, amplitude),
            *(frequency / 100 * ANGULAR_FREQUENCY, frequency),
            *(run.rms_displacement_error, run.seconds_a_sample * len(run.force)),
        )
        rows[f"ours, {label}"] = dict(zip(TABLE_1, ours, strict=True))
    caption = f"Table I: errors of the MVU on the linear chain of {masses} masses, {duration:g} s."
    return Table(caption, "reading", rows)


def accuracy(chain, masses, duration, names=tuple(TABLE_2), members=500):
    """Table II."""
    runs = {
        name: chain(name, masses, duration, **({"members": members} if name == "EnAKF" else {}))
        for name in names
    }
    if chain is cubic and "DKF" in names:
        runs["DKF, force held"] = cubic("DKF", masses, duration, hold="zoh")
    rows = {}
    for name, run in runs.items():
        by_fft, by_fit = (
            harmonic_errors(f, run.force, run.rate) for f in (spectral_peak, fit_sine)
        )
        printed = TABLE_2[name.partition(",")[0]]
        rows[name] = {
            **beside(("F0", "ω0", "x1"), printed, (*by_fft, run.rms_displacement_error)),
            "F0, sine fit": by_fit[0],
            "ω0, sine fit": by_fit[1],
            "force, rms": 100 * relative_error(run.force, run.truth),
        }
    exact = harmonic_errors(spectral_peak, run.truth, run.rate)
    rows["the true force"] = dict(zip(("F0, ours", "ω0, ours"), exact, strict=True))
    caption = (
        f"Table II on the {chain.__name__} chain of {masses} masses, {duration:g} s at {run.rate} "
        f"Hz: errors in %, and the rms error of x1 in m. The EnAKF has {members} members."
    )
    return Table(caption, "filter", rows, {"F0, sine fit": 2, "ω0, sine fit": 2})


def times(sizes):
    rows = {}
    for masses in sizes:
        rows[f"{masses}, paper"] = dict(zip(TABLE_2, TABLE_3[masses], strict=True))
        for chain, duration in ((linear, 0.5), (cubic, 1 / 16)):
            runs = {name: chain(name, masses, duration) for name in TABLE_2}
            rows[f"{masses}, {chain.__name__}"] = {
                name: 5 * run.rate * run.seconds_a_sample for name, run in runs.items()
            }
    caption = "Table III: seconds of CPU for 5 s of data, scaled from 128 (linear) or 64 samples."
    return Table(caption, "masses", rows)


def tables(quick):
    masses, duration, members = (10, WINDOW, 60) if quick else (100, 5.0, 500)
    yield long_record(masses, 20.0 if quick else 500.0)
    for chain in (cubic, linear):
        yield accuracy(chain, masses, duration, members=members)
    yield times([10] if quick else TABLE_3)
