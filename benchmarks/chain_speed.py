"""The filters on the 100-mass chain of Nguyen et al.: their speed on one core, and their errors.

The plain numpy recursion costs the same at each step, so it is timed on the first few. "Differs" is
the largest difference from its force there, in standard deviations of that force.
"""

import argparse
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases.chain import AMPLITUDE, chain_case
from benchmarks.filter_speed import race
from structkf.filters.harmonic import fit_sine, spectral_peak
from structkf.filters.metrics import relative_error
from structkf.filters.registry import make_filter
from structkf.modal.reduction import modal_model
from structkf.statespace.build import state_space
from structkf.statespace.response import response
from tests.filters.textbook_chain import extended_filter

PLAIN_SAMPLES = 64


def verdict(met):
    return "met" if met else "NOT MET"


def cubic(masses, duration, ensemble):
    """Held forces for three filters, and ramped ones for the MVU, as in the paper."""
    print(f"Cubic chain, 1024 Hz, {duration:g} s. Targets: 10 times numpy, sine fit within 0.1 %")
    print("method hold  ms/sample / real time  ratio differs   force % x1 rms m   FFT % sine fit %")
    methods = [("gdf", "zoh"), ("akf", "zoh"), ("dkf", "zoh"), ("mvu", "foh")]
    for method, hold in methods + ensemble * [("enakf", "zoh")]:
        case = chain_case(masses, duration=duration, hold=hold)
        y, settings = case.readings, case.settings(method)
        estimator = make_filter(method, case.system, **settings)
        estimator.run(y[:4])  # compiles the kernels
        (estimate,), (ours,) = race(partial(estimator.run, y), repeats=1)
        ratio = differs = np.nan
        if method != "enakf":
            plain = partial(extended_filter, case.system, y[:PLAIN_SAMPLES], method, **settings)
            ((force, std),), (theirs,) = race(plain, repeats=2)
            ratio = theirs / PLAIN_SAMPLES * len(y) / ours
            differs = np.abs((estimate.forces[:PLAIN_SAMPLES, 0] - force) / std).max()
        line, fit = (
            100 * (read(estimate.forces[-2048:], 1024).amplitude / AMPLITUDE - 1)
            for read in (spectral_peak, fit_sine)
        )
        miss = np.sqrt(np.mean((estimate.states[:, 0] - case.states[:, 0]) ** 2))
        met = abs(fit) <= 0.1 and (method == "enakf" or (ratio >= 10 and differs <= 0.1))
        print(
            f"{method:7}{hold:5}{1e3 * ours / len(y):10.2f}{ours / duration:12.2f}{ratio:7.1f}"
            f"{differs:8.0e}{100 * relative_error(estimate.forces, case.truth):10.3f}{miss:9.4f}"
            f"{line:8.2f}{fit:11.4f}  {verdict(met)}"
        )


def linear(masses, duration):
    """The truth is the filter's own model, with a held force, as the paper's seems to be."""
    case = chain_case(masses, sample_rate=256, duration=duration, cubic=False, hold="zoh")
    chain, sensors, loads = case.system.chain, case.system.sensors, case.system.loads
    settings = case.settings("akf")
    del settings["hold_variance"]
    print("Linear chain, 256 Hz, EnAKF with 500 members. Target: faster than real time")
    print("coordinates / real time  force %  AKF's")
    modes = modal_model(chain)
    for name, model in (("physical", chain), ("modal", modes)):
        if model is modes:  # 10 N on each mode's typical mass
            settings["process_variance"] = np.tile(
                [0, (10 / 256) ** 2 / chain.masses.mean()], masses
            )
        system = state_space(model, sensors, loads, 256, "zoh")
        y = response(system, case.truth) + np.random.default_rng(0).normal(size=case.readings.shape)
        estimator = make_filter("enakf", system, **settings)
        estimator.run(y[:4])
        (estimate,), (ours,) = race(partial(estimator.run, y), repeats=2)
        exact = make_filter("akf", system, **settings).run(y)
        errors = "".join(
            f"{100 * relative_error(e.forces, case.truth):8.3f}" for e in (estimate, exact)
        )
        print(f"{name:11}{ours / duration:12.2f}{errors}  {verdict(ours < duration)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--masses", type=int, default=100)
    parser.add_argument("--duration", type=float, default=5.0, help="seconds of record")
    parser.add_argument("--ensemble", action="store_true", help="add the slow, non-linear EnAKF")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        linear(arguments.masses, arguments.duration)
        cubic(arguments.masses, arguments.duration, arguments.ensemble)


if __name__ == "__main__":
    main()
