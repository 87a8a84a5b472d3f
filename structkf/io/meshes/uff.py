"""Geometry in a universal file: datasets 15, 18, 82, 2411, 2412, 2420, 2431 and groups."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from structkf._values import Array
from structkf.diagnostics import warn
from structkf.io._reading import FormatError, numbers, whole
from structkf.io.meshes.builder import Geometry, MeshBuilder
from structkf.io.meshes.frames import Frame, Frames
from structkf.io.uff.datasets import Dataset, first_units, read_datasets
from structkf.io.unit_systems import SI, UnitSystem

_NODES, _SYSTEMS = (15, 781, 2411), (18, 2420)
_WITH_UNITS = (*_NODES, *_SYSTEMS, 55, 58, 2414)
_OLD_ELEMENTS = (71, 780)
_GROUPS = (2435, 2452, 2467, 2477)
_BEAMS = (11, 21, 22, 23, 24, 25, 31, 32)
# (dimension, nodes): meshio's name, and the nodes in meshio's order.
_SHAPES = {
    (1, 2): ("line", range(2)),
    (1, 3): ("line3", (0, 2, 1)),
    (2, 3): ("triangle", range(3)),
    (2, 4): ("quad", range(4)),
    (2, 6): ("triangle6", (0, 2, 4, 1, 3, 5)),
    (2, 8): ("quad8", (0, 2, 4, 6, 1, 3, 5, 7)),
    (3, 4): ("tetra", range(4)),
    (3, 6): ("wedge", range(6)),
    (3, 8): ("hexahedron", range(8)),
    (3, 10): ("tetra10", (0, 2, 4, 9, 1, 3, 5, 6, 7, 8)),
    (3, 15): ("wedge15", (0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8)),
    (3, 20): ("hexahedron20", (*range(0, 8, 2), *range(12, 20, 2), 1, 3, 5, 7, 13, 15, 17, 19,
                               8, 9, 10, 11)),
}  # fmt: skip


def has_nodes(datasets: list[Dataset]) -> bool:
    """Whether the file holds a geometry."""
    return any(dataset.kind in _NODES for dataset in datasets)


def units_for(kinds: tuple[int, ...], datasets: list[Dataset]) -> UnitSystem | None:
    """The units of the first dataset of these kinds.

    Units hold for what follows them. But where nothing follows, they can only mean what precedes.
    """
    own = next(dataset.units for dataset in datasets if dataset.kind in kinds)
    if own or (later := first_units(datasets)) is None:
        return own
    is_used = any(dataset.units for dataset in datasets if dataset.kind in _WITH_UNITS)
    if later != SI:
        warn(
            "unit-assumed",
            f"The file states a unit of {later.length:g} m only after its first dataset "
            f"{next(d.kind for d in datasets if d.kind in kinds)}, and it was "
            f"{'not ' * is_used}applied to that. If this is wrong, give the unit.",
        )
    return None if is_used else later


def read_uff(path: Path) -> Geometry:
    """The geometry of a universal file."""
    return uff_geometry(read_datasets(path))


def uff_geometry(datasets: list[Dataset]) -> Geometry:
    """The nodes, elements and groups. Trace lines become line cells, in groups of their names."""
    if not has_nodes(datasets):
        held = ", ".join(map(str, sorted({dataset.kind for dataset in datasets})))
        raise FormatError(f"it holds dataset {held}, but no nodes (dataset 15 or 2411).")
    builder, frames, units = MeshBuilder(), Frames(), units_for(_NODES, datasets)

    def scale(dataset: Dataset) -> float:
        """From the dataset's unit of length to that of the first nodes."""
        return (dataset.units or units or SI).length / (units or SI).length

    for dataset in datasets:
        if dataset.kind in _SYSTEMS:
            _frames(dataset.kind, dataset.text.rstrip().split("\n"), scale(dataset), frames)
    segments = 0
    for dataset in datasets:
        number, text = dataset.kind, dataset.text
        if number in _NODES:
            _nodes(numbers(text), number == 15, scale(dataset), frames, builder)
        elif number == 2412:
            _elements(whole(numbers(text), "the fields of dataset 2412").tolist(), builder)
        elif number in _OLD_ELEMENTS:
            warn("content-skipped", f"The elements of dataset {number} are left out. Export 2412.")
        elif number in _GROUPS:
            _groups(text.rstrip().split("\n"), builder)
        elif number in (82, 2431):
            for name, nodes in _traces(text.rstrip().split("\n"), number == 82):
                for pair in filter(all, pairwise(nodes)):  # node 0 lifts the pen
                    segments -= 1  # below every element's number
                    builder.add_cell("line", segments, pair)
                    builder.cell_groups[name].append(segments)
    return builder.build(units.length if units else None)


def _frames(number: int, lines: list[str], scale: float, frames: Frames) -> None:
    first, size = (0, 4) if number == 18 else (2, 6)
    for i in range(first, len(lines), size):
        label, kind, *rest = (int(field) for field in lines[i].split())
        rows = numbers(" ".join(lines[i + 2 : i + size])).reshape(-1, 3)
        if number == 18:
            parent = 0 if rest[0] == label else rest[0]
            frames.recipes[label] = partial(_spanned, "RCS"[kind], rows, scale, frames, parent)
        else:
            frames[label] = Frame("RCS"[kind], rows[3] * scale, rows[:3])


def _spanned(kind: str, rows: Array, scale: float, frames: Frames, parent: int) -> Frame:
    origin, on_x, in_xz = _placed(frames[parent], rows, scale)
    return Frame.spanned(kind, origin, on_x - origin, in_xz - origin, "xz")


def _placed(frame: Frame, points: Array, scale: float) -> Array:
    """Angles have no unit of length, so the points are scaled once they are Cartesian."""
    return frame.origin + scale * replace(frame, origin=np.zeros(3)).to_global(points)


def _nodes(values: Array, local: bool, scale: float, frames: Frames, builder: MeshBuilder) -> None:
    """Only dataset 15 gives points in local systems. An undefined system is the global one."""
    if values.size % 7:
        raise FormatError("one of its nodes does not have seven fields.")
    table = values.reshape(-1, 7)
    tags, points = whole(table[:, :3], "node numbers"), table[:, 4:] * scale
    placed, moved = defaultdict(list), defaultdict(list)
    defined = {*frames, *frames.recipes} - {0}
    for i, (_, definition, displacement) in enumerate(tags.tolist()):
        if local and definition in defined:
            placed[definition].append(i)
        if displacement in defined:
            moved[displacement].append(i)
    for system, nodes in placed.items():
        points[nodes] = _placed(frames[system], table[nodes, 4:], scale)
    builder.add_nodes(tags[:, 0], points)
    builder.frames += [(frames[system], tags[nodes, 0]) for system, nodes in moved.items()]


def _elements(values: list[int], builder: MeshBuilder) -> None:
    i = 0
    while i < len(values):
        number, descriptor, _, _, _, count = values[i : i + 6]
        i += 9 if descriptor in _BEAMS else 6
        nodes, i = values[i : i + count], i + max(count, 0)
        if descriptor > 120:  # springs, masses and rigid links have no shape
            continue
        if shape := _SHAPES.get((1 if descriptor < 40 else 2 if descriptor < 100 else 3, count)):
            builder.add_cell(shape[0], number, [nodes[k] for k in shape[1]])
        else:
            builder.skipped[f"of type {descriptor}"] += 1


def _groups(lines: list[str], builder: MeshBuilder) -> None:
    i = 0
    while i < len(lines):
        name, end = lines[i + 1].strip(), i + 2 + (max(int(lines[i].split()[-1]), 0) + 1) // 2
        entities = whole(numbers(" ".join(lines[i + 2 : end])), "a group's members").reshape(-1, 4)
        builder.node_groups[name] += entities[entities[:, 0] == 7, 1].tolist()
        builder.cell_groups[name] += entities[entities[:, 0] == 8, 1].tolist()
        i = end


def _traces(lines: list[str], single: bool) -> Iterator[tuple[str, list[int]]]:
    i = 0
    while i + 1 < len(lines):
        number, count = (int(field) for field in lines[i].split()[:2])
        end = len(lines) if single else i + 2 + (max(count, 0) + 7) // 8
        nodes = whole(numbers(" ".join(lines[i + 2 : end])), "a trace line's nodes")
        name = lines[i + 1].strip()
        yield f"trace {number}" if name in ("", "NONE") else name, nodes[:count].tolist()
        i = end
