"""How a structure and its sensors come to differ from the drawing.

Each fault changes a ``Rig`` with random numbers of its own, so a seed gives the same hit and the
same fault whichever others are present.
"""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.cases.as_built.ritz import CLAMPED, FREE, PINNED, Body, Rib, modes_of
from benchmarks.cases.as_built.signals import (
    FINE_TIME,
    RATE,
    Channel,
    Hit,
    accelerations,
    sampled,
)

DAMPING = 0.01  # of every mode, as drawn
BED_DAMPING = 0.2  # of a free body's bounce on its foam or cords
EDGE_RANGES = {CLAMPED: (1.5, 40.0), PINNED: (0.3, 5.0)}  # as built, in D / a


@dataclass(frozen=True, eq=False)
class Rig:
    """A body with sensors at ``points``, (sensors, dimensions), and a hit at ``place``.

    ``damping`` is one ratio or one for each mode, and ``snr`` is in dB of each channel's rms.
    """

    body: Body
    points: np.ndarray
    channels: tuple[Channel, ...]
    place: np.ndarray
    hit: Hit
    snr: float = 35.0
    sensor_mass: float = 0.01
    damping: float | np.ndarray = DAMPING

    def measured(self, rng):
        """The readings, and the force on the time base that they can know: their mean delay."""
        force = self.hit(FINE_TIME)
        return self.read(self.motion([self.place], [1.0], force), rng), self.timed(force)

    def motion(self, points, shares, force):
        """The sensors' accelerations on the fine grid, under a force that ``points`` share."""
        modes = modes_of(self.body)
        bounce = 2 * np.pi * self.body.suspension
        damping = self.damping + BED_DAMPING * bounce / np.maximum(modes.omega, bounce or 1)
        gains = modes.at(self.points) * (shares @ modes.at(points))
        kept = modes.omega < 2 * np.pi * 3 * RATE  # the fine grid would alias a beam's last modes
        return accelerations(modes.omega[kept], damping[kept], gains[:, kept], force)

    def read(self, motion, rng):
        """What the recorder stores of that."""
        readings = np.column_stack(
            [c.read(a, self.hit.start) for c, a in zip(self.channels, motion.T, strict=True)]
        )
        noise = readings.std(axis=0) * 10 ** (-self.snr / 20) * rng.standard_normal(readings.shape)
        return readings + noise

    def timed(self, force):
        """A force on the fine grid, on the readings' time base."""
        return sampled(force, np.mean([c.delay for c in self.channels]))


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _sign(rng):
    return float(rng.choice([-1, 1]))


def _with_body(rig, **changes):
    return replace(rig, body=replace(rig.body, **changes))


def _with_channels(rig, **columns):
    channels = tuple(
        replace(channel, **{name: float(column[i]) for name, column in columns.items()})
        for i, channel in enumerate(rig.channels)
    )
    return replace(rig, channels=channels)


def _edges(rig, rng):
    edges = (e if e is FREE else log_uniform(rng, *EDGE_RANGES[e]) for e in rig.body.edges)
    return _with_body(rig, edges=tuple(edges))


def _suspension(rig, rng):
    """A free body bounces at 5 to 30 % of a free beam's first resonance, of its length."""
    body = rig.body
    if any(edge is not FREE for edge in body.edges):
        return rig
    first = 22.37 / (2 * np.pi * body.size[0] ** 2) * np.sqrt(body.rigidity / body.surface_density)
    return _with_body(rig, suspension=float(first * log_uniform(rng, 0.05, 0.3)))


def _misplacement(rig, rng):
    points = rig.points + rng.normal(0, 2e-3, rig.points.shape)
    return replace(rig, points=np.clip(points, 0, rig.body.size[: rig.body.dimensions]))


def _masses(rig, _):
    return _with_body(rig, masses=tuple((tuple(p), rig.sensor_mass) for p in rig.points.tolist()))


def _gains(rig, rng):
    return _with_channels(rig, gain=rng.normal(1, 0.04, len(rig.points)))


def _thickness(rig, rng):
    return _with_body(rig, thickness=rig.body.thickness * (1 + 0.02 * _sign(rng)))


def _damping(rig, rng):
    return replace(rig, damping=rig.damping * 1.6 ** rng.standard_normal(rig.body.mode_count))


def _chain(rig, rng):
    count = len(rig.points)
    return _with_channels(
        rig,
        delay=rng.uniform(0.1e-3, 0.3e-3) + rng.normal(0, 10e-6, count),
        high_pass=rng.uniform(1, 5) * rng.uniform(0.8, 1.2, count),
        offset=rng.normal(0, 0.05, count),
        zero_shift=rng.normal(0, 0.002, count),
    )


def _hum(rig, rng):
    count = len(rig.points)
    return _with_channels(
        rig,
        hum=np.full(count, 0.02),
        mains=np.full(count, rng.choice([50, 60]) + rng.normal(0, 0.05)),
        mains_phase=rng.uniform(0, 2 * np.pi, count),
    )


def _hard_tip(rig, _):
    return replace(rig, hit=replace(rig.hit, duration=0.4 * rig.hit.duration))


def _taper(rig, rng):
    """A wedge of 3 to 6 % each way along x, and as much of a crown across a plate."""
    along, across = (_sign(rng) * rng.uniform(0.03, 0.06) for _ in range(2))
    return _with_body(rig, taper=(along, across if rig.body.dimensions == 2 else 0.0))


def _stiffener(rig, rng):
    """A rib along the whole of a plate, or a doubler on a sixth of a beam."""
    (a, b), where, rigidity = rig.body.size, rng.uniform(0.2, 0.7), rng.uniform(0.2, 0.5)
    if rig.body.dimensions == 2:
        return _with_body(rig, rib=Rib(where * b, (0, a), rigidity, mass=0.015))
    return _with_body(rig, rib=Rib(0, (where * a, (where + 1 / 6) * a), rigidity, mass=0.1))


def _uneven_edge(rig, rng):
    """A plate's left edge is 25 times as stiff at one end as at the other."""
    left, *others = rig.body.edges
    if left is FREE or rig.body.dimensions == 1:
        return rig
    uneven = _sign(rng) * np.log(5)
    if left in EDGE_RANGES:
        left = float(np.sqrt(np.prod(EDGE_RANGES[left])))
    return _with_body(rig, edges=(left, *others), uneven=float(uneven))


# In the order of application: sensors are misplaced before their masses are put on.
COMMON = {
    "edges": _edges,
    "suspension": _suspension,
    "misplacement": _misplacement,
    "masses": _masses,
    "gains": _gains,
    "thickness": _thickness,
    "damping": _damping,
    "chain": _chain,
    "hum": _hum,
    "hard-tip": _hard_tip,
}
# Those that an estimator is unlikely to have a parameter for.
UNLISTED = {"taper": _taper, "stiffener": _stiffener, "uneven-edge": _uneven_edge}
FAULTS = COMMON | UNLISTED


def built(rig, faults, seed):
    """The rig with the ``faults`` of these names."""
    if unknown := set(faults) - set(FAULTS):
        raise ValueError(f"No fault is called {sorted(unknown)}. Choose from {list(FAULTS)}.")
    for stream, (name, fault) in enumerate(FAULTS.items()):
        if name in faults:
            rig = fault(rig, np.random.default_rng([seed, 1, stream]))
    return rig
