"""SaBF and CBF on the beam: their speed on one core, and their errors by default.

"Differs" is the largest difference from the plain numpy recursion, over the largest force.
"""

import argparse
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases.analytic import pinned_beam
from benchmarks.cases.beam import beam_case
from benchmarks.cases.dense_beam import dense_beam, noisy_record
from benchmarks.filter_speed import filterpy_akf, forces_of, in_turns
from structkf.filters.metrics import global_relative_error
from structkf.filters.registry import make_filter
from structkf.statespace.build import state_space
from tests.filters.textbook_sparse import sparse_filter

METHODS = ("sabf", "cbf")
PEER_SAMPLES = 150


def speed(samples):
    system, clean, R = dense_beam()
    y, none = noisy_record(clean, R, samples), np.zeros(system.A.shape)
    print("Target: 12 times filterpy's AKF")
    print("method us/sample   ratio  differs")
    for method in METHODS:
        estimator = make_filter(method, system, measurement_variance=R, keep_states=False)
        peer = partial(filterpy_akf, system, y[:PEER_SAMPLES], R, 1.0)
        runs = [in_turns(estimator, y, peer, 10) for _ in range(3)]
        estimate, ours, _, theirs = min(runs, key=lambda run: run[1])
        plain = sparse_filter(system, y[:300], R * np.eye(20), none, none, method)[0][:, -20:]
        differs = np.abs(estimate.forces[:300] - plain).max() / np.abs(plain).max()
        each, ratio = 1e6 * ours / samples, theirs / PEER_SAMPLES * samples / ours
        met = ratio >= 12 and differs < 1e-8
        print(f"{method:7}{each:9.1f}{ratio:8.1f}{differs:9.0e}  {'met' if met else 'NOT MET'}")


def accuracy(duration):
    """With no option given, on a truth with 200 modes where the model has 53."""
    print(f"GRE in per cent over {duration:g} s at 100 kHz, with no option given")
    print("case" + "".join(f"{method:>8}" for method in METHODS))
    for name in ("T1", "T2", "T3", "T4", "T5"):
        case = beam_case(name, sample_rate=1e5, duration=duration, truth_modes=200)
        system = state_space(pinned_beam(), case.sensors, case.forces, 1e5)
        y = case.record.readings(case.sensors)
        errors = (global_relative_error(forces_of(m, system, y), case.truth) for m in METHODS)
        print(f"{name:4}" + "".join(f"{100 * error:8.2f}" for error in errors))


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
