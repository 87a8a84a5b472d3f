"""Tell the nodes that have no rows in the matrices apart: supports, dependents, and the rest."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from structkf._values import IndexArray, Mask
from structkf.diagnostics import warn
from structkf.fem.imported.dependents import Dependents
from structkf.fem.imported.dofs import DofMap
from structkf.fem.imported.labels import find_labels, node_labels
from structkf.io.decks.constraints import Constraints
from structkf.io.matrices.nodes import without_condensed_nodes
from structkf.io.matrices.recovery import recover
from structkf.io.meshes.builder import Geometry

# A row whose entries cancel to this share under a rigid shift is not tied to a support. It allows
# for matrices printed with six digits.
_BALANCED = 1e-5


def with_dependents(
    dofs: IndexArray,
    fixed: IndexArray,
    empty: IndexArray,
    stiffness: csr_array,
    constraints: Constraints,
    *,
    calculix: bool,
) -> tuple[IndexArray, Geometry, Dependents | None]:
    """The DOFs, the part of the mesh that they move, and the DOFs that depend on them.

    The matrices also had the DOFs ``fixed`` and ``empty``, which are taken out.
    """
    geometry, labels = constraints.geometry, node_labels(constraints.geometry.mesh)
    found = recover(dofs, fixed, constraints, calculix=calculix)

    def named(keys: IndexArray) -> IndexArray:
        return np.column_stack([labels[keys // 6], keys % 6 + 1])

    dofs = np.where(found.internal[:, None], [-1, 0], dofs)
    known = np.vstack([dofs, named(found.keys)])
    geometry = replace(geometry, axes=None) if calculix else geometry
    geometry, reduced = without_condensed_nodes(geometry, np.vstack([known, fixed, empty]))
    by_cause = defaultdict(list)
    for key, cause in found.unknown.items():
        by_cause[cause].append(key)
    unknown = {cause: named(np.array(keys)) for cause, keys in by_cause.items()}
    kept = node_labels(geometry.mesh)
    unknown = {cause: pairs[np.isin(pairs[:, 0], kept)] for cause, pairs in unknown.items()}
    if not reduced:
        declared = labels[constraints.held.any(axis=1)]
        zeroed = labels[list({equation.nodes[0] for equation in constraints.equations})]
        explained = [
            known[:, 0],
            fixed[:, 0],
            declared,
            zeroed,
            *(pairs[:, 0] for pairs in unknown.values()),
        ]
        suspects = ~np.isin(kept, np.concatenate(explained))
        loose = kept[_ungrounded(suspects, dofs, stiffness, geometry)]
        kinds = np.unique(np.abs(dofs[dofs[:, 1] != 0, 1]))
        pairs = np.column_stack([loose.repeat(len(kinds)), np.tile(kinds, len(loose))])
        unknown["a tie, a rigid link or a condensation"] = pairs
    unknown = {cause: pairs for cause, pairs in unknown.items() if len(pairs)}
    if unknown:
        nodes = np.unique(np.concatenate([pairs[:, 0] for pairs in unknown.values()]))
        warn(
            "dependent-nodes-unknown",
            f"The matrices do not give the motion of {len(nodes)} nodes that are not held, such as "
            f"{next(iter(unknown.values()))[0, 0]} ({next(iter(unknown))}). Sensors and forces in "
            "their cells are refused, and maps show no motion there.",
        )
    if not (unknown or found.keys.size):
        return dofs, geometry, None
    return dofs, geometry, Dependents(named(found.keys), found.rows, unknown)


def _ungrounded(suspects: Mask, dofs: IndexArray, K: csr_array, geometry: Geometry) -> Mask:
    """Those that cannot be supports, since no neighbour feels a force when all DOFs shift alike.

    That is asked of each node, and of each connected group, which also reaches the group's inside.
    """
    from scipy.sparse.csgraph import connected_components

    mesh, labels = geometry.mesh, node_labels(geometry.mesh)
    if not suspects.any() or not mesh.cells:
        return np.zeros_like(suspects)
    shifts = DofMap(dofs, labels, geometry.axes).rigid_shifts
    reactions = np.linalg.norm(K @ shifts, axis=1)
    pulled = reactions > _BALANCED * np.linalg.norm(abs(K) @ np.abs(shifts), axis=1)
    nodes = find_labels(labels, dofs[:, 0])
    live, grounded = (np.isin(np.arange(len(labels)), part) for part in (nodes, nodes[pulled]))
    neighbours = csr_array((len(labels),) * 2)
    for cells in mesh.cells.values():
        cells = cells[suspects[cells].any(axis=1)]
        index = np.arange(len(cells)).repeat(cells.shape[1]), cells.ravel()
        members = csr_array((np.ones(cells.size), index), (len(cells), len(labels)))
        neighbours += members.T @ members
    among = diags_array(suspects.astype(float))
    groups = connected_components(among @ neighbours @ among, directed=False)[1]
    beside_live, beside_grounded = neighbours @ live, neighbours @ grounded
    in_group = [np.bincount(groups, counts)[groups] for counts in (beside_live, beside_grounded)]
    alone = (beside_live > 0) & (beside_grounded == 0)
    return suspects & (alone | ((in_group[0] > 0) & (in_group[1] == 0)))
