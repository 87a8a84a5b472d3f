"""The command as a user meets it: start-up, the demo after a fresh install, and a very long file.

Times are elapsed seconds. The installs hold structkf alone, and use this environment's libraries.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.cases.beam import beam_case
from benchmarks.long_records import show

CHECKOUT = Path(__file__).resolve().parents[1]
CASE = """
modes = {count = 53, damping = 0.01}
data = {file = "record.npy", sample_rate = 10000}
estimator = {method = "gdf"}
[structure]
kind = "beam"
length = 3.0
area = 1060e-6
second_moment = 171e-12
youngs_modulus = 210e9
density = 7850
"""
# A child's peak memory starts from its parent's, so a small process stands between.
PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def python(*arguments, folder, **environment):
    """The elapsed time of a Python process, and what it printed."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, check=True
    )
    return time.perf_counter() - start, done.stdout


def start_up(folder):
    peer = min(python("-c", "import numpy", folder=folder)[0] for _ in range(5))
    for title, arguments in [
        ("import structkf", ("-c", "import structkf")),
        ("structkf --help", ("-m", "structkf", "--help")),
    ]:
        seconds = min(python(*arguments, folder=folder)[0] for _ in range(5))
        show(
            f"{title} ({seconds / peer:.1f} times import numpy)",
            f"{seconds:.2f}",
            "under 0.5",
            seconds < 0.5,
        )


def demo(folder):
    python("-m", "pip", "wheel", "--no-deps", "-w", folder, CHECKOUT, folder=folder)
    for name, source in [
        ("wheel", next(folder.glob("*.whl"))),
        ("git URL", f"git+{CHECKOUT.as_uri()}"),
    ]:
        target = tempfile.mkdtemp(dir=folder)
        python("-m", "pip", "install", "--no-deps", "--target", target, source, folder=folder)
        for run, limit in [("first", 60), ("second", 10)]:
            seconds, _ = python("-m", "structkf", "demo", folder=folder, PYTHONPATH=target)
            met = seconds < limit and (folder / "structkf-demo" / "report.html").exists()
            show(f"structkf demo from a {name}, {run} run", f"{seconds:.1f}", f"under {limit}", met)


def long_file(folder, samples):
    """Twenty accelerometers and one force: noise, and a 15 N hit in the last second."""
    case, rng = beam_case("T1"), np.random.default_rng(0)
    record = np.lib.format.open_memmap(folder / "record.npy", "w+", shape=(samples, 20))
    for start in range(0, samples, 10_000):
        record[start : start + 10_000] = np.sqrt(case.noise_variance) * rng.standard_normal(
            (10_000, 20)
        )
    record[-10_000:] = case.record.values
    del record
    sensor = '[[sensors]]\nname = "a{0}"\nquantity = "acceleration"\nchannel = {0}\nat = {1}\n'
    tables = [sensor.format(i, s.at[0]) for i, s in enumerate(case.sensors)]
    force = f'[[forces]]\nname = "hit"\nat = {case.forces[5].at[0]}\n'
    (folder / "case.toml").write_text(CASE + "".join(tables) + force)
    command = [sys.executable, "-m", "structkf", "estimate", "case.toml", "--out=out", "--chunked"]
    seconds, printed = python("-c", PEAK_MEMORY, *command, folder=folder)
    summary, megabytes = json.loads((folder / "out" / "summary.json").read_text()), float(printed)
    met = megabytes < 1000 and summary["samples"] == samples
    show(f"structkf estimate, {samples:,} x 20, peak MB", f"{megabytes:.0f}", "under 1000", met)
    show("  its seconds, for each second of the record", f"{seconds / (samples / 10_000):.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10**7, help="a multiple of 10,000")
    samples = parser.parse_args().samples
    with tempfile.TemporaryDirectory() as folder:
        start_up(Path(folder))
        demo(Path(folder))
        long_file(Path(folder), samples)


if __name__ == "__main__":
    main()
