"""Ansys archives and solver input in the blocked form: NBLOCK, EBLOCK and CMBLOCK."""

import re
from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from structkf.io._reading import FormatError, read_text, real, require_within
from structkf.io.meshes.ansys_elements import SHAPELESS, cell_of
from structkf.io.meshes.builder import Geometry, MeshBuilder
from structkf.io.meshes.frames import Frame

_BLOCKS = re.compile(rb"^[ \t]*nblock[ \t]*,", re.I | re.M)
_LENGTHS = {
    **dict.fromkeys(("SI", "MKS", "1", "5"), 1.0),
    **dict.fromkeys(("CGS", "2"), 1e-2),
    **dict.fromkeys(("BFT", "3"), 0.3048),
    **dict.fromkeys(("BIN", "4"), 0.0254),
    **dict.fromkeys(("MPA", "6"), 1e-3),
    **dict.fromkeys(("UMKS", "7"), 1e-6),
}
"""The metres in the unit of length of each system that /UNITS names, by label or by number."""


def is_ansys(path: Path) -> bool:
    """Whether a file with a suffix that other solvers use too has a block of Ansys nodes."""
    with path.open("rb") as stream:
        return bool(_BLOCKS.search(stream.read(2**20).replace(b"\0", b"")))


def read_ansys(path: Path) -> Geometry:
    """The mesh, with its components as groups, and cell groups ``material N``."""
    builder, length = MeshBuilder(), None
    types: dict[int, int] = {}
    lines = iter(re.sub(r"!.*", "", read_text(path)).split("\n"))
    for line in lines:
        command, *fields = [field.strip() for field in line.upper().split(",")] + [""] * 4
        if command == "NBLOCK":
            _nodes(_rows(lines, command), builder)
        elif command == "EBLOCK":
            for number, kind, material, nodes in _elements(lines, fields[1]):
                if kind not in types:
                    raise FormatError(f"element {number} is of type {kind}, which no ET defines.")
                if cell := cell_of(types[kind], nodes):
                    builder.add_cell(cell[0], number, cell[1])
                    builder.cell_groups[f"material {material}"].append(number)
                elif types[kind] not in SHAPELESS:
                    builder.skipped[f"of Ansys type {types[kind]}"] += 1
        elif command == "CMBLOCK":
            groups = builder.node_groups if fields[1] == "NODE" else builder.cell_groups
            members = _members(lines, int(fields[2]))
            if fields[1].startswith(("NODE", "ELEM")):
                groups[line.split(",")[1].strip()] += members
        elif command == "ETBLOCK":
            types.update((int(row[0]), int(row[1])) for row in _rows(lines, command))
        elif command == "ET" and fields[0].isdigit():
            types[int(fields[0])] = int(re.sub(r"\D", "", fields[1]) or 0)
        elif command == "/UNITS":
            length = _LENGTHS.get(fields[0])
    if not builder.labels:
        raise FormatError(
            "it has no NBLOCK of Ansys nodes. Write it with CDWRITE, in blocked form."
        )
    return builder.build(length)


def _columns(lines: Iterator[str], block: str) -> list[tuple[int, int]]:
    """Where the fields lie, by a block's first line: a format such as ``(3i9,6e21.13e3)``."""
    layout = next(lines, "").strip()
    terms = re.findall(r"[(,]\s*(\d{0,2})[iefga](\d{1,2})", layout.lower())
    if not terms:
        raise FormatError(f'its {block} has "{layout[:40]}" where a format such as (19i9) belongs.')
    widths = [int(width) for count, width in terms for _ in range(int(count or 1))]
    return list(pairwise(accumulate(widths, initial=0)))


def _fields(line: str, columns: list[tuple[int, int]]) -> list[str]:
    """Trailing zeros are left out of a line, and a blank field is a zero."""
    end = len(line.rstrip())
    return [line[a:b].strip() or "0" for a, b in columns if a < end]


def _rows(lines: Iterator[str], block: str) -> Iterator[list[str]]:
    """The fields of each line up to the block's end, which is -1 or ``N,R5.3,LOC,-1``."""
    columns = _columns(lines, block)
    # CDWRITE puts two numbers of the solid model between a node's own and its coordinates.
    if block == "NBLOCK" and len({b - a for a, b in columns[:3]}) == 1:
        del columns[1:3]
    for line in lines:
        if line.strip() == "-1" or line.lstrip().upper().startswith("N,"):
            return
        if line.strip():
            yield _fields(line, columns)
    raise FormatError(f"its {block} is cut short.")


def _nodes(rows: Iterator[list[str]], builder: MeshBuilder) -> None:
    """Each node has a point, and may have its axes turned about z, the new x and the new y."""
    listed = list(rows)
    require_within(len(listed), "nodes")
    labels = np.array([int(row[0]) for row in listed], dtype=np.int64)
    table = np.array([[*map(real, row[1:7]), *[0.0] * (7 - len(row))] for row in listed])
    table = table.reshape(-1, 6)
    builder.add_nodes(labels, table[:, :3])
    if (turned := table[:, 3:].any(axis=1)).any():
        from scipy.spatial.transform import Rotation

        bases = Rotation.from_euler("ZXY", table[turned, 3:], degrees=True).as_matrix()
        for label, basis in zip(labels[turned], bases, strict=True):
            builder.frames.append((Frame("R", np.zeros(3), basis.T), [label]))


def _elements(lines: Iterator[str], form: str) -> Iterator[tuple[int, int, int, list[int]]]:
    """Each element's number, type, material and nodes."""
    if form == "COMPACT":
        raise FormatError("its EBLOCK is in the compact form. Write it again with CDWRITE.")
    rows = (list(map(int, row)) for row in _rows(lines, "EBLOCK"))
    for row in rows:
        if form != "SOLID":
            yield row[0], row[1], row[3], row[5:]
            continue
        nodes = row[11:]
        while len(nodes) < row[8] and (more := next(rows, None)):
            nodes += more
        yield row[10], row[1], row[0], nodes[: row[8]]


def _members(lines: Iterator[str], count: int) -> list[int]:
    """A negative entry ends a range that the entry before it begins."""
    columns, entries, members = _columns(lines, "CMBLOCK"), list[int](), list[int]()
    while len(entries) < count:
        if (line := next(lines, None)) is None:
            raise FormatError("its CMBLOCK is cut short.")
        entries += map(int, _fields(line, columns))
    for previous, entry in pairwise([0, *entries[:count]]):
        span = range(previous + 1, 1 - entry) if entry < 0 else range(entry, entry + 1)
        require_within(len(members) + len(span), "cells")
        members += span
    return members
