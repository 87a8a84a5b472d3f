"""Loads that are spread, or hit several places at once: ``python -m benchmarks.spread_loads``.

Each line gives the median and the worst of: the error of the total force's peak in %, of the centre
and of the width in mm, and the field's correlation with the truth at the nodes. Then come the
shares in % of the cases with the peak inside its band, with the right number of loads, called
spread, and with a warning, the share of the loaded nodes that the field's band holds, and seconds.
"""

import argparse
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import structkf as skf
from benchmarks.cases.as_built import spread
from benchmarks.cases.as_built.case import peak_of
from benchmarks.cases.as_built.faults import COMMON
from benchmarks.cases.as_built.scoring import BAND, LOUD

PARTS = {
    "point": partial(spread.at_once, count=1),
    "gaussian-20": partial(spread.gaussian, width=0.02),
    "gaussian-50": partial(spread.gaussian, width=0.05),
    "rectangle": spread.rectangle,
    "line": spread.line,
    "three": spread.at_once,
}


def score(case, result):
    """Of the worst of the true loads, each against the nearest that was found."""
    found = [
        min(result.forces, key=lambda f, at=at: np.linalg.norm(f.at - at)) for at in case.places
    ]
    peaks = np.array([peak_of(force) for force in case.forces])
    gaps = np.abs([force.peak for force in found] - peaks)
    figures = {
        "total": 100 * np.max(gaps / np.abs(peaks)),
        "centre": 1e3 * np.linalg.norm([f.at for f in found] - case.places, axis=1).max(),
        "width": 1e3 * max(abs(force.width - case.width) for force in found),
        "correlation": np.nan,
        "in band": np.all(gaps <= BAND * np.array([force.peak_std for force in found])),
        "count": len(result.forces) == len(peaks),
        "spread": any(force.width for force in result.forces),
        "warned": bool(result.warnings),
        "field band": np.nan,
    }
    if case.density is not None:
        sample = found[0].peak_index
        values, std = skf.force_field(result, sample)
        truth = case.forces[0, sample] * case.density(case.model.body.coordinates)
        loaded = np.abs(truth) > LOUD * np.abs(truth).max()
        figures["correlation"] = np.corrcoef(values, truth)[0, 1]
        figures["field band"] = np.mean((np.abs(values - truth) <= BAND * std)[loaded])
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=8)
    parser.add_argument(
        "--all-faults", action="store_true", help="the sensors' too, and a hard tip"
    )
    parser.add_argument("--each", action="store_true", help="a line for every case")
    options = parser.parse_args()
    for part in options.parts:
        rows = []
        for seed in range(options.first, options.first + options.count):
            case = PARTS[part](seed, faults=COMMON if options.all_faults else spread.FAULTS)
            start = time.process_time()
            result = skf.estimate(*case.inputs)
            rows.append({**score(case, result), "seconds": time.process_time() - start})
            if options.each:
                codes = [found.code for found in result.diagnostics if found.severity == "warning"]
                print(
                    f"  {seed}",
                    *(f"{k} {v:.3g}" for k, v in rows[-1].items()),
                    *codes,
                    sep=", ",
                    flush=True,
                )
        print(
            part,
            *(_summary(name, [row[name] for row in rows]) for name in rows[0]),
            sep=", ",
            flush=True,
        )


def _summary(name, values):
    if name in ("in band", "count", "spread", "warned", "field band"):
        return f"{name} {100 * np.mean(values):.0f} %"
    worst = min(values) if name == "correlation" else max(values)
    return f"{name} {np.median(values):.3g} ({worst:.3g})"


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
