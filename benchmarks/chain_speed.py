"""The filters on the 100-mass chain of Nguyen et al.: their speed, and the amplitude they find.

The plain numpy recursion costs the same at each step, so it is timed on the first few. "Differs" is
the largest difference from its force there, in standard deviations of that force.
"Time/record" is CPU time over the record's duration, so under 1 is faster than real time.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases.chain import AMPLITUDE, chain_case
from benchmarks.filter_speed import in_turns, race
from structkf.estimation.named.filter_setup import build_filter
from structkf.filters.harmonic import fit_sine, spectral_peak
from structkf.filters.registry import filter_class, make_filter
from structkf.modal.reduction import modal_model
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from tests.filters.textbook_chain import extended_filter

PLAIN_SAMPLES = 64
PHYSICAL = ("akf", "gdf", "mvu", "dkf", "cdkf", "sedehi", "sabf", "cbf", "enakf")
FIRST_RUN = """
import time, numpy as np, structkf as skf
chain = skf.Chain([1.0, 2.0], [400.0, 300.0], cubic_stiffnesses=1e3)
channels = [skf.Accelerometer("a", 1)], [skf.Force("f", 1)]
skf.build_filter("gdf", chain, *channels, 100, measurement_variance=1.0).run(np.ones(8))
print(time.process_time())
"""


def verdict(met):
    return "met" if met else "NOT MET"


def cubic(masses, duration):
    """Held forces for three filters, and ramped ones for the MVU, as in the paper."""
    print(f"Cubic chain, 1024 Hz, {duration:g} s. Targets: half that time, sine fit to 0.1 %")
    print("method hold  ms/sample time/record  ratio differs            FFT % sine fit %")
    for method, hold in (("gdf", "zoh"), ("akf", "zoh"), ("dkf", "zoh"), ("mvu", "foh")):
        case = chain_case(masses, duration=duration, hold=hold)
        y, settings = case.readings, case.settings(method)
        estimator = make_filter(method, case.system, **settings)
        estimator.run(y[:4])  # compiles the kernels
        plain = partial(extended_filter, case.system, y[:PLAIN_SAMPLES], method, **settings)
        estimate, ours, (force, std), theirs = in_turns(estimator, y, plain, 5)
        ratio = theirs / PLAIN_SAMPLES * len(y) / ours
        differs = np.abs((estimate.forces[:PLAIN_SAMPLES, 0] - force) / std).max()
        line, fit = (
            100 * (read(estimate.forces[-2048:], 1024).amplitude / AMPLITUDE - 1)
            for read in (spectral_peak, fit_sine)
        )
        print(
            f"{method:7}{hold:5}{1e3 * ours / len(y):10.2f}{ours / duration:12.2f}{ratio:7.1f}"
            f"{differs:8.0e}  {verdict(ours <= duration / 2 and differs <= 0.1):8}"
            f"{line:7.2f}{fit:11.4f}  {verdict(abs(fit) <= 0.1)}"
        )


def linear(masses, duration):
    """The truth is the filter's own model, with a held force, as the paper's seems to be."""
    case = chain_case(masses, sample_rate=256, duration=duration, cubic=False, hold="zoh")
    chain, sensors, loads = case.system.chain, case.system.sensors, case.system.loads
    settings, modes = case.settings("akf"), modal_model(chain)
    del settings["hold_variance"]
    y = response(state_space(chain, sensors, loads, 256, "zoh"), case.truth)
    y += np.random.default_rng(0).normal(size=y.shape)
    # 10 N on each mode's typical mass.
    kicks = np.tile([0, (10 / 256) ** 2 / chain.masses.mean()], masses)
    print(f"Linear chain with process noise, 256 Hz, {duration:g} s. Target: faster than real time")
    print("method coordinates time/record")
    for name, model, methods, changes in (
        ("physical", chain, PHYSICAL, {}),
        ("modal", modes, ("mkf-ui", "enakf"), {"process_variance": kicks}),
    ):
        for method in methods:
            accepted = filter_class(method).options()
            options = {key: v for key, v in {**settings, **changes}.items() if key in accepted}
            estimator = build_filter(method, model, sensors, loads, 256, "zoh", **options)
            estimator.run(y[:4])
            _, (ours,) = race(partial(estimator.run, y), repeats=1)
            print(f"{method:7}{name:11}{ours / duration:12.2f}  {verdict(ours < duration)}")


def first_run():
    """In a fresh process with no compiled kernels, from its start to the end of a short run."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        done = subprocess.run(
            [sys.executable, "-c", FIRST_RUN], env=environment, capture_output=True, check=True
        )
    seconds, announced = float(done.stdout), b"Compiling" in done.stderr
    print(f"First run, compiling: {seconds:.1f} s. Target: 10 s, with a message", end="  ")
    print(verdict(seconds <= 10 and announced))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--masses", type=int, default=100)
    parser.add_argument("--duration", type=float, default=5.0, help="seconds of record")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        linear(arguments.masses, arguments.duration)
        cubic(arguments.masses, arguments.duration)
    first_run()


if __name__ == "__main__":
    main()
