"""Lorries on a bridge as built, by a Rayleigh-Ritz code that shares nothing with structkf.

The bridge is stiffer or softer than drawn and uneven along its length. Its bearings resist rotation
and give a little. The lorry is two sprung bodies on a rough road, which feel the deck move, and it
speeds up or slows down. The sensors are misplaced, and have wrong gains, offsets and noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, expm
from scipy.signal import decimate

import structkf as skf

RATE, FINER = 200.0, 10
TERMS, MODES = 160, 12  # of the series, and those that are integrated in time
GRAVITY, DEPTH = 9.81, 1.2

# Each axle's distance behind the first in m, and its weight in kN.
LORRIES = {
    2: ([0, 4.5], [55, 105]),
    3: ([0, 4.2, 5.5], [65, 95, 90]),
    4: ([0, 3.7, 10.0, 11.3], [60, 105, 85, 85]),
    5: ([0, 3.7, 9.4, 10.7, 12.0], [65, 110, 75, 75, 75]),
}
LAYOUTS = {
    "strain": [("strain", x) for x in (0.22, 0.41, 0.6, 0.79)],
    "mixed": [("strain", 0.3), ("strain", 0.68), ("displacement", 0.45), ("acceleration", 0.38)],
    "displacement": [("displacement", x) for x in (0.2, 0.4, 0.6, 0.8)],
}


@dataclass(frozen=True)
class Crossing:
    """What the estimator is given, and the truth. ``loads`` and ``paths`` are (axles, samples)."""

    model: skf.ModalModel
    sensors: list
    record: skf.Record
    weights: np.ndarray
    offsets: np.ndarray
    loads: np.ndarray
    paths: np.ndarray
    virtual: skf.Sensor
    unseen: np.ndarray

    @property
    def speeds(self):
        """Each axle's mean while on the bridge."""
        return np.abs(np.nanmean(np.diff(self.paths), axis=1)) * RATE

    def estimate(self, **settings):
        settings = {"options": {"moving": True}, "virtual": [self.virtual]} | settings
        return skf.estimate(self.model, self.sensors, self.record, **settings)


class Deck:
    """Sines, and a straight line for each end's bearing."""

    def __init__(self, length, piers, rigidity, density, random):
        self.length, x = length, (np.arange(4000) + 0.5) * length / 4000
        uneven = (
            1 + 0.02 * np.cos(np.pi * np.outer(x / length, [1, 2, 3])) @ random.normal(size=3) / 2
        )
        w, curvature, span = self.terms(x), self.terms(x, 2), length / (1 + len(piers))
        K = curvature.T * (rigidity * uneven) @ curvature * length / len(x)
        M = w.T @ w * density * length / len(x)
        for slope in self.terms([0, length], 1):
            K += random.uniform(0.05, 1.0) * rigidity / span * np.outer(slope, slope)
        for seat in self.terms([0, length, *piers]):
            K += 1e4 * rigidity / span**3 * np.outer(seat, seat)
        inverses, shapes = eigh(M, K)
        self.w = inverses[: -MODES - 1 : -1] ** -0.5
        self.shapes = shapes[:, : -MODES - 1 : -1] * self.w
        self.residual = np.linalg.inv(K) - self.shapes / self.w**2 @ self.shapes.T
        self.damping = random.uniform(0.01, 0.03, MODES)

    def terms(self, x, order=0):
        s, k = np.asarray(x)[:, None] / self.length, np.pi * np.arange(1, TERMS + 1)
        lines = [np.hstack([1 - s, s]), [-1, 1] + 0 * s, [0, 0] + 0 * s][order]
        return np.hstack([k**order * np.sin(k * s + order * np.pi / 2), lines]) / self.length**order


def _road(x, roughness, random):
    """ISO 8608's profile, whose class A has a ``roughness`` of 16e-6 m^3."""
    n = np.geomspace(0.03, 2.0, 150)
    sizes = np.sqrt(2 * roughness * (n / 0.1) ** -2 * np.gradient(n))
    return np.cos(2 * np.pi * x[..., None] * n + random.uniform(0, 2 * np.pi, len(n))) @ sizes


def _driven(deck, paths, weights, offsets, road, step, random):
    """The axles' downward loads, and the deck's modal displacement and acceleration."""
    on = (paths >= 0) & (paths <= deck.length)
    under = np.array([deck.terms(x) @ deck.shapes for x in paths]) * on[..., None]
    # The axles in the front half carry one body, and the others another.
    bodies = np.eye(2)[1 * (offsets > offsets.max() / 2)]
    masses, w = weights @ bodies / GRAVITY + 1e-9, bodies @ (2 * np.pi * random.uniform(1.6, 3, 2))
    springs, dashpots = weights / GRAVITY * w**2, weights / GRAVITY * 2 * 0.1 * w
    blocks = [
        [[0, 1, 0], [-(x**2), -2 * z * x, 1], [0, 0, 0]]
        for x, z in zip(deck.w, deck.damping, strict=True)
    ]
    holds = np.array([expm(step * np.array(block))[:2] for block in blocks])
    state, z, v, last = (
        np.zeros((MODES, 3)),
        road[:, 0] @ bodies / bodies.sum(axis=0).clip(1),
        0,
        road[:, 0],
    )
    loads, q, a = np.zeros(paths.shape), *np.zeros((2, paths.shape[1], MODES))
    v = np.zeros(2)
    for k in range(paths.shape[1]):
        ground = road[:, k] + under[:, k] @ state[:, 0]
        extra = springs * (ground - bodies @ z) + dashpots * ((ground - last) / step - bodies @ v)
        loads[:, k], last = weights + extra, ground
        v = v + step * extra @ bodies / masses
        z = z + step * v
        state[:, 2] = -loads[:, k] @ under[:, k]
        q[k] = state[:, 0]
        after = np.einsum("mij,mj->mi", holds, state)
        a[k], state[:, :2] = (after[:, 1] - state[:, 1]) / step, after
    return loads * on, q, a


def crossing(axles, layout, seed, *, length=20.0, piers=(), roughness=4e-6, cut=0.0, speed=None):
    """A lorry in either direction at 10 to 28 m/s. The share ``cut`` of its passage is missed."""
    random = np.random.default_rng([seed, axles])
    span, density = length / (1 + len(piers)), 9000.0
    rigidity = density * (2 * (90 / span) * span**2 / np.pi) ** 2  # a first mode at 90 / span Hz
    section = skf.Section(density / 2500, rigidity / 35e9, fibre_distance=DEPTH / 2)
    beam = skf.Beam(length, section, skf.Material(35e9, 0.2, 2500), intermediate_supports=piers)
    deck = Deck(length, piers, rigidity * random.choice([0.98, 1.02]), density, random)

    offsets, weights = (np.array(x, dtype=float) for x in LORRIES[axles])
    weights *= 1e3 * random.uniform(0.7, 1.1) * random.uniform(0.93, 1.07, axles)
    speed, step = speed or random.uniform(10, 28), 1 / (RATE * FINER)
    passage = (length + offsets[-1]) / speed
    time = np.arange(-2.0, passage + 1.5, step)
    gone = (
        speed * time
        + random.uniform(-0.3, 0.3) * time**2 / 2 * min(speed / 10, 1) ** 2
        - offsets[:, None]
    )
    paths = gone if random.random() < 0.5 else length - gone
    road = _road(gone, roughness, random)
    loads, q, a = _driven(deck, paths, weights, offsets, road, step, random)
    forces = -sum(deck.terms(x) * f[:, None] for x, f in zip(paths, loads, strict=True))

    def reading(quantity, x):
        row = -DEPTH / 2 * deck.terms([x], 2)[0] if quantity == "strain" else deck.terms([x])[0]
        y = q @ (row @ deck.shapes) + forces @ (deck.residual @ row)
        return decimate(
            a @ (row @ deck.shapes) if quantity == "acceleration" else y, FINER, ftype="fir"
        )

    sensors = [
        skf.Sensor(f"s{i}", x * length, quantity=kind)
        for i, (kind, x) in enumerate(LAYOUTS[layout])
    ]
    y = np.transpose([reading(s.quantity, s.at[0] + random.normal(0, 0.03)) for s in sensors])
    sizes = np.abs(y).max(axis=0)
    y = y * random.normal(1, 0.02, len(sensors)) + sizes * random.normal(0, 0.2, len(sensors))
    y += 0.005 * sizes * random.standard_normal(y.shape)
    kept = slice(round((2 + cut * passage if cut else 1) * RATE), None)
    virtual = skf.StrainGauge("unseen", 0.5 * span)
    paths = np.where((paths >= 0) & (paths <= length), paths, np.nan)
    return Crossing(
        skf.modal_model(beam, count=4 * (1 + len(piers)), damping=0.02),
        sensors,
        skf.Record(y[kept], RATE, [sensor.name for sensor in sensors]),
        -weights,
        offsets,
        -loads[:, ::FINER][:, kept],
        paths[:, ::FINER][:, kept],
        virtual,
        reading("strain", virtual.at[0])[kept],
    )
