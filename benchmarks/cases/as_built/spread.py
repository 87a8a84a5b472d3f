"""Loads that are spread over the plate, or hit it at several places at once.

Eight accelerometers read a plate whose edges and thickness differ from the drawing's.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

import structkf as skf
from benchmarks.cases.as_built.faults import built
from benchmarks.cases.as_built.signals import FINE_TIME, RATE
from benchmarks.cases.as_built.simulated import PLATE, PLATE_POINTS, drawn, rig_of

POINTS = [*PLATE_POINTS, (0.19, 0.06), (0.33, 0.19), (0.29, 0.35)]
FAULTS = ("edges", "thickness")
GRID = 0.004  # m between the points that carry a true footprint
LINE_WIDTH = 0.012  # m: one standard deviation across a line, about a cell of the drawing's mesh
APART = 0.08  # m, at least, between hits at once


@dataclass(frozen=True, eq=False)
class SpreadCase:
    """``places`` and ``forces`` (loads, samples) are the truth, and ``density`` takes (n, 2) points
    to the footprint of a single load, in 1/m^2."""

    model: object
    sensors: tuple
    record: skf.Record
    places: np.ndarray
    forces: np.ndarray
    density: object = None
    width: float = 0.0

    @property
    def inputs(self):
        return self.model, self.sensors, self.record


def gaussian(seed, width, faults=FAULTS):
    """Round, with this standard deviation."""
    return _spread(seed, faults, 2 * width, lambda x, y: np.exp(-(x**2 + y**2) / width**2 / 2))


def rectangle(seed, faults=FAULTS):
    """A uniform pressure on 100 to 210 mm by 80 to 180 mm."""
    a, b = np.random.default_rng([seed, 6]).uniform([0.05, 0.04], [0.105, 0.09])
    return _spread(seed, faults, a + 0.02, lambda x, y: _within(x, a) * _within(y, b))


def line(seed, faults=FAULTS):
    """150 to 250 mm long, at any angle."""
    half, angle = np.random.default_rng([seed, 6]).uniform([0.075, 0], [0.125, np.pi])
    c, s = np.cos(angle), np.sin(angle)

    def density(x, y):
        return _within(c * x + s * y, half) * np.exp(-(((c * y - s * x) / LINE_WIDTH) ** 2) / 2)

    return _spread(seed, faults, half + 0.02, density)


def at_once(seed, count=3, faults=FAULTS):
    """Point hits of either sign and of 25 to 40 N, that begin together."""
    rig, rng = built(rig_of(PLATE, POINTS, seed), faults, seed), np.random.default_rng([seed, 6])
    pairs = np.triu_indices(count, 1)
    while True:
        places = rng.uniform(0.06, np.array(PLATE.size) - 0.06, (count, 2))
        if np.linalg.norm(places[pairs[0]] - places[pairs[1]], axis=1).min(initial=1) > APART:
            break
    peaks = rng.uniform(25, 40, count) * rng.choice([-1, 1], count)
    forces = [replace(rig.hit, peak=peak)(FINE_TIME) for peak in peaks]
    motion = sum(rig.motion([p], [1.0], f) for p, f in zip(places, forces, strict=True))
    return _case(rig, motion, seed, places, forces)


def _within(x, half):
    return ndtr((half - np.abs(x)) / (GRID / 4))


def _spread(seed, faults, margin, shape):
    rig = built(rig_of(PLATE, POINTS, seed), faults, seed)
    centre = np.random.default_rng([seed, 5]).uniform(margin, np.array(PLATE.size) - margin)

    axes = [np.arange(GRID / 2, side, GRID) for side in PLATE.size]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    points = points[shape(*(points - centre).T) > 1e-5]
    area = shape(*(points - centre).T).sum() * GRID**2

    def density(points):
        return shape(*(points - centre).T) / area

    shares, force = density(points) * GRID**2, rig.hit(FINE_TIME)
    mean = shares @ points
    case = _case(rig, rig.motion(points, shares, force), seed, mean[None], [force])
    return replace(case, density=density, width=np.sqrt(np.mean(shares @ (points - mean) ** 2)))


def _case(rig, motion, seed, places, forces):
    sensors = tuple(skf.Accelerometer(f"a{i}", at) for i, at in enumerate(POINTS, 1))
    readings = rig.read(motion, np.random.default_rng([seed, 3]))
    record = skf.Record(readings, RATE, [sensor.name for sensor in sensors])
    return SpreadCase(drawn(PLATE), sensors, record, places, np.array([*map(rig.timed, forces)]))
