"""The supports, equations, ties and rigid bodies of an Abaqus or CalculiX deck."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from structkf.fem.imported.cells import cell_shape, family
from structkf.fem.imported.dofs import group_nodes
from structkf.fem.imported.nearest_point import CellBlock, search
from structkf.io._reading import real
from structkf.io.decks.constraints import Constraints, rigid_map
from structkf.io.meshes.abaqus import keyword_blocks

# The corners of the faces S1, S2, ... of a solid.
_FACES = {
    "tetra": ("012", "013", "123", "023"),
    "wedge": ("012", "345", "0134", "1245", "0235"),
    "hexahedron": ("0123", "4567", "0145", "1256", "2367", "0347"),
}
_NAMED_SUPPORTS = {
    "ENCASTRE": (0, 1, 2, 3, 4, 5),
    "PINNED": (0, 1, 2),
    "XSYMM": (0, 4, 5),
    "YSYMM": (1, 3, 5),
    "ZSYMM": (2, 3, 4),
    "XASYMM": (1, 2, 3),
    "YASYMM": (0, 2, 4),
    "ZASYMM": (0, 1, 5),
}
_PLAIN = re.compile(r"C3D(4|6|8R?|10|15|20R?)", re.I)
_ADDING = ("RIGIDBODY", "COUPLING", "MPC", "PRE-TENSIONSECTION")
_Lines = list[list[str]]
_Faces = dict[str, list[list[int]]]


def add_abaqus_constraints(path: Path, found: Constraints) -> None:
    """Those that act up to the step that writes the matrices."""
    blocks = list(keyword_blocks(path))
    found.adds_nodes = any(
        keyword in _ADDING or (keyword == "ELEMENT" and not _PLAIN.fullmatch(options["TYPE"]))
        for keyword, options, _ in blocks
    )
    deck = _Deck(found, instances=sum(keyword == "INSTANCE" for keyword, _, _ in blocks))
    for keyword, options, data in blocks:
        if keyword == "SURFACE":
            deck.surfaces[options.get("NAME", "").upper()] = _lines(data)
    last_step = False
    for keyword, options, data in blocks:
        last_step |= (
            keyword == "MATRIXGENERATE" or options.get("SOLVER", "").upper()[:6] == "MATRIX"
        )
        if keyword == "ENDSTEP" and last_step:
            break
        name = options.get("NAME") or options.get("CONSTRAINTNAME")
        with found.reading(cause := f"*{keyword} {name}" if name else f"*{keyword}"):
            deck.read(cause, keyword, options, data)


def _lines(data: str) -> _Lines:
    lines = [re.split(r"\s*,\s*", line.replace('"', "").strip(", \t")) for line in data.split("\n")]
    return [line for line in lines if line[0]]


class _Deck:
    def __init__(self, found: Constraints, instances: int) -> None:
        self.found, self.mesh, self.instances = found, found.geometry.mesh, instances
        self.surfaces: dict[str, _Lines] = {}
        self.groups = {
            "node": {name.upper(): name for name in self.mesh.node_groups},
            "cell": {name.upper(): name for name in self.mesh.cell_groups},
        }
        self.cells = {
            number: (kind, i)
            for kind, numbers in found.geometry.numbers.items()
            for i, number in enumerate(numbers.tolist())
        }
        self.tied: set[int] = set()
        self.coupling: tuple[str, dict[str, str]] = ("", {})

    def read(self, cause: str, keyword: str, options: dict[str, str], data: str) -> None:
        match keyword:
            case "BOUNDARY":
                self.found.held &= options.get("OP", "").upper() != "NEW"
                self._hold(_lines(data))
            case "EQUATION":
                self._equations(cause, [item for line in _lines(data) for item in line])
            case "TIE":
                for dependent, leading in _lines(data):
                    self._tie(cause, dependent, leading)
            case "RIGIDBODY":
                self._rigid_body(cause, options)
            case "COUPLING":
                self.coupling = cause, options
            case "KINEMATIC" | "DISTRIBUTING":
                self._couple(keyword, _lines(data))
            case "MPC":
                self._mpcs(cause, _lines(data))
            case "KINEMATICCOUPLING" | "DISTRIBUTINGCOUPLING":
                nodes = [node for line in _lines(data) for node in self._nodes(line[0])]
                self.found.opaque.setdefault(cause, []).extend(nodes)

    def _local(self, name: str) -> str:
        """Without its instance, where there is but one. Several may have been numbered anew."""
        bare = name.rpartition(".")[2]
        if bare.isdigit() and self.instances > 1:
            raise LookupError(name)
        return (bare if self.instances == 1 else name).upper()

    def _group(self, kind: str, name: str) -> str:
        return self.groups[kind].get(name.upper()) or self.groups[kind][self._local(name)]

    def _nodes(self, name: str) -> list[int]:
        if (number := self._local(name)).isdigit():
            return [self.found.index[int(number)]]
        nodes = self.mesh.node_groups[self._group("node", name)]
        return nodes[np.argsort(np.asarray(self.mesh.labels)[nodes])].tolist()

    def _cells(self, name: str) -> list[tuple[str, int]]:
        if (number := self._local(name)).isdigit():
            return [self.cells[int(number)]]
        group = self.mesh.cell_groups[self._group("cell", name)]
        return [(kind, i) for kind, cells in group.items() for i in cells.tolist()]

    def _surface(self, name: str) -> tuple[list[int], _Faces | None]:
        """A surface's nodes, and its faces by kind if all of them are those of solids."""
        nodes, faces, solid = set[int](), defaultdict(list), True
        for item, *rest in self.surfaces.get(name.upper()) or self.surfaces[self._local(name)]:
            if not rest or not rest[0][0].isalpha():
                nodes.update(self._nodes(item))
                solid = False
                continue
            for kind, i in self._cells(item):
                members = self.mesh.cells[kind][i]
                if family(kind) in _FACES:
                    corners = set(map(int, _FACES[family(kind)][int(rest[0][1:]) - 1]))
                    face, local = next(f for f in cell_shape(kind).faces if corners <= set(f[1]))
                    faces[face].append((members := members[local]).tolist())
                else:
                    solid = False
                nodes.update(members.tolist())
        return sorted(nodes), faces if solid else None

    def _hold(self, lines: _Lines) -> None:
        for name, *limits in lines:
            components = _NAMED_SUPPORTS.get(limits[0].upper()) or _components(limits)
            self.found.held[np.ix_(self._nodes(name), components)] = True

    def _equations(self, cause: str, items: list[str]) -> None:
        """Sets are paired node by node, and a set of one node goes with all."""
        start = 0
        while start < len(items):
            fields = items[start + 1 : start + 1 + 3 * int(items[start])]
            start += 1 + len(fields)
            components, factors = [int(k) - 1 for k in fields[1::3]], list(map(real, fields[2::3]))
            if max(components) > 5:  # of temperature or pressure
                continue
            sets = np.broadcast_arrays(*(self._nodes(name) for name in fields[::3]))
            for nodes in np.transpose(sets).tolist():
                self.found.add_terms(cause, list(zip(nodes, components, factors, strict=True)))

    def _tie(self, cause: str, dependent: str, leading: str) -> None:
        """Each node follows the nearest point of the leading faces."""
        (followers, _), (leaders, faces) = self._surface(dependent), self._surface(leading)
        followers = sorted(set(followers) - set(leaders) - self.tied)
        self.tied.update(followers)
        solid = [nodes.ravel() for kind, nodes in self.mesh.cells.items() if family(kind) in _FACES]
        if not faces or not np.isin(followers, np.concatenate(solid)).all():
            self.found.opaque.setdefault(cause, []).extend(followers)  # rotations take part
            return
        blocks = [CellBlock(kind, np.array(rows), self.mesh.points) for kind, rows in faces.items()]
        for hits in search(blocks, self.mesh.points[followers], 1e-9 * self.mesh.extent):
            weights, nodes = hits.block.shape.values(hits.xi), hits.block.nodes[hits.cells]
            for i, shares, others in zip(hits.targets, weights, nodes.tolist(), strict=True):
                maps = shares[:, None, None] * np.eye(6)
                self.found.add_followers(cause, followers[i], range(3), others, maps)

    def _rigid_body(self, cause: str, options: dict[str, str]) -> None:
        sets = [options[key] for key in ("NSET", "PINNSET", "TIENSET") if key in options]
        followers = {node for name in sets for node in self._nodes(name)}
        if "ELSET" in options:
            members = group_nodes(self.mesh, self._group("cell", options["ELSET"]))
            followers.update(np.flatnonzero(members).tolist())
        if "REFNODE" not in options:
            self.found.opaque.setdefault(cause, []).extend(followers)
            return
        leader = self._nodes(options["REFNODE"])[0]
        if "ROTNODE" not in options:
            self.found.add_rigid(cause, leader, sorted(followers), range(6))
            return
        # CalculiX holds the rotation in another node's translations, which are scaled as lengths.
        turner = self._nodes(options["ROTNODE"])[0]
        self.found.rotation_nodes.append(turner)
        for node in sorted(followers - {leader, turner}):
            maps, arm = np.zeros((2, 6, 6)), self.mesh.points[node] - self.mesh.points[leader]
            maps[0, :3, :3], maps[1, :, :3] = np.eye(3), rigid_map(arm)[:, 3:] / self.found.length
            self.found.add_followers(cause, node, range(3), [leader, turner], maps)

    def _couple(self, keyword: str, lines: _Lines) -> None:
        cause, options = self.coupling
        leader, nodes = self._nodes(options["REFNODE"])[0], self._surface(options["SURFACE"])[0]
        if keyword == "DISTRIBUTING" or "ORIENTATION" in options:
            self.found.opaque.setdefault(cause, []).extend([leader, *nodes])
        else:
            components = [k for line in lines for k in _components(line)] or list(range(6))
            self.found.add_rigid(cause, leader, nodes, components)

    def _mpcs(self, cause: str, lines: _Lines) -> None:
        names = [name for line in lines for name in line[not line[0].isdigit() :] if name != "0"]
        self.found.opaque.setdefault(cause, []).extend(n for x in names for n in self._nodes(x))


def _components(limits: list[str]) -> list[int]:
    """From a first DOF, and perhaps a last."""
    last = limits[1] if len(limits) > 1 and limits[1] else limits[0]
    return list(range(max(int(limits[0]), 1) - 1, min(int(last), 6)))
