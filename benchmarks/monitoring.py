"""Monitoring the bolted plate as built: five accelerometers at 8192 Hz, and truth by Ritz.

python -m benchmarks.monitoring hits [SECONDS] [--seed N] [--model FILE]
python -m benchmarks.monitoring quiet | ringing | background | warm | mass [SECONDS]

A record is a few simulated responses, added again and again to fresh noise and hum. Each run is
a process of its own, so compare the time and the memory of two lengths. ``--model`` keeps the
calibration, which is by three taps that the record does not hold, for the next run.
"""

import argparse
import resource
import time
from collections import Counter
from pathlib import Path

import numpy as np

import structkf as skf
from benchmarks.cases.as_built import stream, taps
from benchmarks.cases.as_built.signals import RATE

DIFFERENT, FIRST = 12, 40  # hits, and the number of the first
CHANGES = {
    # 25 K soften aluminium by 1 %.
    "warm": stream.with_body(material=lambda m: (0.99 * m[0], *m[1:])),
    "mass": stream.with_body(masses=lambda masses: (*masses, ((0.3, 0.17), 0.05))),
}
SECONDS = {"hits": 360, "quiet": 3600, "ringing": 12, "background": 24, "warm": 12, "mass": 12}


def calibrated(seed, file):
    if file and file.exists():
        return skf.load(file)
    cases = [taps.tap(seed, number) for number in range(3)]
    model = skf.calibrate(cases[0].model, taps.SENSORS, [case.record for case in cases])
    if file:
        skf.save(model, file)
    return model


def schedule(kind, seconds, seed):
    """A hit every 2 s. In ``ringing``, another comes 50 to 150 ms after each."""
    times, change = np.arange(1.0, seconds - 0.5, 2.0), CHANGES.get(kind, stream.unchanged)
    if kind == "ringing":
        times = np.sort([*times, *(times + np.linspace(0.05, 0.15, len(times)))])
    times = [] if kind == "quiet" else times
    return [(t, stream.blow(seed, FIRST + k % DIFFERENT, change)) for k, t in enumerate(times)]


def run(kind, seconds, seed, file):
    blows, monitor = (
        schedule(kind, seconds, seed),
        skf.Monitor(calibrated(seed, file), taps.SENSORS),
    )
    background = stream.machine(seed, rms=0.3) if kind == "background" else None
    hits, delays, spent, clock = [], [], 0.0, 0.0
    for chunk in stream.chunks(blows, seconds, seed=seed, background=background, size=512):
        began = time.process_time()
        found = monitor.push(chunk)
        cost = time.process_time() - began
        # As if the chunks came in real time, and waited for one core.
        spent, clock = spent + cost, max(clock, chunk.start + chunk.samples / RATE) + cost
        hits, delays = hits + found, delays + [clock - hit.time for hit in found]
    hits += monitor.finish()
    pairs = [(h, b) for t, b in blows for h in hits if abs(h.time - t - b.delay) < 1e-3]
    print(
        f"{kind}, {seconds:g} s: {len(pairs)} of {len(blows)} hits, {len(hits) - len(pairs)} false"
    )
    if pairs:
        gaps = [1e3 * np.linalg.norm(hit.at - blow.place) for hit, blow in pairs]
        errors = np.abs([hit.peak / blow.peak - 1 for hit, blow in pairs])
        margins = [1.96 * hit.peak_std / abs(blow.peak) for hit, blow in pairs]
        print(f"  place: median {np.median(gaps):.2f} mm, worst {max(gaps):.2f} mm")
        print(f"  peak: median {np.median(errors):.1%}, worst {errors.max():.1%}")
        print(
            f"  its margin: median {np.median(margins):.1%}, holds {np.mean(errors < margins):.0%}"
        )
        print(f"  told after: median {np.median(delays):.2f} s, worst {max(delays):.2f} s")
        print(f"  within 1 s: {np.mean(np.less(delays, 1)):.0%}")
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"  {spent:.1f} s, {spent / seconds:.3f} of real time; peak memory {memory:.0f} MB")
    print("  warnings:", dict(Counter(found.code for hit in hits for found in hit.diagnostics)))
    print("  notices:", [(round(t, 2), found.code) for t, found in monitor.notices[:8]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=SECONDS)
    parser.add_argument("seconds", type=float, nargs="?")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--model", type=Path)
    given = parser.parse_args()
    run(given.kind, given.seconds or SECONDS[given.kind], given.seed, given.model)
