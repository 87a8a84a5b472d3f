"""From nodes and elements under their own numbers to a mesh."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, IndexArray, Mask
from structkf.diagnostics import warn
from structkf.fem.imported.dofs import restricted
from structkf.fem.imported.labels import find_labels
from structkf.fem.mesh import Mesh
from structkf.io._reading import FormatError, require_within
from structkf.io.meshes.frames import Frame


@dataclass(frozen=True, eq=False)
class Geometry:
    """A mesh as its file has it.

    The rows of ``axes`` (nodes, 3, 3) are each node's directions of displacement, where they are
    not the global ones. ``length`` is the file's unit in metres, where it names one.
    ``numbers`` are the file's own for the cells of each kind, where they are known.
    """

    mesh: Mesh
    axes: Array | None = None
    length: float | None = None
    numbers: Mapping[str, IndexArray] = field(default_factory=dict)

    def in_metres(self, length: float | None) -> "Geometry":
        """Scaled from a unit of ``length`` metres, by default the file's own."""
        if length and self.length and not np.isclose(length, self.length, rtol=1e-4, atol=0):
            warn(
                "unit-conflict",
                f"The mesh's file has a unit of {self.length:g} m, but {length:g} m was asked for.",
            )
        points = self.mesh.points * (length or self.length or 1.0)
        return replace(self, mesh=replace(self.mesh, points=points), length=self.length and 1.0)

    def restricted(self, kept: Mask) -> "Geometry":
        """Only the ``kept`` nodes, and the cells that they complete."""
        if kept.all():
            return self
        axes = None if self.axes is None else self.axes[kept]
        return Geometry(restricted(self.mesh, kept), axes, self.length)


class MeshBuilder:
    """Collects what a reader finds, in any order. Groups and frames list nodes by number."""

    def __init__(self) -> None:
        self.labels: list[IndexArray] = []
        self.points: list[Array] = []
        self.elements: dict[str, list[tuple[IndexArray, IndexArray]]] = defaultdict(list)
        self.node_groups: dict[str, list[int]] = defaultdict(list)
        self.cell_groups: dict[str, list[int]] = defaultdict(list)
        self.frames: list[tuple[Frame, ArrayLike]] = []
        self.skipped: Counter[str] = Counter()
        self._single: dict[str, list[Sequence[int]]] = defaultdict(list)

    def add_nodes(self, labels: ArrayLike, points: ArrayLike) -> None:
        """Add (n,) node numbers and their (n, 3) global coordinates."""
        self.labels.append(np.asarray(labels, dtype=np.int64))
        self.points.append(np.asarray(points, dtype=float).reshape(-1, 3))

    def add_cells(self, kind: str, numbers: ArrayLike, nodes: ArrayLike) -> None:
        """Add (n,) element numbers and their (n, k) node numbers in meshio's order."""
        self.elements[kind].append((np.asarray(numbers, np.int64), np.asarray(nodes, np.int64)))

    def add_cell(self, kind: str, number: int, nodes: Sequence[int]) -> None:
        """Add one element."""
        self._single[kind].append([number, *nodes])

    def build(self, length: float | None = None) -> Geometry:
        """The mesh, with its nodes in the file's order."""
        for kind, rows in self._single.items():
            table = np.array(rows)
            self.add_cells(kind, table[:, 0], table[:, 1:])
        labels, points = self._nodes()
        numbers, cells = {}, {}
        for kind, blocks in self.elements.items():
            numbers[kind], nodes = (np.concatenate(part) for part in zip(*blocks, strict=True))
            cells[kind] = find_labels(labels, nodes)
            if (absent := np.argwhere(cells[kind] < 0)).size:
                raise FormatError(
                    f"element {numbers[kind][absent[0, 0]]} names node {nodes[*absent[0]]}, which "
                    "is not defined. Is the file complete?"
                )
        require_within(sum(map(len, cells.values())), "cells")
        if self.skipped:
            listed = ", ".join(f"{count} {name}" for name, count in self.skipped.items())
            warn(
                "content-skipped", f"Elements of no known shape are left out of the mesh: {listed}."
            )
        node_groups = _members(labels, self.node_groups)
        cell_groups: dict[str, dict[str, IndexArray]] = defaultdict(dict)
        for kind in cells:
            for name, members in _members(numbers[kind], self.cell_groups).items():
                cell_groups[name][kind] = members
        mesh = Mesh(
            points, cells, node_groups=node_groups, cell_groups=dict(cell_groups), labels=labels
        )
        return Geometry(mesh, self._axes(labels, points), length, numbers)

    def _nodes(self) -> tuple[IndexArray, Array]:
        if not sum(map(len, self.labels)):
            raise FormatError("it defines no nodes.")
        labels, points = np.concatenate(self.labels), np.concatenate(self.points)
        require_within(len(labels), "nodes")
        if (wrong := ~np.isfinite(points).all(axis=1)).any():
            raise FormatError(f"a coordinate of node {labels[wrong][0]} is not a finite number.")
        _, first, same = np.unique(labels, return_index=True, return_inverse=True)
        if (wrong := (points != points[first[same]]).any(axis=1)).any():
            raise FormatError(f"node {labels[wrong][0]} is defined twice, at different points.")
        first.sort()
        return labels[first], points[first]

    def _axes(self, labels: IndexArray, points: Array) -> Array | None:
        if not self.frames:
            return None
        axes = np.tile(np.eye(3), (len(labels), 1, 1))
        order = np.argsort(labels)
        for frame, members in self.frames:
            nodes = find_labels(labels, members, order)
            nodes = nodes[nodes >= 0]
            axes[nodes] = frame.axes_at(points[nodes])
        return None if (axes == np.eye(3)).all() else axes


def _members(numbers: IndexArray, groups: dict[str, list[int]]) -> dict[str, IndexArray]:
    """Each group as indices into ``numbers``. A range in a file may cover unused numbers."""
    order = np.argsort(numbers)
    found = {name: np.unique(find_labels(numbers, group, order)) for name, group in groups.items()}
    return {name: index[index >= 0] for name, index in found.items() if (index >= 0).any()}
