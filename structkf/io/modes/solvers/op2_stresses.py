"""Nastran's element stresses and strains, as tensors at the nodes along the basic axes."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from structkf._values import Array, IndexArray
from structkf.fem.imported.interpolation import NodalSpace
from structkf.fem.imported.labels import find_labels, node_labels
from structkf.fem.imported.nearest_point import node_dimensions
from structkf.fem.imported.surface import unit
from structkf.io.decks.properties import Properties
from structkf.io.meshes.builder import Geometry
from structkf.io.modes.solvers.op2_tables import Words
from structkf.io.modes.solvers.tensors import completed

# By Nastran's number of the element type: a solid's corners, and a shell's kind.
_SOLIDS = {39: 4, 255: 5, 68: 6, 67: 8}
_SHELLS = {33: "quad", 144: "quad", 74: "triangle"}
_SOLID_POINT = 21  # words, of which these are the tensor
_SOLID_TENSOR = [1, 9, 15, 2, 10, 16]
_SHELL_POINT = 17  # words: a number, and for two fibres z, xx, yy, xy and four more
_STRAIN, _AT_FIBRES = 2, 4  # bits of the stress code


@dataclass(frozen=True, eq=False)
class _Solids:
    """The sums of the tensors at these nodes, and how many went into each."""

    labels: IndexArray
    sums: np.ndarray
    counts: IndexArray


@dataclass(frozen=True, eq=False)
class _Shells:
    """``fibres`` is (elements, corners or 1, 2, 4): z, xx, yy and xy along each element's axes.
    With ``curvature`` the two are the mid-surface's strain and its curvature."""

    kind: str
    numbers: IndexArray
    fibres: Array
    curvature: bool


class ElementResults:
    """Collects the records of solids in basic axes, of ``CQUAD4`` and of ``CTRIA3``."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, object], list[_Solids | _Shells]] = defaultdict(list)

    def add(self, mode: object, header: IndexArray, data: Words) -> None:
        """Keep one record of a mode, if it is of a kind that is read."""
        kind, width, code = header[[2, 9, 10]].tolist()
        quantity, shear = ("strain", 0.5) if code & _STRAIN else ("stress", 1.0)
        if not width or len(data) % width:
            return
        integers, reals = data.integers.reshape(-1, width), data.reals.reshape(-1, width)
        if kind in _SOLIDS and width == 4 + _SOLID_POINT * (1 + _SOLIDS[kind]):
            basic, corners = integers[:, 1] == 0, slice(4 + _SOLID_POINT, None)
            labels = integers[basic, corners][:, ::_SOLID_POINT].ravel()
            values = reals[basic, corners].reshape(-1, _SOLID_POINT)[:, _SOLID_TENSOR]
            labels, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
            sums = np.zeros((len(labels), 6), np.float32)
            np.add.at(sums, index, values * np.repeat([1, shear], 3))
            self._found[quantity, mode].append(_Solids(labels, sums, counts))
        elif kind in _SHELLS and width in (_SHELL_POINT, 2 + 5 * _SHELL_POINT):
            points = reals if width == _SHELL_POINT else reals[:, 2 + _SHELL_POINT :]
            fibres = points.reshape(len(reals), -1, _SHELL_POINT)[:, :, 1:]
            fibres = fibres.reshape(len(reals), -1, 2, 8)[..., :4] * [1, 1, 1, shear]
            curvature = bool(code & _STRAIN and not code & _AT_FIBRES)
            self._found[quantity, mode].append(
                _Shells(_SHELLS[kind], integers[:, 0] // 10, fibres.astype(np.float32), curvature)
            )

    def tensors(
        self, modes: list[object], geometry: Geometry, properties: Properties
    ) -> dict[str, Array]:
        """The mean of the elements at each node, (nodes, 6, modes), on a shell's upper surface."""
        space, labels = NodalSpace(geometry.mesh), node_labels(geometry.mesh)
        dimensions, order = node_dimensions(space.blocks, len(labels)), np.argsort(labels)
        shells, found = _ShellAxes(geometry, properties, space), dict[str, np.ndarray]()
        for quantity in ("strain", "stress"):
            if not all((quantity, mode) in self._found for mode in modes):
                continue
            found[quantity] = np.empty((len(labels), 6, len(modes)), np.float32)
            for k, mode in enumerate(modes):
                sums, counts = np.zeros((len(labels), 6)), np.zeros(len(labels))
                for part in self._found[quantity, mode]:
                    if isinstance(part, _Solids):
                        nodes, values = find_labels(labels, part.labels, order), part.sums
                        shares, own = part.counts, (nodes >= 0) & (dimensions[nodes] == 3)
                    else:
                        nodes, values = shells.upper(part)
                        shares, own = np.ones_like(nodes), dimensions[nodes] == 2
                    np.add.at(sums, nodes[own], values[own])
                    np.add.at(counts, nodes[own], shares[own])
                found[quantity][:, :, k] = sums / np.where(counts, counts, np.nan)[:, None]
        return completed(found, geometry.mesh)


class _ShellAxes:
    """Each shell's x and y axes, and the sign of its own normal against that of the surface."""

    def __init__(self, geometry: Geometry, properties: Properties, space: NodalSpace) -> None:
        self.geometry, self.thickness, self.axes = geometry, properties.thickness, {}
        for kind in set(_SHELLS.values()) & set(geometry.numbers):
            corners = geometry.mesh.points[geometry.mesh.cells[kind]]
            a, b, c, *more = corners.transpose(1, 0, 2)
            if more:  # a quadrilateral's x axis halves the angle between its diagonals
                x, z = unit(unit(c - a) + unit(b - more[0])), np.cross(c - a, more[0] - b)
            else:
                x, z = unit(b - a), np.cross(b - a, c - a)
            side = np.where((space.normals(corners.mean(axis=1)) * z).sum(axis=1) < 0, -1.0, 1.0)
            self.axes[kind] = np.stack([x, np.cross(unit(z), x)], axis=1), side

    def upper(self, part: _Shells) -> tuple[IndexArray, Array]:
        """Every corner's node, and its tensor on the upper surface."""
        if part.kind not in self.axes:
            return np.empty(0, np.int64), np.empty((0, 6))
        cells = find_labels(self.geometry.numbers[part.kind], part.numbers)
        cells, fibres = cells[cells >= 0], part.fibres[cells >= 0]
        axes, side = (values[cells] for values in self.axes[part.kind])
        first, second = fibres[:, :, 0], fibres[:, :, 1]
        if part.curvature:
            plane = first - (side * self.thickness[part.kind][cells] / 2)[:, None, None] * second
        else:
            higher = side[:, None] * (second[..., 0] - first[..., 0]) > 0
            plane = np.where(higher[..., None], second, first)
        local = plane[..., [[1, 3], [3, 2]]]
        tensors = axes.transpose(0, 2, 1)[:, None] @ local @ axes[:, None]
        nodes = self.geometry.mesh.cells[part.kind][cells]
        values = tensors[..., [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
        return nodes.ravel(), np.broadcast_to(values, (*nodes.shape, 6)).reshape(-1, 6)
