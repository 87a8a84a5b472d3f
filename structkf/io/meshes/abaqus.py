"""Abaqus and CalculiX input decks, with parts, instances and local systems."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from structkf._values import Array, IndexArray
from structkf.diagnostics import warn
from structkf.io._reading import FormatError, numbers, real, require_within, whole
from structkf.io.meshes.builder import Geometry, MeshBuilder
from structkf.io.meshes.decks import deck_text
from structkf.io.meshes.frames import GLOBAL, Frame

_INCLUDE = re.compile(r"^[ \t]*\*include[ \t]*,\s*input[ \t]*=([^,\n]+).*$", re.I | re.M)
_MORE_OPTIONS = re.compile(
    r"[ \t]*(?:[A-Z][\w ]*=|(?:GENERATE|INTERNAL|UNSORTED)[ \t]*(?:,|$))", re.I | re.M
)
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}
_SOLID, _PLANE = r"(?:[ADE]?C3D|SC|CSS|COH3D)", r"(?:S|DS|M3D|R3D|SFM3D|CP[SE]G?|CG?AX|DC2D)"
# An element type's pattern: meshio's name, and the nodes in meshio's order.
_TYPES = {
    _SOLID + "4": ("tetra", range(4)),
    _SOLID + "10": ("tetra10", range(10)),
    _SOLID + "5": ("pyramid", range(5)),
    _SOLID + "6": ("wedge", range(6)),
    _SOLID + "15(?!V)": ("wedge15", range(15)),
    _SOLID + "8": ("hexahedron", range(8)),
    _SOLID + "20": ("hexahedron20", range(20)),
    _PLANE + "3|STRI3": ("triangle", range(3)),
    _PLANE + "6|STRI65": ("triangle6", range(6)),
    _PLANE + "4": ("quad", range(4)),
    _PLANE + "8": ("quad8", range(8)),
    _PLANE + "9": ("quad9", range(9)),
    "(?:B|PIPE)[23][13]|(?:T|RB)[23]D2|R2D2|FRAME": ("line", range(2)),
    "(?:B|PIPE)[23]2|T[23]D3": ("line3", (0, 2, 1)),
}
_POINTLIKE = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP", "GAP")


@dataclass
class _Part:
    """A part, an instance, or what is outside both. Sets list (owner, numbers) pairs."""

    name: str = ""
    nodes: list[tuple[IndexArray, Array]] = field(default_factory=list)
    cells: list[tuple[str, IndexArray]] = field(default_factory=list)
    sets: dict[tuple[str, str], list[tuple[str, list[int]]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    transforms: list[tuple[Frame, str]] = field(default_factory=list)
    placement: Frame = GLOBAL


def read_abaqus(path: Path) -> Geometry:
    """The assembled mesh. A part's set is a group ``INSTANCE.SET``, and ``SET`` in all instances.

    Where instances share node numbers, each one's are raised by the largest number before it.
    """
    deck = _Deck(path)
    for keyword, options, data in keyword_blocks(path):
        deck.read(keyword, options, data)
    return deck.assemble()


def keyword_blocks(path: Path) -> Iterator[tuple[str, dict[str, str], str]]:
    """Each keyword of a deck, in capitals and without blanks, with its options and data lines."""
    text = re.sub(r"^[ \t]*\*\*.*\n?", "", deck_text(path, _INCLUDE), flags=re.M)
    for block in re.split(r"^[ \t]*\*", text, flags=re.M)[1:]:
        line, _, data = block.partition("\n")
        while line.rstrip().endswith(",") and _MORE_OPTIONS.match(data):
            more, _, data = data.partition("\n")
            line += more
        keyword, *pairs = (item.partition("=") for item in line.split(","))
        options = {key.replace(" ", "").upper(): value.strip(' \t"') for key, _, value in pairs}
        yield "".join(keyword[0].split()).upper(), options, data


def _rows(data: str, width: int, *, by_place: bool = False) -> Array:
    """Data lines as rows of ``width`` numbers. A field that is blank or absent is zero.

    A line of commas alone is a row only where lines have their meaning ``by_place``.
    """
    empty = " \t" if by_place else ", \t"
    lines = [line.split(",")[:width] for line in data.split("\n") if line.strip(empty)]
    rows = [
        [real(x) if x.strip() else 0.0 for x in row] + [0] * (width - len(row)) for row in lines
    ]
    return np.array(rows, dtype=float).reshape(-1, width)


class _Deck:
    def __init__(self, path: Path) -> None:
        self.path, self.builder, self.system = path, MeshBuilder(), GLOBAL
        self.top = self.part = _Part()
        self.parts: dict[str, _Part] = {}
        self.instances: dict[str, _Part] = {}
        self.spellings: dict[str, str] = {}  # since names ignore case

    def read(self, keyword: str, options: dict[str, str], data: str) -> None:
        if keyword in _GENERATORS:
            raise FormatError(f"it generates its mesh with *{keyword}. Export it from Abaqus/CAE.")
        if "INPUT" in options and keyword in ("NODE", "ELEMENT"):
            data = deck_text(self.path.parent / options["INPUT"], _INCLUDE)
        match keyword:
            case "PART":
                self.part = self.parts[options["NAME"].upper()] = _Part(options["NAME"])
            case "INSTANCE":
                self._instance(options, _rows(data, 7, by_place=True))
            case "ENDPART" | "ENDINSTANCE":
                self.part, self.system = self.top, GLOBAL
            case "SYSTEM":
                self.system = _system(_rows(data, 6, by_place=True))
            case "NODE":
                require_within(data.strip().count("\n") + 1, "nodes")
                self._nodes(options, _rows(data, 4))
            case "ELEMENT":
                self._elements(options, data)
            case "NSET" | "ELSET":
                self._set(keyword, options, data)
            case "TRANSFORM":
                frame = _transform(options.get("TYPE", "R").upper()[0], _rows(data, 6)[0])
                self.part.transforms.append((frame, options["NSET"]))

    def _key(self, kind: str, name: str) -> tuple[str, str]:
        return kind, self.spellings.setdefault(name.upper(), name)

    def _instance(self, options: dict[str, str], rows: Array) -> None:
        if (part := self.parts.get(options.get("PART", "").upper())) is None:
            raise FormatError(f'the part of the instance "{options["NAME"]}" is not defined.')
        if rows[:1, 3:].any():  # a rotation, below a translation that was left blank
            rows = np.vstack([np.zeros(7), rows])
        origin, basis = rows[0, :3] if len(rows) else np.zeros(3), np.eye(3)
        if rows[1:, 6].any():  # it is moved first, and then turned about the line a-b
            from scipy.spatial.transform import Rotation

            a, axis = rows[1, :3], rows[1, 3:6] - rows[1, :3]
            turn = Rotation.from_rotvec(rows[1, 6] * axis / np.linalg.norm(axis), degrees=True)
            origin, basis = a + turn.apply(origin - a), turn.apply(basis)
        sets = defaultdict(list, {key: list(members) for key, members in part.sets.items()})
        own = list(part.nodes), list(part.cells), sets, list(part.transforms)
        self.part = _Part(options["NAME"], *own, Frame("R", origin, basis))
        self.instances[options["NAME"].upper()] = self.part

    def _nodes(self, options: dict[str, str], rows: Array) -> None:
        labels, points = whole(rows[:, 0], "node numbers"), rows[:, 1:]
        kind = options.get("SYSTEM", "R").upper()[0]
        if kind == "S":  # Abaqus gives the azimuth, and then the elevation
            points = np.column_stack([points[:, 0], 90 - points[:, 2], points[:, 1]])
        self.part.nodes.append((labels, replace(self.system, kind=kind).to_global(points)))
        if "NSET" in options:
            self.part.sets[self._key("NSET", options["NSET"])].append(("", labels.tolist()))

    def _elements(self, options: dict[str, str], data: str) -> None:
        name = options["TYPE"].upper()
        shape = next((shape for pattern, shape in _TYPES.items() if re.match(pattern, name)), None)
        if shape is None:
            self.part.sets.setdefault(self._key("ELSET", options.get("ELSET", "")), [])
            if not name.startswith(_POINTLIKE):
                self.builder.skipped[name] += len(re.findall(r"\w[ \t]*$", data, re.M))
            return
        kind, order = shape[0], [0, *(k + 1 for k in shape[1])]
        if kind.startswith("line"):  # which may have one more node, to orient the section
            values = _rows(data, len(order))
        else:
            values = numbers(data.replace(",", " "))
        if values.size % len(order):
            raise FormatError(f"one of its {name} elements does not have {len(order) - 1} nodes.")
        table = whole(values, "an element's nodes").reshape(-1, len(order))[:, order]
        if len(table):
            self.part.cells.append((kind, table))
        if "ELSET" in options:
            self.part.sets[self._key("ELSET", options["ELSET"])].append(("", table[:, 0].tolist()))

    def _set(self, kind: str, options: dict[str, str], data: str) -> None:
        owner, found = options.get("INSTANCE", "").upper(), []
        if "GENERATE" in options:
            for first, last, step in whole(_rows(data, 3), "a set's limits").tolist():
                require_within(len(span := range(first, last + 1, step or 1)), "cells")
                found.append((owner, list(span)))
        elif kind == "NSET" and "ELSET" in options:
            for part, members in self._members(self.part, "ELSET", options["ELSET"], owner):
                tables = [table for _, table in self.instances.get(part, self.part).cells]
                found += [(part, t[np.isin(t[:, 0], members), 1:].ravel().tolist()) for t in tables]
        else:
            items = [item for raw in re.split("[,\n]", data) if (item := raw.strip(' \t"'))]
            found.append((owner, [int(item) for item in items if item.isdigit()]))
            for item in dict.fromkeys(item for item in items if not item.isdigit()):
                found += self._members(self.part, kind, item, owner)
        # Once each, or sets of sets could double in length with every line.
        pairs = self.part.sets[self._key(kind, options[kind])]
        pairs[:] = {(pair[0], id(pair[1])): pair for pair in pairs + found}.values()

    def _members(
        self, part: _Part, kind: str, name: str, owner: str = ""
    ) -> list[tuple[str, list[int]]]:
        """What ``SET``, ``INSTANCE.SET`` or ``INSTANCE.NUMBER`` stands for."""
        prefix, _, rest = name.partition(".")
        if prefix.upper() in self.instances and rest:
            owner, name = prefix.upper(), rest
        if name.isdigit():
            return [(owner, [int(name)])]
        found = self.instances.get(owner, part).sets.get(self._key(kind, name))
        if found is None:
            raise FormatError(f'it uses the set "{name}" without defining it first.')
        return [(inner or owner, members) for inner, members in found]

    def assemble(self) -> Geometry:
        if not self.instances and len(self.parts) > 1:
            warn("axes-assumed", "The deck has no assembly, so its parts lie where each was drawn.")
        self.instances = self.instances or self.parts
        parts, builder = {**self.instances, "": self.top}, self.builder
        require_within(sum(len(n) for p in parts.values() for n, _ in p.nodes), "nodes")
        require_within(sum(len(t) for p in parts.values() for _, t in p.cells), "cells")
        offsets = {
            "NSET": _offsets({key: [n for n, _ in p.nodes] for key, p in parts.items()}),
            "ELSET": _offsets({key: [t[:, 0] for _, t in p.cells] for key, p in parts.items()}),
        }
        for key, part in parts.items():
            if (raised := offsets["NSET"][key]) and key:
                warn(
                    "mesh-repaired",
                    f'The node numbers of "{part.name}" are in use, and are raised by {raised}.',
                )
            for labels, points in part.nodes:
                builder.add_nodes(labels + raised, part.placement.to_global(points))
            for kind, table in part.cells:
                elements = (table[:, 0] + offsets["ELSET"][key]).tolist()
                builder.add_cells(kind, elements, table[:, 1:] + raised)
                if key and len(self.instances) > 1:
                    builder.cell_groups[part.name] += elements
            for (kind, name), pairs in part.sets.items():
                groups = builder.node_groups if kind == "NSET" else builder.cell_groups
                members = [n + offsets[kind][owner or key] for owner, some in pairs for n in some]
                if key and (len(self.instances) > 1 or (kind, name) in self.top.sets):
                    groups[f"{part.name}.{name}"] += members
                if not key or (kind, name) not in self.top.sets:
                    groups[name] += members
            for frame, name in part.transforms:
                pairs = self._members(part, "NSET", name)
                members = [n + offsets["NSET"][owner or key] for owner, some in pairs for n in some]
                origin = part.placement.to_global(frame.origin[None])[0]
                placed = Frame(frame.kind, origin, frame.basis @ part.placement.basis)
                builder.frames.append((placed, members))
        return builder.build()


def _offsets(parts: dict[str, list[IndexArray]]) -> dict[str, int]:
    """What to add to each part's numbers so that no two parts share one."""
    offsets, used, largest = {}, set[int](), 0
    for key, blocks in parts.items():
        own = np.concatenate([np.empty(0, np.int64), *blocks])
        offsets[key] = 0 if used.isdisjoint(own.tolist()) else largest
        used.update((own + offsets[key]).tolist())
        largest = max(largest, int(own.max(initial=0)) + offsets[key])
    return offsets


def _system(rows: Array) -> Frame:
    """``*SYSTEM``: an origin, then a point on the x axis, then one in the x-y plane."""
    if not len(rows):
        return GLOBAL
    origin, x = rows[0, :3], rows[0, 3:] - rows[0, :3]
    if len(rows) > 1 and (rows[1].any() or np.cross(x, origin).any()):
        return Frame.spanned("R", origin, x, rows[1, :3] - origin, "xy")
    if rows[0, 3:].any():
        return Frame.spanned("R", origin, np.eye(3)[2], x, "zx")
    return replace(GLOBAL, origin=origin)


def _transform(kind: str, row: Array) -> Frame:
    """``*TRANSFORM``: the x axis and a point in the x-y plane, or two points on the polar axis."""
    a, b = row[:3], row[3:]
    if kind == "R":
        return Frame.spanned("R", np.zeros(3), a, b, "xy")
    if kind == "S":
        raise FormatError("it has a spherical *TRANSFORM. Use a rectangular or cylindrical one.")
    return Frame.spanned(kind, a, b - a, np.eye(3)[np.abs(b - a).argmin()], "zx")
