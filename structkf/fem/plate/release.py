"""A plate's supported lines made free to turn, and the springs that would restrain them again."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array, IndexArray, Mask
from structkf.fem.plate.edge_springs import rotation_root
from structkf.fem.plate.edges import edge_groups
from structkf.fem.plate.planar import EDGES, PlanarMesh
from structkf.fem.plate.runs import Run, supported_runs
from structkf.fem.supports import (
    Condition,
    ElasticSupport,
    Restraint,
    bearing_stiffness,
    bears,
    elastic,
    hinged,
    rotational_stiffness,
)


def hinged_edges(
    planar: PlanarMesh, edges: Condition | Mapping[str, Condition]
) -> Condition | dict[str, Condition]:
    """``edges`` with every line that bears made free to turn."""
    if not isinstance(edges, Mapping):
        return hinged(edges)
    return {
        name: hinged(condition) if planar.is_line(*planar.group(name)) else condition
        for name, condition in edges.items()
    }


def edge_restraints(
    planar: PlanarMesh,
    edges: Condition | Mapping[str, Condition],
    rigidity: Array,
    freedom: csr_array,
) -> list[Restraint]:
    """What ``hinged_edges`` took away, run by run, over the DOFs that ``freedom`` leaves."""
    lines, restraints = _Lines.of(planar, edges), []
    for run, unit in zip(lines.runs, _units(planar, lines.runs, rigidity), strict=True):
        G = rotation_root(planar, run.sides, unit) @ freedom
        k, given = float(lines.drawn[run.sides[0]]), bool(lines.stated[run.sides[0]])
        restraints.append(Restraint(run.name, "support", csr_array(G.T @ G), k / unit, unit, given))
    return restraints


def restrained_edges(
    planar: PlanarMesh, edges: Condition | Mapping[str, Condition], rigidity: Array, values: Array
) -> tuple[PlanarMesh, Condition | dict[str, Condition]]:
    """The edges with these values of ``edge_restraints``, and a mesh that names each run."""
    lines, hinges = _Lines.of(planar, edges), hinged_edges(planar, edges)
    stiffnesses = zip(lines.runs, values, _units(planar, lines.runs, rigidity), strict=True)
    if not lines.runs:
        return planar, hinges
    in_runs = np.concatenate([run.sides for run in lines.runs])
    table = {}
    for name, condition in hinges.items() if isinstance(hinges, dict) else ():
        nodes, sides = planar.group(name)
        if not (planar.is_line(nodes, sides) and np.isin(sides, in_runs).all()):
            table[name] = condition
    groups, named = {}, {*planar.mesh.node_groups, *planar.mesh.cell_groups}
    for run, value, unit in stiffnesses:
        for name, sides in _named_parts(planar, run, lines):
            nodes = np.unique(planar.sides[sides])
            while name in table or (
                name in named and not np.array_equal(planar.mesh.node_groups.get(name, ()), nodes)
            ):
                name += "'"
            if name not in EDGES:
                groups[name] = nodes
            table[name] = elastic(value * unit + lines.kept[sides[0]], lines.bearing[sides[0]])
    return planar.with_groups(groups), table


@dataclass(frozen=True, eq=False)
class _Lines:
    """The ``runs`` that bear, and for each side of the mesh its stiffness: against deflection
    (``bearing``), against rotation as ``drawn``, and that which other supports have ``kept``."""

    runs: list[Run]
    bearing: Array
    drawn: Array
    kept: Array
    stated: Mask

    @classmethod
    def of(cls, planar: PlanarMesh, edges: Condition | Mapping[str, Condition]) -> "_Lines":
        bearing, drawn, kept = np.zeros((3, len(planar.sides)))
        stated = np.zeros(len(planar.sides), dtype=bool)
        for nodes, sides, condition in edge_groups(planar, edges):
            if bears(condition) and planar.is_line(nodes, sides):
                bearing[sides] = np.maximum(bearing[sides], bearing_stiffness(condition))
                drawn[sides] = np.maximum(drawn[sides], rotational_stiffness(condition))
                stated[sides] |= isinstance(condition, ElasticSupport)
            else:
                kept[sides] = np.maximum(kept[sides], rotational_stiffness(condition))
        sides = np.flatnonzero((bearing > 0) & np.isfinite(kept))
        drawn[sides] = np.maximum(drawn[sides] - kept[sides], 0)
        stated &= np.isfinite(drawn)
        kinds = 2 * np.unique(drawn, return_inverse=True)[1] + stated
        return cls(supported_runs(planar, sides, kinds), bearing, drawn, kept, stated)


def _units(planar: PlanarMesh, runs: list[Run], rigidity: Array) -> Iterator[float]:
    """``D / a`` of each run, for the rigidity across it and the plate's longest side."""
    cells = np.empty(len(planar.sides), dtype=np.int64)
    cells[planar.side_numbers] = planar.owners
    longest_side = np.ptp(planar.points, axis=0).max()
    for run in runs:
        c, s = planar.normals[run.sides].T
        across = np.column_stack([c * c, s * s, 2 * c * s])
        D = np.einsum("ni,nij,nj->n", across, rigidity[cells[run.sides]], across)
        yield float(np.average(D, weights=planar.lengths[run.sides]) / longest_side)


def _named_parts(planar: PlanarMesh, run: Run, lines: _Lines) -> list[tuple[str, IndexArray]]:
    """The whole run, or each side by itself where one group and one support cannot describe it.

    A group lists nodes, so it would also take in a side that joins two of the run's ends.
    """
    sides, nodes = np.sort(run.sides), np.unique(planar.sides[run.sides])
    even = all((k[sides] == k[sides[0]]).all() for k in (lines.bearing, lines.kept))
    if even and np.array_equal(planar.sides_between(nodes), sides) and planar.is_line(nodes, sides):
        edge = [name for name in EDGES if np.array_equal(planar.outermost(name), sides)]
        return [(edge[0] if edge else run.name, sides)]
    return [(f"{run.name}, side {i}", side) for i, side in enumerate(sides[:, None], start=1)]
