"""Which nodes the rows of a matrix belong to, and which of them are held."""

from collections.abc import Sequence

import numpy as np

from structkf._values import IndexArray, Mask
from structkf.diagnostics import warn
from structkf.errors import InputError, suggest
from structkf.fem.imported.dofs import group_nodes
from structkf.fem.imported.labels import COMPONENTS, node_labels, parse_label
from structkf.fem.mesh import Mesh
from structkf.io.meshes.builder import Geometry


def held_dofs(table: IndexArray, fixed: Sequence[str | int], geometry: Geometry | None) -> Mask:
    """The DOFs that mesh groups, node numbers and labels stand for."""
    mesh = geometry.mesh if geometry else None
    groups = {**mesh.node_groups, **mesh.cell_groups} if mesh else {}
    held = np.zeros(len(table), dtype=bool)
    for name in map(str, [fixed] if isinstance(fixed, str | int) else fixed):
        found = np.zeros_like(held)
        if mesh and name in groups:
            found = np.isin(table[:, 0], node_labels(mesh)[group_nodes(mesh, name)])
        elif label := parse_label(name):
            found = (table[:, 0] == label[0]) & (label[1] is None or abs(table[:, 1]) == label[1])
        if not found.any():
            raise InputError(
                f'"{name}" cannot be fixed, since it names no DOF of the model. Give a label, a '
                f"node's number or a mesh group. {suggest(name, groups) if groups else ''}".strip()
            )
        held |= found
    return held


def assumed_dofs(size: int, geometry: Geometry | None) -> IndexArray:
    """The DOFs of matrices that come with no map."""
    if geometry is None:
        return np.column_stack([np.arange(1, size + 1), np.full(size, 3)])
    mesh, labels = geometry.mesh, node_labels(geometry.mesh)
    for nodes in (labels, labels[_in_cells(mesh)]):
        if nodes.size and size in (3 * nodes.size, 6 * nodes.size):
            each = size // nodes.size
            listed = ", ".join(COMPONENTS[:each])
            warn(
                "dofs-assumed",
                f"There is no DOF map, so the rows are taken as {listed} of each node in turn.",
            )
            return np.column_stack([np.sort(nodes).repeat(each), np.arange(size) % each + 1])
    raise InputError(
        f"The matrices have {size} rows, which is not 3 or 6 for each of the mesh's {labels.size} "
        "nodes. Give dofs, the node and component of each row."
    )


def with_added_nodes_internal(table: IndexArray, mesh: Mesh) -> IndexArray:
    """CalculiX numbers nodes of its own after the deck's: for the incompatible modes of a brick,
    and for the rotations of shells, beams and rigid bodies. They have no place in the mesh."""
    return np.where(table[:, :1] > node_labels(mesh).max(), [-1, 0], table)


def _in_cells(mesh: Mesh) -> IndexArray:
    return np.unique(np.concatenate([np.empty(0, np.int64), *map(np.ravel, mesh.cells.values())]))


def without_condensed_nodes(geometry: Geometry, table: IndexArray) -> tuple[Geometry, bool]:
    """A node with no DOFs is a support, unless most are such, as in a reduced model. A node in no
    cell and with no DOFs is nothing. The flag says whether the model is a reduced one."""
    kept = np.isin(node_labels(geometry.mesh), table[:, 0])
    used = _in_cells(geometry.mesh)
    if not kept.any():
        return geometry, False
    if reduced := bool(used.size and kept[used].mean() < 0.5):
        warn(
            "dofs-assumed",
            f"Only {kept.sum()} of the mesh's {kept.size} nodes have DOFs, so the model is taken "
            "for a reduced one. Sensors and forces can sit only on those nodes and their cells.",
        )
    else:
        kept[used] = True
    return geometry.restricted(kept), reduced
