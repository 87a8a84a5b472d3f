"""Dividing a plate's supported lines into runs between corners, each with a name."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from structkf._values import Array, IndexArray
from structkf.fem.elements.hct import cross
from structkf.fem.plate.edges import CORNER_ANGLE, is_blunt_corner
from structkf.fem.plate.planar import EDGES, PlanarMesh

# A few sensors cannot tell more edges apart, and each is one more unknown to fit.
MAX_RUNS = 8


@dataclass(frozen=True, eq=False)
class Run:
    """The ``sides`` of one supported stretch, or of several short ones, with their ``names``."""

    names: tuple[str, ...]
    sides: IndexArray

    @property
    def name(self) -> str:
        """What an engineer would call it."""
        first, *others = self.names
        if len(others) > 1:
            return f"{first} and {len(others)} other edges"
        return " and ".join(self.names)


def supported_runs(planar: PlanarMesh, sides: IndexArray, kinds: IndexArray) -> list[Run]:
    """The runs of ``sides``. Those whose ``kinds``, one for each side of the mesh, differ never
    share a run. The rim of a hole is one run, whatever its corners."""
    if not len(sides):
        return []
    holes = _holes(planar)
    ends = planar.sides[sides].ravel()
    order = np.argsort(ends, kind="stable")
    nodes, first, counts = np.unique(ends[order], return_index=True, return_counts=True)
    nodes, a, b = nodes[counts == 2], order[first[counts == 2]], order[first[counts == 2] + 1]

    away = (planar.tangents[sides, None] * [[1], [-1]]).reshape(-1, 2)
    turn, beside = np.zeros((2, len(planar.points)))
    turn[nodes] = np.arccos(np.clip(-(away[a] * away[b]).sum(axis=1), -1, 1))
    gentle = np.where(turn > CORNER_ANGLE, 0, turn)
    np.maximum.at(beside, planar.sides[sides], gentle[planar.sides[sides, ::-1]])
    corner = (turn > CORNER_ANGLE) | is_blunt_corner(turn, beside)

    one, other = sides[a // 2], sides[b // 2]
    joined = (kinds[one] == kinds[other]) & (~corner[nodes] | (holes[one] >= 0))
    labels = _components(a[joined] // 2, b[joined] // 2, len(sides))
    members = np.split(sides[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels)))
    runs = [Run((_name(planar, run, holes),), run) for run in members[:-1]]
    return _merged(planar, runs, kinds)


def _components(a: IndexArray, b: IndexArray, count: int) -> IndexArray:
    graph = coo_array((np.ones(len(a)), (a, b)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _holes(planar: PlanarMesh) -> IndexArray:
    """For each side, the number of the hole that it bounds, or -1. A hole's rim runs clockwise."""
    rim = np.flatnonzero(planar.on_boundary[planar.side_numbers])
    start, end = planar.directed_sides[rim].T
    loop = _components(start, end, len(planar.points))[start]
    points = planar.points - planar.points[0]
    areas = np.bincount(loop, cross(points[start], points[end]))
    holes = np.full(len(planar.sides), -1)
    holes[planar.side_numbers[rim]] = np.where(areas[loop] < 0, loop, -1)
    return holes


def _name(planar: PlanarMesh, sides: IndexArray, holes: IndexArray) -> str:
    def point(at: Array) -> str:
        digits = 4 - int(np.ceil(np.log10(planar.mesh.extent)))
        return "({:g}, {:g})".format(*(at.round(digits) + 0.0))

    for name in EDGES:
        if np.array_equal(planar.outermost(name), sides):
            return f"the {name} edge"
    nodes, counts = np.unique(planar.sides[sides], return_counts=True)
    noun = "edge" if planar.on_boundary[sides].all() else "line"
    lengths, middles = planar.lengths[sides], planar.points[planar.sides[sides]].mean(axis=1)
    centre = point(np.average(middles, axis=0, weights=lengths))
    if len(tips := sorted(planar.points[nodes[counts == 1]], key=tuple)) == 2:
        name = f"the {noun} from {point(tips[0])} to {point(tips[1])} m"
        # Two arcs can share both their ends.
        if lengths.sum() > 1.01 * np.linalg.norm(tips[1] - tips[0]):
            middle = np.linalg.norm(middles - middles.mean(axis=0), axis=1).argmin()
            name += f" through {point(middles[middle])} m"
        return name
    if holes[sides[0]] >= 0:
        return f"the rim of the hole at {centre} m"
    if noun == "edge" and planar.parts.max() == 0:
        return "the outer edge"
    return f"the {noun} around {centre} m"


def _merged(planar: PlanarMesh, runs: list[Run], kinds: IndexArray) -> list[Run]:
    """The runs, longest first, after the shortest have joined the next shortest of their kind."""

    def length(run: Run) -> float:
        # Rounded, so that round-off does not decide the order of equal edges.
        return round(float(planar.lengths[run.sides].sum() / planar.mesh.extent), 9)

    runs = sorted(runs, key=length, reverse=True)
    while len(runs) > MAX_RUNS:
        shortest: dict[int, Run] = {}
        for run in reversed(runs):
            if (shorter := shortest.setdefault(kinds[run.sides[0]], run)) is not run:
                break
        else:
            break
        both = Run(run.names + shorter.names, np.concatenate([run.sides, shorter.sides]))
        others = (other for other in runs if other not in (run, shorter))
        runs = sorted([*others, both], key=length, reverse=True)
    return runs
