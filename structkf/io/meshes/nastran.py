"""Nastran bulk data in small, large and free fields, with its coordinate systems."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from structkf._values import Array
from structkf.io._reading import FormatError, real
from structkf.io.meshes.builder import Geometry, MeshBuilder
from structkf.io.meshes.decks import deck_text
from structkf.io.meshes.frames import Frame, Frames

_INCLUDE = re.compile(r"^[ \t]*include[ \t]+('[^']+'|\"[^\"]+\"|\S+).*$", re.I | re.M)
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


class _Card(list[str]):
    """A card's name and then its data fields, of which any past the end is blank."""

    def text(self, index: int) -> str:
        return self[index] if index < len(self) else ""

    def integer(self, index: int, default: int = 0) -> int:
        try:
            return int(self.text(index) or default)
        except ValueError:
            raise FormatError(
                f'{self[0]} {self[1]} has "{self[index]}" where a whole number belongs. '
                "Are its fields 8 columns wide, or separated by commas?"
            ) from None

    def point(self, index: int) -> list[float]:
        try:
            return [real(self.text(i) or "0") for i in range(index, index + 3)]
        except FormatError as error:
            raise FormatError(f"in {self[0]} {self[1]}, {error}") from None

    def ranges(self, index: int) -> list[range]:
        """The numbers from ``index`` on, where ``A THRU B`` is all between."""
        items, spans = [item for item in self[index:] if item != "SKIN" and item], list[range]()
        for previous, item in zip(["", *items], items, strict=False):
            if item != "THRU":
                first = spans.pop().start if previous == "THRU" else int(item)
                spans.append(range(first, int(item) + 1))
        return spans


def read_nastran(path: Path) -> Geometry:
    """The mesh, with cell groups ``property N``, and node groups ``spc N`` and ``set N``."""
    builder, frames = MeshBuilder(), Frames()
    grids: list[_Card] = []
    defaults = _Card(["GRDSET", ""])
    spans: dict[str, list[range]] = defaultdict(list)
    for card in _cards(deck_text(path, _INCLUDE)):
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
        elif name.startswith("="):
            raise FormatError('it repeats cards with "=". Use the sorted deck that Nastran echoes.')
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


def _cards(text: str) -> Iterator[_Card]:
    text = re.sub(r"\$.*", "", text).upper()
    if re.search(r"^[ \t]*BEGIN[ \t]+(BULK[ \t]+)?SUPER", text, re.M):
        raise FormatError("it has part superelements. Export one part, or the flattened model.")
    text = re.split(r"^[ \t]*(?:BEGIN[ \t]+BULK|CEND).*", text, flags=re.M)[-1]
    card = _Card()
    for line in re.split(r"^[ \t]*ENDDATA", text, flags=re.M)[0].split("\n"):
        if not line.strip():
            continue
        free = "," in line[:72]
        line = line if free else line.expandtabs(8)
        first, *fields = line.split(",") if free else [line[:8]]
        count = 4 if "*" in first else 8
        if not free:
            fields = [line[i : i + 64 // count] for i in range(8, 72, 64 // count)]
        fields = [field.strip() for field in fields]
        # The field after the data marks a continuation, unless a free line runs on.
        if len(fields) == count + 1 and not re.fullmatch(r"-?[\d.]\S*", fields[-1]):
            fields.pop()
        fields += [""] * (-len(fields) % count)
        if first.strip()[:1] in ("", "+", "*"):
            card += fields
            continue
        if card:
            yield card
        card = _Card([first.strip().rstrip("* "), *fields])
        if " " in card[0] and card[0].split()[0] in ("GRID", *_CORNERS):
            raise FormatError(f'"{line[:40].strip()}" has neither fields of 8 columns nor commas.')
    if card:
        yield card


def _element(card: _Card, builder: MeshBuilder) -> None:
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


def _by_system(grids: list[_Card], index: int) -> dict[int, list[int]]:
    nodes = defaultdict(list)
    for i, card in enumerate(grids):
        nodes[card.integer(index)].append(i)
    return nodes


def _positions(grids: list[_Card], frames: Frames) -> Array:
    points = np.array([card.point(3) for card in grids]).reshape(-1, 3)
    for system, nodes in _by_system(grids, 2).items():
        points[nodes] = frames[system].to_global(points[nodes])
    return points


def _frame_by_points(card: _Card, frames: Frames) -> Frame:
    a, b, c = frames[card.integer(2)].to_global(np.array([card.point(i) for i in (3, 6, 9)]))
    return Frame.spanned(card[0][-1], a, b - a, c - a, "zx")


def _frame_by_grids(card: _Card, index: int, grids: list[_Card], frames: Frames) -> Frame:
    wanted = [card.integer(index + k) for k in (1, 2, 3)]
    found = {grid.integer(1): grid for grid in grids if grid.integer(1) in wanted}
    if len(found) < 3:
        raise FormatError(f"{card[0]} {card[index]} needs three GRIDs that are defined.")
    a, b, c = _positions([found[label] for label in wanted], frames)
    return Frame.spanned(card[0][-1], a, b - a, c - a, "zx")
