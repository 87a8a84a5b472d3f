"""Read a CalculiX result of 100,000 nodes and 50 modes, and locate a hit on it.

The solid is a pinned steel plate whose modes are those of thin-plate theory, so no solver is run.
Each task has a process of its own, whose CPU time and peak memory are reported.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import structkf as skf
from structkf.fem.imported.cells import cell_shape
from structkf.io.modes.solvers.frd_blocks import CELLS

SIZE, COUNTS, MODES = np.array([560.0, 400.0, 8.0]), np.array([112, 80, 2]), 50
E, NU, RHO = 210e3, 0.3, 7.85e-9
HIT, RATE = np.array([0.187, 0.262, 0.004]), 16_384
SENSORS = [(0.11, 0.07), (0.43, 0.12), (0.3, 0.21), (0.08, 0.33), (0.49, 0.31), (0.24, 0.36)]


def bricks():
    """The points, and the cells of 20 nodes."""
    local = np.rint(2 * cell_shape("hexahedron20").nodes).astype(int)
    lattice = 2 * np.indices(COUNTS).reshape(3, -1).T[:, None] + local
    used, cells = np.unique(lattice.reshape(-1, 3), axis=0, return_inverse=True)
    return used * SIZE / (2 * COUNTS) - [0, 0, SIZE[2] / 2], cells.reshape(-1, 20)


def plate_modes(points):
    """Each mode's frequency, and its blocks by name."""
    waves = np.pi * (np.indices((20, 20)).reshape(2, -1).T + 1) / SIZE[:2]
    x, y, z = points.T
    for a, b in waves[np.argsort(np.hypot(*waves.T))[:MODES]]:
        frequency = (a * a + b * b) * SIZE[2] * np.sqrt(E / (12 * RHO * (1 - NU**2))) / (2 * np.pi)
        size = 2 / np.sqrt(RHO * SIZE.prod())
        sx, sy = (np.sin(phase).round(12) for phase in (a * x, b * y))
        cx, cy, w = np.cos(a * x), np.cos(b * y), size * sx * sy
        xx, yy, xy, none = z * a * a * w, z * b * b * w, -z * a * b * size * cx * cy, 0 * w
        plane = [xx + NU * yy, yy + NU * xx, none, (1 - NU) * xy, none, none]
        blocks = {
            "DISP": [-z * size * a * cx * sy, -z * size * b * sx * cy, w],
            "STRESS": E / (1 - NU**2) * np.array(plane),
            "TOSTRAIN": [xx, yy, -NU / (1 - NU) * (xx + yy), xy, none, none],
        }
        yield frequency, blocks


def write(path, names):
    points, cells = bricks()

    def table(columns):
        rows = np.column_stack([np.arange(1, len(points) + 1), *columns])
        line = " -1%10d" + "%12.5E" * len(columns) + "\n"
        return line * len(rows) % tuple(rows.ravel().tolist()) + " -3\n"

    with path.open("w") as file:
        file.write(f"    1C\n    2C{len(points):30}{1:38}\n{table(points.T)}")
        file.write(f"    3C{len(cells):30}{1:38}\n")
        element = " -1%10d    4    0    1\n" + 2 * (" -2" + "%10d" * 10 + "\n")
        for number, nodes in enumerate(cells[:, list(CELLS[4][1])].tolist(), start=1):
            file.write(element % (number, *(node + 1 for node in nodes)))
        file.write(" -3\n")
        for k, (frequency, blocks) in enumerate(plate_modes(points), start=1):
            for name in names:
                file.write(f"    1PMODE{k:26}\n  100CL{100 + k:5}{frequency:12.6f}{len(points):12}")
                file.write(f"{2:22}{k:5}MODAL      1\n -4  {name:8}{len(blocks[name]):5}    1\n")
                file.write(" -5  C           1    2    1    0\n" * len(blocks[name]))
                file.write(table(blocks[name]))
        file.write(" 9999\n")


def read(path):
    return skf.read_modes(path, units="mm-tonne", damping=0.01)


def peer(path):
    from pyvista_frd import NativeFile

    with NativeFile(path) as file:
        return [file.array(k, file.find_array(k, "DISP")) for k in range(file.n_steps)]


def locate(path):
    model = read(path)
    sensors = [skf.Accelerometer(f"a{i}", (*at, 0.004)) for i, at in enumerate(SENSORS)]
    time = np.arange(2048) / RATE
    force = 200 * np.exp(-(((time - 0.01) / 2e-4) ** 2))
    clean = skf.response(skf.state_space(model, sensors, [skf.Force("f", HIT)], RATE), force)
    noise = 0.03 * clean.std(axis=0) * np.random.default_rng(0).standard_normal(clean.shape)
    record = skf.Record(clean + noise, RATE, [sensor.name for sensor in sensors])
    found = skf.estimate(model, sensors, record).forces[0]
    print(f"{1e3 * np.linalg.norm((found.load.at - HIT)[:2]):.2f} mm off,", end=" ")


def main():
    tasks = {task.__name__: task for task in (peer, read, locate)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tensors", action="store_true", help="with stress and strain shapes")
    parser.add_argument("--task", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.task:
        tasks[options.task[0]](Path(options.task[1]))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{peak:.2f} GB, {time.process_time():.1f}")
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plate.frd"
        write(path, ["DISP", "STRESS", "TOSTRAIN"] if options.tensors else ["DISP"])
        print(f"{len(bricks()[0]):,} nodes, {MODES} modes, {path.stat().st_size / 1e6:.0f} MB")
        seconds = {}
        for name in tasks:
            command = [sys.executable, "-m", __spec__.name, "--task", name, str(path)]
            said = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
            seconds[name] = float(said.split()[-1])
            ratio = seconds[name] / seconds["peer"]
            print(f"{name:7} {said.strip()} s of CPU, {ratio:.2f} times pyvista-frd-reader's")


if __name__ == "__main__":
    main()
