"""gmsh's formats 2 and 4.1, as text or binary.

meshio drops the node numbers, fails where only some entities are in a physical group, and repeats
a format 2 element that is in several, which would double its mass and stiffness.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from structkf._values import Array, IndexArray
from structkf.io._reading import FormatError, numbers, read_text, require_within, whole
from structkf.io.meshes.builder import Geometry, MeshBuilder

_HEXAHEDRON = (*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15)
# gmsh's element type: meshio's name, the dimension, and the nodes in meshio's order.
_TYPES = {
    15: ("vertex", 0, range(1)),
    1: ("line", 1, range(2)),
    8: ("line3", 1, range(3)),
    2: ("triangle", 2, range(3)),
    9: ("triangle6", 2, range(6)),
    3: ("quad", 2, range(4)),
    16: ("quad8", 2, range(8)),
    10: ("quad9", 2, range(9)),
    4: ("tetra", 3, range(4)),
    11: ("tetra10", 3, (*range(8), 9, 8)),
    5: ("hexahedron", 3, range(8)),
    17: ("hexahedron20", 3, _HEXAHEDRON),
    12: ("hexahedron27", 3, (*_HEXAHEDRON, 22, 23, 21, 24, 20, 25, 26)),
    6: ("wedge", 3, range(6)),
    18: ("wedge15", 3, (*range(7), 9, 7, 12, 14, 13, 8, 10, 11)),
    7: ("pyramid", 3, range(5)),
    19: ("pyramid13", 3, (*range(6), 8, 10, 6, 7, 9, 11, 12)),
}
_TYPES |= {13: _TYPES[18], 14: _TYPES[19]}
_FACE_CENTRES = {13: 3, 14: 1}
"""The complete prism and pyramid end in nodes on their square faces, which no cell needs."""
_Groups = dict[tuple[int, int], list[int]]  # (dimension, physical tag): element numbers


class _Section:
    """The numbers of one section, taken in turn."""

    def __init__(self, data: bytes, name: str, types: dict[str, str] | None) -> None:
        start = re.search(rb"\$%b[ \t\r]*\n" % name.encode(), data)
        end = data.find(b"$End" + name.encode(), start.end()) if start else -1
        if start is None or end < 0:
            raise FormatError(f"its ${name} section is missing or cut short.")
        self.name, self.types, self.position = name, types, 0
        self.raw = data[start.end() : end]
        self.values = np.empty(0) if types else numbers(self.raw.decode("latin-1"))

    def take(self, count: int, kind: str) -> Array:
        """The next numbers, of the C type ``int``, ``size`` or ``double``."""
        width = np.dtype(self.types[kind]).itemsize if self.types else 1
        start, self.position = self.position, self.position + count * width
        if count < 0 or self.position > len(self.raw if self.types else self.values):
            raise FormatError(f"its ${self.name} section holds less than it claims.")
        if self.types:
            return np.frombuffer(self.raw, self.types[kind], count, start)
        return self.values[start : self.position]

    def integers(self, count: int, kind: str = "size") -> IndexArray:
        return whole(self.take(count, kind), f"the tags in ${self.name}")

    def counted(self) -> list[int]:
        return self.integers(int(self.integers(1)[0]), "int").tolist()

    def text_count(self) -> int:
        """The count that opens a section of format 2, which is text even in a binary file."""
        if not self.types:
            return int(self.integers(1)[0])
        self.position = self.raw.index(b"\n") + 1
        return int(self.raw[: self.position])


def read_gmsh(path: Path) -> Geometry:
    """The mesh, with each physical group as a cell group, named by its number if by no name."""
    require_within(path.stat().st_size, "bytes of text")
    data = path.read_bytes()
    header = rb"\$MeshFormat\s+(\d[\d.]*)\s+([01])\s+(\d+)[ \t\r]*\n"
    if not (match := re.search(header, data)) or match[2] == b"0":
        data = read_text(path).encode()
    if not (match := re.search(header, data)):
        raise FormatError("it has no $MeshFormat section, so it is not in a format of gmsh.")
    version, types = match[1].decode(), None
    if match[2] == b"1":
        end = "<" if data[match.end()] else ">"
        types = {"int": f"{end}i4", "size": f"{end}i{int(match[3])}", "double": f"{end}f8"}
    if not version.startswith(("2", "4.1")):
        raise FormatError(f"it is in gmsh's format {version}. Save it in format 4.1 or 2.2.")
    builder = MeshBuilder()
    nodes, elements = _Section(data, "Nodes", types), _Section(data, "Elements", types)
    if version.startswith("2"):
        _nodes_2(nodes, builder)
        groups = _elements_2(elements, builder)
    else:
        _nodes_4(nodes, builder)
        groups = _elements_4(elements, builder, _entities(data, types))
    listed = data.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0]
    found = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', listed.decode(errors="replace"))
    names = {(int(dimension), int(tag)): name for dimension, tag, name in found}
    for key, members in groups.items():
        # Each dimension numbers its groups anew.
        shared = sum(tag == key[1] for _, tag in groups) > 1
        number = f"{('point', 'curve', 'surface', 'volume')[key[0]]} " * shared + str(key[1])
        builder.cell_groups[names.get(key, number)] += members
    return builder.build()


def _type(number: int) -> tuple[str, int, list[int]]:
    if number not in _TYPES:
        raise FormatError(f"it has elements of gmsh's type {number}. Mesh it at order 1 or 2.")
    kind, dimension, order = _TYPES[number]
    return kind, dimension, list(order)


def _nodes_2(section: _Section, builder: MeshBuilder) -> None:
    require_within(count := section.text_count(), "nodes")
    if section.types:
        layout = np.dtype([("tag", section.types["int"]), ("xyz", section.types["double"], 3)])
        table = np.frombuffer(section.raw, layout, count, section.position)
        builder.add_nodes(table["tag"], table["xyz"])
    else:
        rows = section.take(4 * count, "double").reshape(-1, 4)
        builder.add_nodes(whole(rows[:, 0], "node numbers"), rows[:, 1:])


def _elements_2(section: _Section, builder: MeshBuilder) -> _Groups:
    require_within(count := section.text_count(), "cells")
    size = (len(section.raw) - section.position) // 4 if section.types else len(section.values) - 1
    values = section.integers(size, "int").tolist()
    groups: _Groups = defaultdict(list)
    known: dict[tuple[int, ...], int] = {}
    i = left = 0
    for _ in range(count):
        if section.types:
            if not left:
                (element_type, left, tags), i = values[i : i + 3], i + 3
            number, left, i = values[i], left - 1, i + 1
        else:
            (number, element_type, tags), i = values[i : i + 3], i + 3
        kind, dimension, order = _type(element_type)
        nodes = [values[i + tags + k] for k in order]
        if (key := (element_type, *nodes)) not in known:
            known[key] = number
            builder.add_cell(kind, number, nodes)
        if tags and values[i]:
            groups[dimension, values[i]].append(known[key])
        i += tags + len(order) + _FACE_CENTRES.get(element_type, 0)
    return groups


def _entities(data: bytes, types: dict[str, str] | None) -> _Groups:
    """The physical tags of each (dimension, entity)."""
    if b"$PartitionedEntities" in data:
        raise FormatError("it is partitioned. Unpartition it in gmsh and save it again.")
    if b"$Entities" not in data:
        return {}
    section, physical = _Section(data, "Entities", types), {}
    for dimension, count in enumerate(section.integers(4).tolist()):
        for _ in range(count):
            tag = int(section.integers(1, "int")[0])
            section.take(6 if dimension else 3, "double")
            physical[dimension, tag] = section.counted()
            if dimension:
                section.counted()
    return physical


def _nodes_4(section: _Section, builder: MeshBuilder) -> None:
    blocks, total, _, _ = section.integers(4).tolist()
    require_within(total, "nodes")
    for _ in range(blocks):
        dimension, _, parametric = section.integers(3, "int").tolist()
        count, width = int(section.integers(1)[0]), 3 + dimension * parametric
        labels = section.integers(count)
        builder.add_nodes(labels, section.take(count * width, "double").reshape(-1, width)[:, :3])


def _elements_4(section: _Section, builder: MeshBuilder, physical: _Groups) -> _Groups:
    blocks, total, _, _ = section.integers(4).tolist()
    require_within(total, "cells")
    groups: _Groups = defaultdict(list)
    for _ in range(blocks):
        dimension, entity, element_type = section.integers(3, "int").tolist()
        if not (count := int(section.integers(1)[0])):
            continue
        kind, _, order = _type(element_type)
        width = 1 + len(order) + _FACE_CENTRES.get(element_type, 0)
        table = section.integers(count * width).reshape(count, -1)
        builder.add_cells(kind, table[:, 0], table[:, 1:][:, order])
        for tag in physical.get((dimension, entity), ()):
            groups[dimension, abs(tag)] += table[:, 0].tolist()
    return groups
