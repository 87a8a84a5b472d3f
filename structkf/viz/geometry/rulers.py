"""Rulers beside a structure, on which a printed place can be found."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from matplotlib.ticker import MaxNLocator

from structkf._values import Array
from structkf.viz.text.wording import number

_SHORTEST, _TICK = 0.1, 0.012  # of the structure's size
_NAME, _GAP = 0.36, 0.05  # the same, for a scale mark's name and for the room under it


@dataclass(frozen=True, eq=False)
class Ruler:
    """The points ``zero + value * along`` between its ``ends``. Ticks point along ``outward``."""

    name: str
    zero: Array
    along: Array
    outward: Array
    ends: Array
    ticks: Array
    numbered: bool = True

    def at(self, values: Array) -> Array:
        """The (n, 3) points that have these coordinates."""
        return self.zero + np.outer(values, self.along)

    @property
    def segments(self) -> Array:
        """Its line and its ticks, (n, 2, 3)."""
        feet = self.at(self.ticks)
        return np.vstack([self.at(self.ends)[None], np.stack([feet, feet + self.outward], axis=1)])

    @property
    def numbers(self) -> list[tuple[Array, str]]:
        """The tip of each tick, with its coordinate in words."""
        ticks = self.ticks if self.numbered else self.ticks[:0]
        tips = self.at(ticks) + self.outward
        return [(tip, number(value, 9)) for tip, value in zip(tips, ticks, strict=True)]


def rulers_of(nodes: Array, drawn: Array, axes: Array, view: Array) -> list[Ruler]:
    """One for each of the (3, 3) ``axes`` along which the nodes extend, clear of all ``drawn``."""
    inner, outer = (np.sort(points @ axes.T, axis=0)[[0, -1]] for points in (nodes, drawn))
    spans, seen = inner[1] - inner[0], axes @ view[:2].T
    size = float(np.linalg.norm(spans))
    long = spans > _SHORTEST * size
    rulers = []
    for k in np.flatnonzero(long):
        # On the screen, across the ruler: downwards, or for one that stands up, to the left.
        across = np.array([seen[k, 1], -seen[k, 0]]) / np.linalg.norm(seen[k])
        across *= np.sign(across @ [-0.1, -1]) or 1
        reach, others = seen @ across, [j for j in range(3) if j != k]
        out = max(others, key=lambda j: (long[j], -abs(seen[j, 1]) if long[j] else abs(reach[j])))
        if long.sum() == 2:  # on a flat part the two meet near the origin, as on a drawing
            reach *= -np.sign(reach[out])
        corner = np.zeros(3)
        for j in others:
            corner[j] = (outer if j == out else inner)[int(reach[j] > 0), j]
        outward = size * np.sign(reach[out]) * axes[out]
        bins = int(np.clip(12 * np.linalg.norm(seen[k]) * spans[k] / size, 2, 8))
        ticks = np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(*inner[:, k]))
        ticks = ticks[np.abs(ticks - inner[:, k].mean()) < 0.5001 * spans[k]]
        along_global = np.isclose(axes[k], 1)
        name = "xyz"[along_global.argmax()] if along_global.any() else "uvw"[k]
        zero = corner @ axes + 0.02 * outward
        ticks = np.where(np.abs(ticks) < 1e-9 * size, 0, ticks)
        rulers.append(Ruler(f"{name} (m)", zero, axes[k], _TICK * outward, inner[:, k], ticks))
    return rulers


def scale_mark(name: str, length: float, drawn: Array, view: Array, size: float) -> Ruler:
    """A level bar above the right or the left end of all ``drawn``, whichever is the lower."""
    x, y, depth = view @ drawn.T
    half = max(length, _NAME * size) / 2
    middles = (x.max() - half, x.min() + half)
    tops = [y[np.abs(x - middle) < half + _GAP * size].max() for middle in middles]
    side, ends = int(np.argmin(tops)), np.array([-length, length]) / 2
    zero = np.array([middles[side], tops[side] + _GAP * size, depth.mean()]) @ view
    return Ruler(name, zero, view[0], _TICK * size * view[1], ends, ends, numbered=False)


def guides(rulers: list[Ruler], points: Iterable[Array]) -> Array:
    """Dashes from points of a flat structure to each ruler, (n, 2, 3)."""
    dashes = [np.empty((0, 2, 3))]
    for point, ruler in product(points, rulers if len(rulers) < 3 else ()):
        way = ruler.at(np.array([point @ ruler.along]))[0] - point
        count = int(np.linalg.norm(way) / np.linalg.norm(ruler.outward) / 1.5) + 1
        dashes.append((point + np.linspace(0, 1, 2 * count)[:, None] * way).reshape(-1, 2, 3))
    return np.vstack(dashes)
