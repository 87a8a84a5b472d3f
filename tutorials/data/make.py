"""Writes the bracket's files. Run ``python tutorials/data/make.py``, which needs ``ccx``.

``bracket.inp`` is the drawing, and ``bracket.frd`` CalculiX's modes of it. ``knock.csv`` is
simulated on the bracket as built: a finer mesh with 60 modes, 2.5 % thinner, with a softer root.
"""

import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import structkf as skf

HERE = Path(__file__).resolve().parent
UPRIGHT, SHELF, WIDTH = 100, 200, 150  # mm


def deck(cell, thickness, root_thickness, modes):
    """An upright that is clamped along z = 0, and a shelf on top, in shells ``cell`` mm square."""
    along, across = (UPRIGHT + SHELF) // cell, WIDTH // cell
    nodes = {}

    def node(i, j):
        return nodes.setdefault((i, j), len(nodes) + 1)

    ring = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
    cells = [
        [node(2 * i + di, 2 * j + dj) for di, dj in ring]
        for i in range(along)
        for j in range(across)
    ]
    lines = ["*NODE"]
    for (i, j), number in nodes.items():
        s = i * cell / 2
        lines.append(f"{number}, {max(s - UPRIGHT, 0):g}, {j * cell / 2:g}, {min(s, UPRIGHT):g}")
    for number, corners in enumerate(cells):
        if number in (0, across):
            lines.append(f"*ELEMENT, TYPE=S8R, ELSET={'SHEET' if number else 'ROOT'}")
        lines.append(", ".join(map(str, [number + 1, *corners])))
    lines += ["*BOUNDARY", *(f"{number}, 1, 6" for (i, _), number in nodes.items() if i == 0)]
    lines += ["*MATERIAL, NAME=STEEL", "*ELASTIC", "210000, 0.3", "*DENSITY", "7.85e-9"]
    for name, value in {"ROOT": root_thickness, "SHEET": thickness}.items():
        lines += [f"*SHELL SECTION, ELSET={name}, MATERIAL=STEEL", f"{value:g}"]
    lines += ["*STEP", "*FREQUENCY", f"{modes}", "*NODE OUTPUT", "U", "*END STEP"]
    return "\n".join(lines) + "\n"


def solve(text, folder):
    (folder / "bracket.inp").write_text(text)
    subprocess.run(["ccx", "bracket"], cwd=folder, check=True, capture_output=True)
    return folder / "bracket.frd"


random = np.random.default_rng(0)
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    shutil.copy(solve(deck(25, 3.0, 3.0, modes=16), folder), HERE)
    shutil.copy(folder / "bracket.inp", HERE)
    damping = 0.012 * random.lognormal(0, 0.3, 60)
    built = skf.read_modes(
        solve(deck(10, 2.925, 2.5, 60), folder), units="mm-tonne", damping=damping
    )

# Each sensor weighs 5 g, sits a millimetre or two from its drawn place, and has its own gain.
places = [(0.191, 0.019, 0.1015), (0.119, 0.1365, 0.1015), (0.051, 0.041, 0.1015)]
sensors = [skf.Accelerometer(f"a{i}", at, direction="z") for i, at in enumerate(places, 1)]
sensors.append(skf.Accelerometer("a4", (-0.0015, 0.109, 0.061), direction="x"))
sensors = [replace(sensor, mass=0.005, unit="g") for sensor in sensors]
knock = skf.Force("knock", (0.143, 0.058, 0.1015), direction="z")
history = skf.Hammer(peak=-80, time=0.02, width=0.0008)
record = skf.simulate(built, sensors, {knock: history}, sample_rate=8192, duration=0.125, snr=35)
readings = (record.values[:, :4] * [1.03, 0.98, 1.02, 0.96]).round(3)
logged = skf.Record(readings, 8192, record.names[:4], units=record.units[:4])
skf.write_record(logged, HERE / "knock.csv")
