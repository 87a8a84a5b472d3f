"""Nastran bulk data as a mesh, with its coordinate systems."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from structkf._values import Array
from structkf.io._reading import FormatError
from structkf.io.meshes.builder import Geometry, MeshBuilder
from structkf.io.meshes.cards import Card, read_cards
from structkf.io.meshes.frames import Frame, Frames

_TRIANGLE, _QUAD, _LINE = ("triangle", 3), ("quad", 4), ("line", 2)
_CORNERS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE", "CBEND", "CONROD", "PLOTEL"), _LINE),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRIA6"), _TRIANGLE),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CQUAD8", "CQUAD", "CSHEAR"), _QUAD),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 5)),
    "CTETRA": ("tetra", 4),
    "CPENTA": ("wedge", 6),
    "CHEXA": ("hexahedron", 8),
}
# The cards that may have nodes on their edges, and those nodes in meshio's order.
_SECOND_ORDER = {
    "CTRIA6": range(6),
    "CQUAD8": range(8),
    "CQUAD": range(8),
    "CTETRA": range(10),
    "CPYRAM": range(13),
    "CPENTA": (*range(9), 12, 13, 14, 9, 10, 11),
    "CHEXA": (*range(12), 16, 17, 18, 19, 12, 13, 14, 15),
}
_UNKNOWN_SHAPES = ("CTRIAX", "CQUADX", "CTRAX", "CPLST", "CBEAM3", "CCONEAX")


def read_nastran(path: Path) -> Geometry:
    """The mesh, with cell groups ``property N``, and node groups ``spc N`` and ``set N``."""
    return nastran_geometry(bulk_cards(path))


def bulk_cards(path: Path) -> Iterator[Card]:
    """The cards of a deck."""
    return read_cards(path, {"GRID", *_CORNERS})


def nastran_geometry(cards: Iterable[Card]) -> Geometry:
    """The mesh that the cards of a deck, or of a result file, define."""
    builder, frames = MeshBuilder(), Frames()
    grids: list[Card] = []
    defaults = Card(["GRDSET", ""])
    spans: dict[str, list[range]] = defaultdict(list)
    for card in cards:
        name = card[0]
        if name == "GRID":
            grids.append(card)
        elif name in _CORNERS:
            _element(card, builder)
        elif name == "GRDSET":
            defaults = card
        elif name in ("CORD2R", "CORD2C", "CORD2S"):
            frames.recipes[card.integer(1)] = partial(_frame_by_points, card, frames)
        elif name in ("CORD1R", "CORD1C", "CORD1S"):
            for i in (1, 5):
                if card.text(i):
                    recipe = partial(_frame_by_grids, card, i, grids, frames)
                    frames.recipes[card.integer(i)] = recipe
        elif name == "SPC":
            builder.node_groups[f"spc {card.integer(1)}"] += [card.integer(2), card.integer(5)]
        elif name in ("SPC1", "SET1"):
            group = f"{name[:3].lower()} {card.integer(1)}"
            spans[group] += card.ranges(3 if name == "SPC1" else 2)
        elif name.startswith(_UNKNOWN_SHAPES):
            builder.skipped[name] += 1
    for card in grids:
        card += [""] * (7 - len(card))
        card[2], card[6] = card[2] or defaults.text(2), card[6] or defaults.text(6)
    labels = np.array([card.integer(1) for card in grids], dtype=np.int64)
    builder.add_nodes(labels, _positions(grids, frames))
    for system, nodes in _by_system(grids, 6).items():
        if system > 0:  # -1 marks a fluid's node
            builder.frames.append((frames[system], labels[nodes]))
    ordered = np.sort(labels)
    for group, members in spans.items():
        for span in members:
            first, stop = np.searchsorted(ordered, [span.start, span.stop])
            builder.node_groups[group] += ordered[first:stop].tolist()
    return builder.build()


def _element(card: Card, builder: MeshBuilder) -> None:
    (kind, corners), number = _CORNERS[card[0]], card.integer(1)
    first = 2 if card[0] in ("CONROD", "PLOTEL") else 3
    nodes = [card.integer(first + k) for k in _SECOND_ORDER.get(card[0], range(corners))]
    # Any node on an edge may be left out, and the corners are all that such an element is sure of.
    if len(nodes) > corners and all(nodes):
        builder.add_cell(f"{kind}{len(nodes)}", number, nodes)
    else:
        builder.add_cell(kind, number, nodes[:corners])
    if first == 3:
        builder.cell_groups[f"property {card.text(2) or number}"].append(number)


def _by_system(grids: list[Card], index: int) -> dict[int, list[int]]:
    nodes = defaultdict(list)
    for i, card in enumerate(grids):
        nodes[card.integer(index)].append(i)
    return nodes


def _positions(grids: list[Card], frames: Frames) -> Array:
    points = np.array([card.point(3) for card in grids]).reshape(-1, 3)
    for system, nodes in _by_system(grids, 2).items():
        points[nodes] = frames[system].to_global(points[nodes])
    return points


def _frame_by_points(card: Card, frames: Frames) -> Frame:
    a, b, c = frames[card.integer(2)].to_global(np.array([card.point(i) for i in (3, 6, 9)]))
    return Frame.spanned(card[0][-1], a, b - a, c - a, "zx")


def _frame_by_grids(card: Card, index: int, grids: list[Card], frames: Frames) -> Frame:
    wanted = [card.integer(index + k) for k in (1, 2, 3)]
    found = {grid.integer(1): grid for grid in grids if grid.integer(1) in wanted}
    if len(found) < 3:
        raise FormatError(f"{card[0]} {card[index]} needs three GRIDs that are defined.")
    a, b, c = _positions([found[label] for label in wanted], frames)
    return Frame.spanned(card[0][-1], a, b - a, c - a, "zx")
