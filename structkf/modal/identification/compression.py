"""Many points' frequency responses as a few, which have the same poles."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from structkf.modal.identification.spectra import Point
from structkf.modal.identification.vector_fit import Lines, stacked

_MOST_OUTPUTS = 16  # they need only hold every pole, not tell the modes' shapes apart


def compressed(points: Sequence[Point], step: float) -> list[Lines]:
    """The lines on which the poles are sought. Records on the same lines become one set."""
    if len(points) == 1 or sum(len(point.scale) for point in points) <= _MOST_OUTPUTS:
        return [point.lines for point in points]
    alike: dict[bytes, list[Lines]] = defaultdict(list)
    apart: list[Lines] = []
    for record in (record for point in points for record in point.records):
        group = alike[record.s.tobytes()] if record.at_rest else apart
        group.append(Point.of([record], step).lines)
    return [*map(_principal, alike.values()), *apart]


def _principal(group: Sequence[Lines]) -> Lines:
    """The leading singular vectors of all frequency responses.

    They are real combinations, which keep a pole and its conjugate together. Each line is weighted
    against the mean variance that dividing by the forces gives its noise.
    """
    forces = np.hstack([lines.inputs for lines in group])
    heard = np.asarray(forces.all(axis=1))
    group, forces = [lines.only(heard) for lines in group], forces[heard]
    weight = np.mean(np.abs(forces) ** -2.0, axis=1, keepdims=True) ** -0.5
    H = np.hstack([weight * lines.outputs / lines.inputs for lines in group])
    mixes = np.linalg.svd(stacked(H), full_matrices=False)[2][:_MOST_OUTPUTS]
    return Lines(group[0].z, weight + 0j, H @ mixes.T, group[0].runs)
