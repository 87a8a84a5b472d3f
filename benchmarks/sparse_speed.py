"""SaBF and CBF on the beam: their speed on one core, and their errors beside the paper's.

"Differs" is the largest difference from the plain numpy recursion, over the largest force.
"""

import argparse
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases.analytic import pinned_beam
from benchmarks.cases.beam import beam_case
from benchmarks.cases.dense_beam import dense_beam, noisy_record
from benchmarks.filter_speed import filterpy_akf, forces_of, race
from structkf.filters.metrics import global_relative_error
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from tests.filters.textbook_sparse import sparse_filter

# The GRE in per cent, from Tables 1 to 5 of Ghibaudo, Aucejo and De Smet 2023.
PUBLISHED = {
    "sabf": {"T1": 1.96, "T2": 8.62, "T3": 1.35, "T4": 5.36, "T5": 2.35},
    "cbf": {"T1": 1.51, "T2": 6.05, "T3": 1.33, "T4": 3.79, "T5": 1.61},
}


def speed(samples):
    system, clean, R = dense_beam()
    y, none = noisy_record(clean, R, samples), np.zeros(system.A.shape)
    print("Targets: under 100 microseconds a sample, and 8 times filterpy's AKF")
    print("method us/sample   ratio  differs")
    for method in PUBLISHED:
        (forces, _), (ours, theirs) = race(
            partial(forces_of, method, system, y, measurement_variance=R),
            partial(filterpy_akf, system, y[: samples // 8], R, 1.0),
            repeats=5,
        )
        plain = sparse_filter(system, y[:300], R * np.eye(20), none, none, method)[0][:, -20:]
        differs = np.abs(forces[:300] - plain).max() / np.abs(plain).max()
        each, ratio = 1e6 * ours / samples, theirs / (samples // 8) * samples / ours
        met = each < 100 and ratio >= 8 and differs < 1e-8
        print(f"{method:7}{each:9.1f}{ratio:8.1f}{differs:9.0e}  {'met' if met else 'NOT MET'}")


def accuracy(duration):
    print(f"GRE in per cent over {duration:g} s. Target: CBF at or below the paper, as published")
    print("case method   paper  as published  by default")
    for name in PUBLISHED["cbf"]:
        same, finer = (
            beam_case(name, sample_rate=1e5, duration=duration, truth_modes=modes)
            for modes in (53, 200)
        )
        for method, paper in PUBLISHED.items():
            published = {"measurement_variance": same.noise_variance.mean(), "weighting": "noise"}
            ours = error(method, same, "zoh", **published)
            met = "" if method != "cbf" else "met" if ours <= paper[name] else "NOT MET"
            default = error(method, finer, "foh")
            print(f"{name:5}{method:7}{paper[name]:7.2f}{ours:14.2f}{default:12.2f}  {met}")


def error(method, case, hold, **options):
    system = state_space(pinned_beam(), case.sensors, case.forces, 1e5, hold)
    estimator = make_filter(method, system, keep_states=False, **options)
    return 100 * global_relative_error(
        estimator.run(case.record.readings(case.sensors)).forces, case.truth
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000, help="for the speed")
    parser.add_argument(
        "--duration", type=float, default=0.25, help="for the errors; the paper's is 1"
    )
    arguments = parser.parse_args()
    with threadpool_limits(1):
        speed(arguments.samples)
        accuracy(arguments.duration)


if __name__ == "__main__":
    main()
