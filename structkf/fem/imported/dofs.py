"""From numbered DOFs to the global motion of each node."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from structkf._values import Array, IndexArray, Mask
from structkf.errors import InputError
from structkf.fem.imported.cells import corner_cells
from structkf.fem.imported.labels import find_labels, node_labels
from structkf.fem.mesh import Mesh


class DofMap:
    """``translations[k]`` and ``rotations[k]`` are the (nodes, dofs) rows along global axis k.

    DOFs of one name are averaged, since CalculiX names both faces of a shell by the node between
    them. Those of a negative node or of component 0 are internal, and move no node. The last
    ``dependent`` DOFs are those that a constraint eliminated.
    """

    def __init__(
        self, dofs: IndexArray, labels: IndexArray, axes: Array | None, dependent: int = 0
    ) -> None:
        count = len(labels)
        self.axes = np.broadcast_to(np.eye(3), (count, 3, 3)) if axes is None else axes
        if self.axes.shape != (count, 3, 3):
            raise InputError(f"The nodes' axes must be ({count}, 3, 3), not {self.axes.shape}.")
        physical = np.flatnonzero((dofs[:, 0] >= 0) & (dofs[:, 1] != 0))
        nodes, components = find_labels(labels, dofs[physical, 0]), np.abs(dofs[physical, 1]) - 1
        if (absent := np.unique(dofs[physical[nodes < 0], 0])).size:
            raise InputError(
                f"The mesh lacks {absent.size} of the nodes that have DOFs, such as {absent[0]}. "
                "Are both from the same model?"
            )
        copies = np.bincount(6 * nodes + components, minlength=6 * count).reshape(count, 6)
        # A support that ties a shell's faces together leaves fewer copies of the component.
        held = copies[nodes, components] < copies.max(axis=1)[nodes]
        held &= physical < len(dofs) - dependent
        weights = ~held * np.sign(dofs[physical, 1]) / copies[nodes, components]
        vectors = weights[:, None] * self.axes[nodes, components % 3]

        def rows(chosen: Mask) -> list[csr_array]:
            index = nodes[chosen], physical[chosen]
            return [csr_array((v[chosen], index), shape=(count, len(dofs))) for v in vectors.T]

        self.translations, self.rotations = rows(components < 3), rows(components >= 3)
        # Each DOF's value, (dofs, 3), when all move by a unit along a global axis.
        self.rigid_shifts = np.zeros((len(dofs), 3))
        self.rigid_shifts[physical] = (
            vectors * (copies[nodes, components] * (components < 3))[:, None]
        )
        self.turns = bool((components >= 3).any())
        self.moving_axes: Mask = (np.abs(vectors[components < 3]) > 1e-9).any(axis=0)
        self._present = copies[:, :3] > 0

    @cached_property
    def only_axes(self) -> Array | None:
        """Each node's one direction of translation, (nodes, 3), unless some node has more."""
        if self._present.sum(axis=1).max() != 1:
            return None
        usual = self._present.sum(axis=0).argmax()
        own = np.where(self._present.any(axis=1), self._present.argmax(axis=1), usual)
        return self.axes[np.arange(len(own)), own]


def along_rows(vectors: Array, weights: csr_array, nodal: list[csr_array]) -> csr_array:
    """The components along (n, 3) ``vectors`` of (n, nodes) ``weights`` of the nodes' motion."""
    x, y, z = (diags_array(v) @ weights @ rows for v, rows in zip(vectors.T, nodal, strict=True))
    return csr_array(x + y + z)


def group_nodes(mesh: Mesh, name: str) -> Mask:
    """The nodes of a group of nodes or of cells."""
    members = np.zeros(len(mesh.points), dtype=bool)
    members[mesh.node_groups.get(name, [])] = True
    for kind, cells in mesh.cell_groups.get(name, {}).items():
        members[mesh.cells[kind][cells]] = True
    return members


def restricted(mesh: Mesh, kept: Mask) -> Mesh:
    """The ``kept`` nodes, with the cells that they complete, at first order if need be."""
    index = np.where(kept, np.cumsum(kept) - 1, -1)
    cells: dict[str, IndexArray] = {}
    moved: dict[str, tuple[str, IndexArray]] = {}
    for kind, nodes in mesh.cells.items():
        name, corners = corner_cells(kind, nodes)
        if kept[corners].all(axis=1).sum() == kept[nodes].all(axis=1).sum():
            name, corners = kind, nodes
        if (whole := kept[corners].all(axis=1)).any():
            earlier = cells.get(name, corners[:0])
            cells[name] = np.vstack([earlier, index[corners[whole]]])
            moved[kind] = name, np.where(whole, len(earlier) + np.cumsum(whole) - 1, -1)
    cell_groups: dict[str, dict[str, IndexArray]] = {}
    for group, kinds in mesh.cell_groups.items():
        for kind in [kind for kind in kinds if kind in moved]:
            name, members = moved[kind][0], moved[kind][1][kinds[kind]]
            earlier = cell_groups.setdefault(group, {}).get(name, members[:0])
            cell_groups[group][name] = np.concatenate([earlier, members[members >= 0]])
    return Mesh(
        mesh.points[kept],
        cells,
        node_groups={name: index[nodes[kept[nodes]]] for name, nodes in mesh.node_groups.items()},
        cell_groups=cell_groups,
        labels=node_labels(mesh)[kept],
    )
