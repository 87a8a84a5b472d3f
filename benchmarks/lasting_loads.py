"""Lasting loads at default settings, beside FRF inversion: ``python -m benchmarks.lasting_loads``.

Each line gives the relative error of "auto", the share of the samples that its 95 % band holds, its
standard deviation over the truth's rms, its CPU seconds, and then the error of each peer.
"""

import argparse
import re
import time
import warnings
from functools import partial

from threadpoolctl import threadpool_limits

import structkf as skf
from benchmarks.as_built import DATA
from benchmarks.cases.lasting import bolted_plate, cubic_chain, measured_cases

FILTERS = ("akf", "gdf", "dkf", "mvu")


def cases(seeds):
    found = measured_cases(DATA) if DATA.is_dir() else {}
    for kind in ("random", "tones"):
        for left_out, scored in enumerate(("force", "left-out sensor")):
            for seed in seeds:
                make = partial(bolted_plate, kind, seed, left_out=bool(left_out))
                found[f"bolted plate, {kind}, {scored}, seed {seed}"] = make
    return found | {f"Nguyen's chain, seed {seed}": partial(cubic_chain, seed) for seed in seeds}


def peer(case, method):
    try:
        return f"{method} {case.score(case.estimate(method=method)[1])[0]:.4f}"
    except (skf.StructkfError, IndexError):  # it refuses the case, or gives no such history
        return f"{method} -"


def run(name, case):
    start = time.process_time()
    result, history = case.estimate()
    seconds, (error, band, std) = time.process_time() - start, case.score(history)
    linear = getattr(case.model, "linear", True)
    peers = "  ".join(peer(case, method) for method in (["frf-inversion"] if linear else FILTERS))
    warned = "warned" * bool(result.warnings)
    print(
        f"{name:46}{error:7.4f}{band:6.0%}{std:6.2f}{seconds:6.1f} s {warned:7}{peers}", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="of the names of the cases to run")
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--count", type=int, default=6, help="seeds of each simulated case")
    options = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name, make in cases(range(options.first, options.first + options.count)).items():
            if re.search(options.pattern, name):
                run(name, make())
