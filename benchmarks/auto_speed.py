"""The time that "auto" takes for a hit at a known point: ``python -m benchmarks.auto_speed``.

The beam has 53 modes and 20 accelerometers, sampled at 10 kHz.
"""

import argparse
import time

from benchmarks.auto_accuracy import row
from benchmarks.cases.analytic import hammer, pinned_beam
from benchmarks.cases.beam import POINTS
from benchmarks.cases.trial import simulated
from structkf.channels import Accelerometer, Force
from structkf.estimation.run import estimate
from structkf.filters.metrics import global_relative_error


def timed(duration):
    """Seconds of CPU, for an estimate that is checked against the truth."""
    sensors = [Accelerometer(f"a{i}", x) for i, x in enumerate(POINTS)]
    timing = {"rate": 10_000, "duration": duration, "finer": 4, "seed": 0}
    loads = [Force("f", POINTS[5])]
    trial = simulated(pinned_beam(120), pinned_beam(), sensors, loads, {"f": hammer}, **timing)
    start = time.process_time()
    result = estimate(*trial.inputs)
    seconds = time.process_time() - start
    assert global_relative_error(trial.estimated(result)[0], trial.truth) < 0.003
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="leave out the 10 s record")
    short = parser.parse_args().short
    one = timed(1.0)
    row("A 1 s record", one, 5, unit="s")
    if not short:
        row("A 10 s record, over that", timed(10.0) / one, 12, unit="")
