"""Decks for CalculiX, in millimetres and tonnes unless scaled, and the running of them."""

import os
import shutil
import subprocess
from dataclasses import dataclass

import numpy as np
import pytest

from structkf.fem.imported.cells import cell_shape

E, NU, RHO = 210e9, 0.3, 7850.0
KINDS = {
    "C3D8": "hexahedron",
    "C3D8I": "hexahedron",
    "C3D20": "hexahedron20",
    "C3D20R": "hexahedron20",
    "S4": "quad",
    "S8R": "quad8",
    "B31": "line",
    "B32": "line3",
}
needs_ccx = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX's ccx is not installed")


class Deck:
    """Boxes of elements, each on nodes of its own. ``unit`` is the deck's in millimetres."""

    def __init__(self, unit=1.0):
        self.unit, self.points, self.elements, self.lines = unit, [], [], []

    def box(self, element, low, high, counts):
        """Add one, and give the numbers of its elements as an array of shape ``counts``."""
        local = cell_shape(KINDS[element]).nodes
        local = local[[0, 2, 1]] if element == "B32" else local
        sizes = (np.array(high) - low) / np.r_[counts, 1, 1][:3]
        numbers, first = {}, len(self.elements) + 1
        rows = []
        for index in np.ndindex(*counts):
            points = low + np.pad(index + local, ((0, 0), (0, 3 - len(counts)))) * sizes
            for point in map(tuple, points.round(9)):
                if point not in numbers:
                    numbers[point] = self.node(point)
            self.elements.append([numbers[tuple(point)] for point in points.round(9)])
            row = [len(self.elements), *self.elements[-1]]
            rows.append(",\n".join(_listed(row[i : i + 16]) for i in range(0, len(row), 16)))
        self.add(f"*ELEMENT, TYPE={element}, ELSET=ALL", *rows)
        return np.arange(first, len(self.elements) + 1).reshape(counts)

    def node(self, point):
        self.points.append(point)
        return len(self.points)

    def nodes(self, name, **at):
        """Define the set of the nodes with these coordinates, and give their numbers."""
        points = np.array(self.points)
        there = [np.isclose(points[:, "xyz".index(axis)], value) for axis, value in at.items()]
        numbers = (np.flatnonzero(np.all(there, axis=0)) + 1).tolist()
        self.add(f"*NSET, NSET={name}", *map(str, numbers))
        return numbers

    def add(self, *lines):
        self.lines += lines
        return self

    def solve(self, folder, *step, name="model"):
        """Write the deck with one step, run it, and give its path."""
        length, mass = 1e-3 * self.unit, 1e3 if self.unit == 1 else 1.0
        nodes = [_listed([i, *np.divide(p, self.unit)]) for i, p in enumerate(self.points, 1)]
        material = "*MATERIAL, NAME=STEEL", "*ELASTIC", f"{E * length / mass:.6e}, {NU}", "*DENSITY"
        lines = "*NODE, NSET=NALL", *nodes, *material, f"{RHO * length**3 / mass:.6e}", *self.lines
        path = folder / f"{name}.inp"
        path.write_text("\n".join([*lines, "*STEP", *step, "*END STEP", ""]))
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        run = subprocess.run(["ccx", name], cwd=folder, env=environment, capture_output=True)
        assert not run.returncode and b"*ERROR" not in run.stdout, run.stdout[-800:]
        return path

    def modes(self, folder, count, *more, name="model"):
        """The path of the result file."""
        path = self.solve(folder, "*FREQUENCY", str(count), "*NODE FILE", "U", *more, name=name)
        return path.with_suffix(".frd")


def _listed(values):
    return ", ".join(f"{value:.10g}" for value in values)


SOLID = "*SOLID SECTION, ELSET=ALL, MATERIAL=STEEL"


def bar(element, count=20, *, held=True, unit=1.0, width=10.0, height=4.0, across=None):
    """A strip along x of 200 mm, about the x axis, and clamped at its start if ``held``."""
    deck, half = Deck(unit), np.array([0, width / 2, height / 2])
    across = across or (2 if element.endswith("R") else 1)  # which hourglass in a single row
    if element[0] == "C":
        deck.box(element, -half, half + np.array([200, 0, 0]), (count, across, across))
        deck.add(SOLID)
    elif element[0] == "S":
        deck.box(element, [0, -width / 2, 0], [200, width / 2, 0], (count, across))
        deck.add("*SHELL SECTION, ELSET=ALL, MATERIAL=STEEL", f"{height / unit}")
    else:
        deck.box(element, [0, 0, 0], [200, 0, 0], (count,))
        section = "*BEAM SECTION, ELSET=ALL, MATERIAL=STEEL, SECTION=RECT"
        deck.add(section, f"{height / unit}, {width / unit}", "0, 0, 1")
    deck.nodes("ROOT", x=0)
    return deck.add("*BOUNDARY", f"ROOT, 1, {3 if element[0] == 'C' else 6}") if held else deck


@dataclass(frozen=True)
class Cantilever:
    """The first mode of ``bar`` by Euler and Bernoulli, at unit modal mass and with its tip up."""

    length, width, height, root = 0.2, 0.01, 0.004, 1.875104
    mass = RHO * length * width * height
    frequency = (root / length) ** 2 * height * np.sqrt(E / RHO / 12) / (2 * np.pi)
    tip = 2 / np.sqrt(mass)

    @classmethod
    def strain(cls, x, z):
        b = cls.root * x / cls.length
        curvature = np.cosh(b) + np.cos(b) - 0.734096 * (np.sinh(b) + np.sin(b))
        return -z * curvature * (cls.root / cls.length) ** 2 / np.sqrt(cls.mass)
