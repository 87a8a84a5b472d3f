"""Finding the triangles that hold points, and the nearest points on a set of lines."""

import numpy as np

from structkf._values import Array, IndexArray
from structkf.fem.elements import hct


class Locator:
    """(n, 3, 2) triangles, sorted into the boxes of a regular grid."""

    def __init__(self, triangles: Array) -> None:
        self.origins = triangles[:, 0]
        self.gradients = hct.gradients(triangles)
        low, high = triangles.min(axis=1), triangles.max(axis=1)
        self._corner = low.min(axis=0)
        span = high.max(axis=0) - self._corner
        self._step = np.sqrt(span.prod() / len(triangles))
        self._shape = (span // self._step).astype(int) + 1
        margin = 1e-6 * (high - low)
        first, last = self._box(low - margin), self._box(high + margin)
        size = last - first + 1
        triangle, k = _ranges(size.prod(axis=1))
        boxes = first[triangle] + np.column_stack(np.divmod(k, size[triangle, 1]))
        numbers = boxes @ [self._shape[1], 1]
        order = np.argsort(numbers, kind="stable")
        self._members = triangle[order]
        self._starts = np.searchsorted(numbers[order], np.arange(self._shape.prod() + 1))

    def find(self, points: Array) -> tuple[IndexArray, IndexArray]:
        """Every pair of a point and a triangle that holds it, in the order of the points."""
        box = self._box(points) @ [self._shape[1], 1]
        point, k = _ranges(self._starts[box + 1] - self._starts[box])
        triangle = self._members[self._starts[box[point]] + k]
        s, t = self.local(points[point], triangle).T
        inside = np.minimum(np.minimum(s, t), 1 - s - t) >= -1e-7
        return point[inside], triangle[inside]

    def local(self, points: Array, triangles: IndexArray) -> Array:
        """The reference coordinates (s, t) of each point in its triangle."""
        return np.einsum("nij,nj->ni", self.gradients[triangles], points - self.origins[triangles])

    def _box(self, points: Array) -> IndexArray:
        return np.clip((points - self._corner) / self._step, 0, self._shape - 1).astype(np.int64)


def nearest_on_lines(points: Array, lines: Array) -> Array:
    """The nearest points on (m, 2, 2) straight lines."""
    start, step = lines[:, 0], lines[:, 1] - lines[:, 0]
    nearest = []
    for chunk in np.array_split(points, 1 + len(points) * len(lines) // 500_000):
        offset = chunk[:, None] - start
        share = np.clip((offset * step).sum(axis=-1) / (step**2).sum(axis=-1), 0, 1)[..., None]
        best = ((offset - share * step) ** 2).sum(axis=-1).argmin(axis=1)
        nearest.append(start[best] + share[np.arange(len(chunk)), best] * step[best])
    return np.vstack(nearest)


def _ranges(counts: IndexArray) -> tuple[IndexArray, IndexArray]:
    """The pairs (i, k) with ``k < counts[i]``."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
