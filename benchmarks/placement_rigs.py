"""Structures as built that take any layout: the bolted plate, the cantilever and the bracket.

A seed fixes the structure, the hit and the noise, whichever layout reads it. All sensors have the
same noise, ``SNR`` below the rms of a typical point, so a sensor at a dead spot pays for it.
"""

import re
import subprocess
import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.linalg import eigh
from scipy.signal import lfilter

import structkf as skf
from benchmarks.cases.as_built import simulated
from benchmarks.cases.as_built.faults import COMMON, DAMPING, built
from benchmarks.cases.as_built.ritz import _products, modes_of
from benchmarks.cases.as_built.signals import (
    FINE_RATE,
    FINE_TIME,
    RATE,
    Channel,
    accelerations,
    sampled,
)
from benchmarks.cases.solver_models import solver_case

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SNR = 35.0  # dB
WALL, SEAT = 6.0, 5e4  # mm, and N/mm at each node of the bracket's bolt holes


@dataclass(frozen=True)
class Trial:
    """A record, and the truth: where the hit was, its history, and what a gauge would read."""

    record: skf.Record
    place: np.ndarray
    force: np.ndarray
    strain: np.ndarray | None = None


@dataclass(frozen=True)
class Sheet:
    """A plate or a beam with every common fault of ``cases.as_built``."""

    body: object
    usual: tuple
    rate: float = RATE

    @property
    def model(self):
        return simulated.drawn(self.body)

    @property
    def sensors(self):
        return accelerometers(self.usual)

    def place(self, seed):
        """50 mm or more from the edges."""
        return tuple(simulated.rig_of(self.body, [], seed).place.tolist())

    def trial(self, sensors, seed, place, gauge=None):
        rig = self._rig([sensor.at for sensor in sensors], seed, place)
        readings, force = rig.measured(np.random.default_rng(0))
        level = _typical_level(self, seed, place)
        strain = None if gauge is None else _strain(rig, gauge.at)
        return Trial(_record(readings, level, sensors, self.rate, seed), rig.place, force, strain)

    def _rig(self, points, seed, place):
        rig = replace(simulated.rig_of(self.body, points, seed), snr=np.inf)
        return built(replace(rig, place=np.array(place)), COMMON, seed)


@cache
def _typical_level(sheet, seed, place):
    return _rms(sheet._rig(sheet.usual, seed, place).measured(np.random.default_rng(0))[0])


def _strain(rig, point):
    """Along x on the upper face, on the sensors' time base."""
    modes, force = modes_of(rig.body), rig.hit(FINE_TIME)
    curvatures = _products(modes.axes, [point], (2, 0)) @ modes.coefficients
    gains = -rig.body.thickness / 2 * curvatures[0] * modes.at([rig.place])[0]
    poles = modes.omega * (-rig.damping + 1j * np.sqrt(1 - rig.damping**2))
    strain = sum(
        gain * lfilter([1 / FINE_RATE], [1, -np.exp(p / FINE_RATE)], force).imag / p.imag
        for gain, p in zip(gains, poles, strict=True)
    )
    return sampled(strain, np.mean([channel.delay for channel in rig.channels]))


class Bracket:
    """The solver's bracket, solved again with 60 modes, thicker walls and bolts that give.

    Its sensors weigh 2 g, sit 0.5 mm off and have gains 4 % off. Time is scaled to reuse the
    recorder of ``cases.as_built``, which leaves accelerations as they are.
    """

    rate = 51_200

    def __init__(self):
        self.model, self.sensors, *_ = solver_case(DATA, "bracket")
        self.real = bracket_as_built(self.model)

    def place(self, seed):
        """On a broad face of the upright, or on top of the foot, 8 mm or more from the edges."""
        random = np.random.default_rng([seed, 6])
        while True:
            x, y, z = random.uniform((0.016, 0.008, 0.016), (0.045, 0.052, 0.112))
            wall = WALL / 1e3
            point = [(0, y, z), (wall, y, z), (x, y, wall)][random.choice(3, p=[0.42, 0.42, 0.16])]
            around = point + 0.008 * np.vstack([np.eye(3), -np.eye(3)])
            if np.isclose(self.model.body.nearest(around), around).all(axis=1).sum() == 4:
                return point

    def trial(self, sensors, seed, place, gauge=None):
        random, body = np.random.default_rng([seed, 4]), self.real.body
        place = np.array(place)
        rows = self.real.shapes_at(place[None])[0]
        hit = replace(simulated.rig_of(simulated.PLATE, [], seed).hit, peak=-100.0)
        force = hit(FINE_TIME)
        damping = DAMPING * 1.6 ** random.standard_normal(self.real.mode_count)
        moves = {s.at: random.normal(0, 0.5e-3, 3) for s in sensors}
        at = {point: body.nearest((point + move)[None]) for point, move in moves.items()}
        lumps = np.vstack([self.real.shapes_at(p, direction=a) for p in at.values() for a in "xyz"])
        squares, V = eigh(
            np.diag(self.real.angular_frequencies**2), np.eye(len(rows)) + 2e-3 * lumps.T @ lumps
        )
        omega = np.sqrt(squares) * RATE / self.rate
        seen = np.vstack([self.real.shapes_at(at[s.at], direction=s.direction) for s in sensors])
        motion = accelerations(omega, damping, (seen @ V) * (rows @ V), force)
        channels = [
            Channel(gain=random.normal(1, 0.04), delay=random.normal(0, 10e-6), high_pass=0.4)
            for _ in sensors
        ]
        readings = np.column_stack(
            [c.read(a, hit.start) for c, a in zip(channels, motion.T, strict=True)]
        )
        usual = (self.real.sensor_shapes(self.sensors) @ V) * (rows @ V)
        level = _rms(accelerations(omega, damping, usual, force))
        return Trial(_record(readings, level, sensors, self.rate, seed), place, sampled(force))


def bracket_as_built(drawn):
    deck = (DATA / "solver-models" / "bracket" / "bracket.inp").read_text()
    nodes, rest = deck.removeprefix("*NODE,NSET=NALL\n").split("*", 1)
    table = np.array([line.split(",") for line in nodes.split()], dtype=float)
    table[:, 1] += 0.03 * np.minimum(table[:, 1], WALL) * (1 - table[:, 3] / 200)
    table[:, 3] -= 0.02 * np.maximum(WALL - table[:, 3], 0)
    held = re.findall(r"\d+", rest.split("NSET=FIX")[1].split("*")[0])
    springs = "".join(
        f"*ELEMENT,TYPE=SPRING1,ELSET=S{axis}\n"
        + "".join(f"{100_000 * axis + k},{node}\n" for k, node in enumerate(held))
        + f"*SPRING,ELSET=S{axis}\n{axis}\n{SEAT:.1f}\n"
        for axis in (1, 2, 3)
    )
    rest = rest.replace("*BOUNDARY\nFIX,1,3\n", springs).replace("*FREQUENCY\n14", "*FREQUENCY\n60")
    lines = "".join(f"{n:.0f},{x:.6f},{y:.6f},{z:.6f}\n" for n, x, y, z in table)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "built.inp").write_text(f"*NODE,NSET=NALL\n{lines}*{rest}")
        subprocess.run(["ccx", "built"], cwd=folder, check=True, capture_output=True)
        real = skf.read_modes(Path(folder, "built.frd"), units="mm-tonne", damping=DAMPING)
    # The same nodes, so that a point of the drawing is the same point of the material.
    return replace(real, body=skf.NodalBody(real.body.dofs, drawn.body.mesh))


def accelerometers(points):
    return [skf.Accelerometer(f"a{i}", tuple(point)) for i, point in enumerate(points, 1)]


def _rms(values):
    return float(np.sqrt(np.mean(values**2)))


def _record(readings, level, sensors, rate, seed):
    noise = np.random.default_rng([seed, 5]).standard_normal(readings.shape[::-1]).T
    names = [sensor.name for sensor in sensors]
    return skf.Record(readings + level * 10 ** (-SNR / 20) * noise, rate, names)


PLATE = Sheet(simulated.PLATE, tuple(simulated.PLATE_POINTS))
BEAM = Sheet(simulated.CANTILEVER, ((0.17,), (0.46,), (0.77,)))
