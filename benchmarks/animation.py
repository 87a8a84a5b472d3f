"""The memory that an animation of a 100,000-node mesh takes, beside a nodes-by-samples array.

Run ``python -m benchmarks.animation``. The result is built from closed-form modes, since only the
drawing is measured. Memory is the rise of the process's peak, so it includes that of VTK and Mesa.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

import structkf as skf
from benchmarks.cases.analytic import hammer, pinned_plate
from structkf.estimation.result import ForceHistory, ModalMotion

RATE = 10_000.0


def struck_plate(side, samples):
    """A plate of ``side`` squared nodes that rings after a hit."""
    model, load = pinned_plate(10, nodes=(side, side)), skf.Force("hit", (0.13, 0.2))
    t = np.arange(samples) / RATE
    force = ForceHistory(time=t, values=hammer(t), std=np.ones(samples), load=load)
    w, since = model.angular_frequencies, np.maximum(t - force.peak_time, 0)[:, None]
    q = (
        force.impulse
        * model.load_shapes([load])
        * np.exp(-0.005 * w * since)
        * np.sin(w * since)
        / w
    )
    return skf.Result(
        method="closed form",
        time=t,
        forces=[force],
        model=model,
        sensors=[skf.DisplacementSensor("d", (0.3, 0.1))],
        measured=q[:, :1],
        fitted=q[:, :1],
        motion=ModalMotion(displacement=q, velocity=q * w, acceleration=-q * w**2),
    )


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak / 1e3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=317, help="nodes along each side")
    parser.add_argument("--samples", type=int, default=20_000)
    parser.add_argument("--frames", type=int, default=20)
    options = parser.parse_args()
    result = struck_plate(options.side, options.samples)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "motion.gif")
        skf.viz.save(struck_plate(10, 500), path, show="motion", frames=2)  # loads the libraries
        before, start = peak_megabytes(), time.process_time()
        skf.viz.save(result, path, show="motion", frames=options.frames)
        seconds, used = time.process_time() - start, peak_megabytes() - before
        with Image.open(path) as film:
            frames = film.n_frames
    nodes = options.side**2
    target = 8 * nodes * options.samples / 1e6 / 10
    print(f"{nodes} nodes, {options.samples} samples: {frames} frames in {seconds:.1f} s of CPU")
    print(f"{'':<24}{'measured':>10}{'at most':>10}  met")
    print(f"{'added peak memory (MB)':<24}{used:>10.0f}{target:>10.0f}  {used < target}")
    print("The target is a tenth of one nodes-by-samples array.")


if __name__ == "__main__":
    main()
