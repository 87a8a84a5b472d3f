"""Real buildings, calibrated with their input and the left-out sensors measured.

``python -m benchmarks.calibrated_buildings`` calibrates on the calibration stretches and scores the
test ones. Each line gives the relative error, the share of the samples in the 95 % band and the
standard deviation over the truth's rms. The errors without the cross-spectra and as drawn follow.
"""

import time
import warnings
from dataclasses import replace

from threadpoolctl import threadpool_limits

import structkf as skf
from benchmarks.as_built import DATA
from benchmarks.cases.lasting import hotel, hotel_records, tower, tower_record


def run(cases, records, virtual=()):
    """The cases share their model, sensors and load."""
    first, start = next(iter(cases.values())), time.process_time()
    virtual = virtual or first.virtual
    model = skf.calibrate(first.model, first.sensors, records, first.loads, virtual)
    print(f"{model.calibration.records} record(s) used, in {time.process_time() - start:.0f} s")
    bare = replace(model, calibration=replace(model.calibration, spectra=()))
    for name, case in cases.items():
        (error, band, std), *peers = (
            case.score(replace(case, model=m).estimate()[1]) for m in (model, bare, case.model)
        )
        others = "".join(f"{peer[0]:7.3f}" for peer in peers)
        print(f"{name:24}{error:6.3f}{band:6.0%}{std:6.2f}  {others}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for known, row in ((False, "ground"), (True, "floor")):
            quakes = {
                f"hotel {q}, {row}": hotel(DATA, q, known=known) for q in ("e3", "e12", "e16")
            }
            run(quakes, hotel_records(DATA))
        force, floor = tower(DATA), tower(DATA, displacement=True)
        towers = {"tower force": force, "tower displacement": floor}
        run(towers, tower_record(DATA, "calibration"), floor.virtual)
