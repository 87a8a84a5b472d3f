"""A plate's supported lines made free to turn, and the springs that would restrain them again."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array
from structkf.fem.plate.edge_springs import rotation_root
from structkf.fem.plate.edges import edge_groups
from structkf.fem.plate.planar import PlanarMesh
from structkf.fem.plate.runs import supported_runs
from structkf.fem.supports import (
    Condition,
    ElasticSupport,
    Restraint,
    bears,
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
    drawn, kept = np.zeros((2, len(planar.sides)))
    freed, stated = np.zeros((2, len(planar.sides)), dtype=bool)
    for nodes, sides, condition in edge_groups(planar, edges):
        if bears(condition) and planar.is_line(nodes, sides):
            drawn[sides] = np.maximum(drawn[sides], rotational_stiffness(condition))
            freed[sides] = True
            stated[sides] |= isinstance(condition, ElasticSupport)
        else:
            kept[sides] = np.maximum(kept[sides], rotational_stiffness(condition))
    sides = np.flatnonzero(freed & np.isfinite(kept))
    drawn[sides] = np.maximum(drawn[sides] - kept[sides], 0)
    stated &= np.isfinite(drawn)
    kinds = 2 * np.unique(drawn, return_inverse=True)[1] + stated

    cells = np.empty(len(planar.sides), dtype=np.int64)
    cells[planar.side_numbers] = planar.owners
    longest_side = np.ptp(planar.points, axis=0).max()
    restraints = []
    for run in supported_runs(planar, sides, kinds):
        c, s = planar.normals[run.sides].T
        across = np.column_stack([c * c, s * s, 2 * c * s])
        D = np.einsum("ni,nij,nj->n", across, rigidity[cells[run.sides]], across)
        unit = float(np.average(D, weights=planar.lengths[run.sides]) / longest_side)
        G = rotation_root(planar, run.sides, unit) @ freedom
        k, given = float(drawn[run.sides[0]]), bool(stated[run.sides[0]])
        restraints.append(Restraint(run.name, "support", csr_array(G.T @ G), k / unit, unit, given))
    return restraints
