"""Hits on structures as built, at default settings: ``python -m benchmarks.as_built [PART ...]``.

A part's line gives, in order: the cases and how many raised; the place's error in mm, and the
peak's and the history's (L2) in %, each as median/worst; in % of the cases, those within 10 mm,
with exactly one force, inside their ellipse, and with the peak inside its band; the mean share
of the loud samples that the band holds; the median 95 % margin of the peak; the share with a
warning, of all results and of the good ones; how many are over 30 % wrong, outside their band
and without a warning; and the CPU seconds of an estimate from the drawn modes, median/worst.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import structkf as skf
from benchmarks.cases.as_built import laboratory, simulated
from benchmarks.cases.as_built.faults import COMMON, FAULTS
from benchmarks.cases.as_built.scoring import GOOD_DISTANCE, score

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PLATE_FAULTS = [name for name in FAULTS if name != "suspension"]
SIMULATED = {
    "plate": simulated.plate,
    "plate-soft-tip": partial(simulated.plate, faults=set(COMMON) - {"hard-tip"}),
    "plate-unlisted": partial(simulated.plate, faults=FAULTS),
    "drawn": partial(simulated.plate, faults=()),
    **{name: partial(simulated.plate, faults=[name]) for name in PLATE_FAULTS},
    "beam": simulated.beam,
    "hole": simulated.plate_with_hole,
    "one-sensor": simulated.one_sensor,
    "honesty": simulated.random_structure,
    "too-few": simulated.too_few_sensors,
    "mirror": simulated.mirror_image,
    "another": simulated.another_structure,
}
FREE_PLATE = {
    "free-plate": partial(laboratory.free_plate, DATA),
    "free-plate-known": partial(laboratory.free_plate, DATA, known=True),
    "free-plate-raw": partial(laboratory.free_plate, DATA, raw=True),
}
BOLTED_BEAM = {
    "bolted-beam": lambda _: laboratory.bolted_beam(DATA),
    "bolted-beam-known": lambda _: laboratory.bolted_beam(DATA, known=True),
}
PARTS = SIMULATED | FREE_PLATE | BOLTED_BEAM
GROUPS = {
    "alone": ["drawn", *PLATE_FAULTS],
    "hopeless": ["too-few", "mirror", "another"],
    "laboratory": [*FREE_PLATE, *BOLTED_BEAM],
    "all": list(PARTS),
}
COLUMNS = {
    "cases": 6,
    "raised": 7,
    "place": 12,
    "peak": 12,
    "L2": 12,
    "<10mm": 6,
    "one": 5,
    "ellipse": 8,
    "peak in": 8,
    "band": 5,
    "margin": 7,
    "warned": 7,
    "of good": 8,
    "silent": 7,
    "CPU s": 11,
}


def seeds_of(part, first, count):
    """Ten cases, or 200 for honesty. A laboratory's seeds number its records, and it runs all."""
    if part in SIMULATED:
        return range(first, first + (count or (200 if part == "honesty" else 10)))
    if part in FREE_PLATE:
        return range(len(laboratory.FREE_PLATE_HITS))[first:][:count]
    return range(1)


def run(part, seeds, each):
    scores, seconds = [], []
    for seed in seeds:
        try:
            case = PARTS[part](seed)
            start = time.process_time()
            result = skf.estimate(*case.inputs)
            spent = time.process_time() - start
            scores.append(score(case, result))
        except Exception as error:
            print(f"  {part} {seed} raised {type(error).__name__}: {error}", flush=True)
            continue
        seconds.append(spent)
        if each:
            print(f"  {part} {seed:<3} {_described(scores[-1], spent)}", flush=True)
    _row(part, [len(seeds), len(seeds) - len(scores), *_figures(scores), _spread(seconds, 1)])


def _figures(scores):
    def column(name):
        values = np.array([getattr(s, name) for s in scores], dtype=float)
        return values[~np.isnan(values)]

    return [
        _spread(column("distance"), 1e3),
        _spread(column("peak"), 100),
        _spread(column("error"), 100),
        _share(column("distance") <= GOOD_DISTANCE),
        _share(column("forces") == 1),
        _share(column("in_ellipse")),
        _share(column("peak_in_band")),
        _share(column("band")),
        _spread(column("margin"), 100).split("/")[0],
        _share([bool(s.warnings) for s in scores]),
        _share([bool(s.warnings) for s in scores if s.good]),
        sum(s.silently_wrong for s in scores),
    ]


def _spread(values, scale):
    return f"{scale * np.median(values):.1f}/{scale * max(values):.1f}" if len(values) else "-"


def _share(values):
    return f"{100 * np.mean(values):.0f}" if len(values) else "-"


def _row(name, cells):
    padded = (f" {cell:>{width - 1}}" for cell, width in zip(cells, COLUMNS.values(), strict=True))
    print(f"{name:<18}{''.join(padded)}", flush=True)


def _described(s, seconds):
    def held(inside):
        return "out" if inside == 0 else "   "

    return (
        f"{1e3 * s.distance:6.1f} mm {held(s.in_ellipse)} peak {s.peak:6.1%} +-{s.margin:6.1%} "
        f"{held(s.peak_in_band)} L2 {s.error:6.1%} band {s.band:4.0%} forces {s.forces} "
        f"{seconds:4.1f} s {'SILENTLY WRONG' * bool(s.silently_wrong)}"
        + " | ".join(" ".join(warning.split()[:7]) for warning in s.warnings)
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    names = ", ".join([*PARTS, *GROUPS])
    parser.add_argument("parts", nargs="*", metavar="PART", default=["plate"], help=names)
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="the first seed")
    parser.add_argument("--count", type=int, metavar="N", help="cases in each part")
    parser.add_argument("--each", action="store_true", help="print a line for each case")
    arguments = parser.parse_args()
    parts = [part for name in arguments.parts for part in GROUPS.get(name, [name])]
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"no part is called {unknown[0]}; choose from {names}")
    _row("", COLUMNS)
    with threadpool_limits(1):
        for part in parts:
            if part in SIMULATED or DATA.is_dir():
                run(part, seeds_of(part, arguments.first, arguments.count), arguments.each)
            else:
                print(f"{part:<18} skipped: the outside data in ../shared/data is absent")


if __name__ == "__main__":
    main()
