"""Where each label of a scene stands, so that it covers nothing.

Lengths are in points of lettering, from the picture's lower left corner. What a label must keep off
is painted on a coarse map of costs, and each label takes the cheapest of the places about its mark.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import binary_fill_holes

from structkf._values import Array, IndexArray
from structkf.viz.scenes.scene import Frame, Label, Scene
from structkf.viz.style import INK, MUTED
from structkf.viz.text.fonts import FONT, lettered, text_width

_CELL, _PADDING = 3, 3  # points
# What it costs to cover a cell, in points of leader line. A label is some 80 cells.
_SURFACE, _HOLE, _OUTLINE, _TAKEN = 0.05, 3.0, 3.0, 1e5
_CROSSING = 40.0  # for each of a leader's points that lies on a mark or a label
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_LEADERS = np.array([17.0, 26, 38, 54, 75, 100, 135, 180])
_OWN_MARK = 12  # points about a leader's start, in which it crosses nothing


@dataclass(frozen=True, eq=False)
class Placed:
    """Text whose middle stands ``offset`` from where a ``point`` in space is seen.

    ``half`` is half its width and height. A ``leader`` line runs to that offset, on its border.
    """

    point: Array
    text: str
    font: str
    size: int
    colour: str
    offset: Array
    half: Array
    leader: Array | None = None


class Labelling:
    """The labels of a picture that is ``size`` points wide and high.

    ``fixed`` are those of the rulers and the sensors, which keep their place in an animation.
    """

    def __init__(self, scene: Scene, size: Sequence[float]) -> None:
        self._scene, self._size = scene, np.array(size, dtype=float)
        self._centre, height = scene.window(size[0] / size[1])
        self._zoom = size[1] / height
        self._costs = self._structure()
        self.fixed = self._ruler_texts()
        self._block(self._costs, self.fixed)
        costs = self._with_arrows(scene.first)
        self._lines(costs, scene.reach, 16, _TAKEN)
        self._place(costs, scene.first.labels)
        names = self._place(costs, scene.labels)
        self._block(self._costs, names)
        self.fixed += names
        left_out = len(scene.labels) - len(names)
        remark = f"no room for {left_out} of the names" if left_out else ""
        self.caption = "  ·  ".join(filter(None, (scene.caption, remark)))
        room = size[0] - (200 if scene.key else 56)
        self.caption_size = int(min(16, room / (text_width(self.caption, FONT, 1) or 1)))

    def of(self, frame: Frame) -> list[Placed]:
        """The labels that change with time."""
        return self._place(self._with_arrows(frame), frame.labels)

    def seen(self, points: Array) -> Array:
        """Where (..., 3) points in space lie in the picture."""
        flat = points @ self._scene.stage.view[:2].T - self._centre[:2]
        return flat * self._zoom + self._size / 2

    def _structure(self) -> Image.Image:
        scene, skin, frame = self._scene, self._scene.stage.skin, self._scene.first
        costs = Image.new("F", tuple(np.ceil(self._size / _CELL).astype(int)))
        points = skin.points + frame.shift
        coarse = replace(skin, points=points).simplified(6000)
        self._faces(costs, coarse.points[coarse.triangles], _SURFACE)
        covered = np.asarray(costs) > 0
        body = _OUTLINE if scene.stage.discrete else _SURFACE  # a mass or a bead is a mark itself
        inside = np.where(covered, body, _HOLE * binary_fill_holes(covered))
        costs = Image.fromarray(inside.astype(np.float32)).copy()
        self._lines(costs, coarse.points[coarse.edges], 4, _OUTLINE)
        self._lines(costs, np.vstack([scene.contour, scene.guides]), 4, _OUTLINE)
        self._spots(costs, coarse.points[coarse.fixed], 6, _OUTLINE)
        if frame.values is not None and scene.scale is not None:
            coloured = (np.abs(frame.values) > 0.1 * scene.scale.limit)[skin.triangles].any(axis=1)
            if coloured.mean() < 0.25:  # a spot, and not a field
                spot = skin.triangles[coloured][:: coloured.sum() // 3000 + 1]
                self._faces(costs, points[spot], _OUTLINE)
        for ruler in scene.rulers:
            self._lines(costs, ruler.segments, 4, _TAKEN)
        for dots in sorted(scene.dots, key=lambda dots: dots.size):
            self._spots(costs, dots.points, 1.3 * dots.size, _TAKEN if dots.size > 6 else _SURFACE)
        (width, height), pen = self._size, ImageDraw.Draw(costs)
        heading = max(text_width(scene.title, FONT, 27), text_width(frame.subtitle, FONT, 19))
        margins = [(0, height - 80, heading + 50, height), (0, 0, width, 36)]  # and the caption
        margins += [
            (0, 0, 0.11 * width, 0.22 * height),
            (width - 170, 0, width, 12 + 24 * len(scene.key)),
        ]
        if scene.scale is not None:
            margins.append((0.875 * width, 0.18 * height, width, 0.87 * height))
            left = width - 34 - text_width(scene.scale.label, FONT, 19)
            margins.append((left, 0.83 * height - 14, width, 0.83 * height + 14))
        for box in margins:
            pen.rectangle([x / _CELL for x in box], _TAKEN)
        return costs

    def _ruler_texts(self) -> list[Placed]:
        texts = []
        for ruler in self._scene.rulers:
            start, end, tip = self.seen(
                ruler.zero + np.array([0 * ruler.along, ruler.along, ruler.outward])
            )
            along, outward = ((p - start) / np.linalg.norm(p - start) for p in (end, tip))
            across = along[::-1] * [1, -1]
            across *= np.sign(across @ outward)
            depth = 0.0
            for point, text in ruler.numbers:
                half = _half(text, FONT, 15)
                clear = half @ np.abs(across)
                offset = outward * min(clear / (outward @ across), half[0] + 4)
                offset += across * (clear - offset @ across)
                texts.append(Placed(point, text, FONT, 15, MUTED, offset, half))
                depth = max(depth, 2 * clear)
            half = _half(ruler.name, FONT, 16)
            middle = ruler.at(ruler.ends).mean(axis=0) + ruler.outward
            offset = across * (depth + half @ np.abs(across) + _PADDING * abs(across[0]))
            texts.append(Placed(middle, ruler.name, FONT, 16, MUTED, offset, half))
        return texts

    def _with_arrows(self, frame: Frame) -> Image.Image:
        costs = self._costs.copy()
        head = 0.03 * self._scene.stage.size * self._zoom
        for arrows in frame.arrows:
            ends = np.stack([arrows.tails, arrows.tips], axis=1)
            self._lines(costs, ends, head * arrows.weight * (1 if arrows.heads else 0.4), _TAKEN)
        self._lines(costs, frame.cones, 4, _TAKEN)
        return costs

    def _place(self, costs: Image.Image, labels: Iterable[Label]) -> list[Placed]:
        """Each in turn, where there is room. ``costs`` takes them in."""
        placed = []
        angles, lengths = (a.ravel() for a in np.meshgrid(_ANGLES, _LEADERS))
        ways = np.column_stack([np.cos(angles), np.sin(angles)])
        leaders = lengths[:, None] * ways
        steps = _OWN_MARK + np.outer(lengths - _OWN_MARK, np.linspace(0, 1, 30))
        for label in labels:
            (text, font), size = lettered(label.text), 20 if label.colour == INK else 17
            start, half, grid = self.seen(label.point), _half(text, font, size), np.asarray(costs)
            # The leader meets the middle of a side, or towards the diagonals a corner.
            offsets = leaders + half * np.clip(2 * ways, -1, 1)
            on_way = self._cells(start + steps[..., None] * ways[:, None])
            crossed = (grid[on_way[..., 1], on_way[..., 0]] >= _TAKEN).mean(axis=1)
            total = np.pad(grid.cumsum(0, float).cumsum(1), ((1, 0), (1, 0)))
            (x0, y0), (x1, y1) = (
                self._cells(start + offsets + s * half).T + (s > 0) for s in (-1, 1)
            )
            covered = total[y1, x1] - total[y0, x1] - total[y1, x0] + total[y0, x0]
            outside = (np.abs(start + offsets - self._size / 2) + half > self._size / 2).any(axis=1)
            free = ~outside & (covered < _TAKEN / 2)
            if free.any():
                cost = covered + lengths + crossed * (lengths - _OWN_MARK) * _CROSSING / _CELL
                cost += 4 * ways[:, 1] * (1 if label.below else -1)
                k = np.where(free, cost, np.inf).argmin()
                placed.append(
                    Placed(
                        label.point, text, font, size, label.colour, offsets[k], half, leaders[k]
                    )
                )
                self._block(costs, placed[-1:])
        return placed

    def _cells(self, places: Array) -> IndexArray:
        return np.clip(places // _CELL, 0, np.array(self._costs.size) - 1).astype(np.int64)

    def _block(self, costs: Image.Image, labels: Iterable[Placed]) -> None:
        pen = ImageDraw.Draw(costs)
        for label in labels:
            start = self.seen(label.point)
            box = start + label.offset + np.outer([-1, 1], label.half)
            pen.rectangle((box / _CELL).ravel().tolist(), _TAKEN)
            if label.leader is not None:
                pen.line((np.array([start, start + label.leader]) / _CELL).ravel().tolist(), _TAKEN)

    def _faces(self, costs: Image.Image, triangles: Array, cost: float) -> None:
        pen = ImageDraw.Draw(costs)
        for corners in (self.seen(triangles) / _CELL).reshape(-1, 6).tolist():
            pen.polygon(corners, cost)

    def _lines(self, costs: Image.Image, segments: Array, width: float, cost: float) -> None:
        pen = ImageDraw.Draw(costs)
        for ends in (self.seen(segments) / _CELL).reshape(-1, 4).tolist():
            pen.line(ends, cost, max(round(width / _CELL), 1))

    def _spots(self, costs: Image.Image, points: Array, width: float, cost: float) -> None:
        pen, middles = ImageDraw.Draw(costs), self.seen(points)
        for box in (np.hstack([middles - width / 2, middles + width / 2]) / _CELL).tolist():
            pen.rectangle(box, cost)


def _half(text: str, font: str, size: int) -> Array:
    return np.array([text_width(text, font, size), size]) / 2 + _PADDING
