"""Scenes drawn by matplotlib, from back to front, where there is no OpenGL."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from numpy.typing import NDArray

from structkf.viz.scenes.labelling import Labelling, Placed
from structkf.viz.scenes.scene import Frame, Scene
from structkf.viz.style import CONE, INK, MUTED, REGION, SIGNED, SUPPORT, literal, point_size
from structkf.viz.text.fonts import lettered


class Sketch:
    """A scene on a figure, with the methods of a ``Rendering``."""

    def __init__(self, scene: Scene, size: tuple[int, int], figure: Figure | None = None) -> None:
        self.scene, self._marks = scene, list[Artist]()
        self.figure = figure = Figure() if figure is None else figure
        dpi = min(size[0] / 12, size[1] / 7.5)
        figure.set_dpi(dpi)
        figure.set_size_inches((size[0] + 0.01) / dpi, (size[1] + 0.01) / dpi)
        (x, y, _), height = scene.window(size[0] / size[1])
        width, pixel = height * size[0] / size[1], point_size(size)
        self._labelling = Labelling(scene, (size[0] / pixel, size[1] / pixel))
        self._point, self._length = pixel * 72 / dpi, pixel * height / size[1]
        self._axes = axes = figure.add_axes((0, 0, 1, 1))
        axes.set(xlim=(x - width / 2, x + width / 2), ylim=(y - height / 2, y + height / 2))
        axes.set_axis_off()
        scale = scene.scale
        colours = (scale.colours if scale else SIGNED).with_extremes(bad=SUPPORT)
        self._colours = ScalarMappable(Normalize(*(scale.ends if scale else (-1, 1))), colours)
        if scale is not None:
            bar = figure.colorbar(self._colours, figure.add_axes((0.885, 0.2, 0.018, 0.58)))
            bar.ax.tick_params(labelsize=13)
            figure.text(0.977, 0.815, scale.label, size=14, color=INK, ha="right")
        flat = scene.stage.view[:2].T
        for dots in scene.dots:
            across, up = (dots.points @ flat).T
            axes.scatter(across, up, s=(0.8 * dots.size) ** 2, c=dots.colour, zorder=4)
        if len(scene.contour):
            axes.add_collection(LineCollection(list(scene.contour @ flat), colors=REGION))
        figure.text(0.023, 0.94, literal(scene.title), size=21, color=INK)
        self._subtitle = figure.text(0.023, 0.895, "", size=14, color=MUTED)
        small = self._point * self._labelling.caption_size
        figure.text(0.023, 0.022, literal(self._labelling.caption), size=small, color=MUTED)
        for row, (name, colour) in enumerate(reversed(scene.key)):
            figure.text(0.977, 0.022 + 0.032 * row, f"{name} ●", size=12, color=colour, ha="right")
        axes.add_collection(
            LineCollection(list(scene.ruled @ flat), colors=MUTED, lw=0.8, zorder=2)
        )
        for label in self._labelling.fixed:
            self._label(label)
        self.show(scene.first)

    def show(self, frame: Frame) -> None:
        """Put one frame in place of the last."""
        for mark in self._marks:
            mark.remove()
        axes, flat = self._axes, self.scene.stage.view[:2].T
        self._marks = [axes.add_collection(self._structure(frame), autolim=False)]
        subtitle, font = lettered(frame.subtitle)
        self._subtitle.set(
            text=literal(subtitle), fontproperties=FontProperties(fname=font, size=14)
        )
        for arrows in frame.arrows:
            look = {"color": arrows.colour, "lw": 4 * arrows.weight, "shrinkA": 0, "shrinkB": 0}
            look |= {"arrowstyle": "-|>" if arrows.heads else "-", "joinstyle": "miter"}
            for tail, tip in zip(arrows.tails @ flat, arrows.tips @ flat, strict=True):
                arrow = axes.annotate("", tip, tail, size=28 * arrows.weight, arrowprops=look)
                self._marks.append(arrow)
        cones = LineCollection(list(frame.cones @ flat), colors=CONE, lw=1, zorder=3)
        self._marks.append(axes.add_collection(cones, autolim=False))
        for label in self._labelling.of(frame):
            self._marks += self._label(label)

    def image(self) -> NDArray[np.uint8]:
        """The picture as (rows, columns, 3) colours."""
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3]

    def close(self) -> None:
        """Free the figure."""
        self.figure.clear()

    def _label(self, label: Placed) -> list[Artist]:
        mark = self.scene.stage.view[:2] @ label.point
        x, y = mark + self._length * label.offset
        font = FontProperties(fname=label.font, size=self._point * label.size)
        text = self._axes.text(x, y, literal(label.text), font=font, color=label.colour, zorder=6)
        text.set(ha="center", va="center")
        if label.leader is None:
            return [text]
        text.set_bbox({"color": "white", "alpha": 0.85, "pad": 1})
        ends = np.column_stack([mark, mark + self._length * label.leader])
        return [text, *self._axes.plot(*ends, color=label.colour, linewidth=0.9, zorder=5)]

    def _structure(self, frame: Frame) -> PolyCollection:
        """Shaded triangles, and the outline as flat ones, so that both are sorted by depth."""
        stage, scale = self.scene.stage, self.scene.scale
        points = (stage.skin.points + frame.shift) @ stage.view.T
        values = np.where(stage.skin.fixed, np.nan, 0.0)
        if frame.values is not None and scale is not None:
            values = frame.values * scale.factor
        faces, lines = points[stage.skin.triangles], points[stage.skin.edges[:, [0, 1, 1]]]
        normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
        lengths = np.linalg.norm(normals, axis=1)
        light = np.abs(normals @ stage.light) / np.where(lengths > 0, lengths, 1)
        shades = self._colours.to_rgba(values[stage.skin.triangles].mean(axis=1))[:, :3]
        shades = np.vstack(
            [shades * np.minimum(0.5 + 0.58 * light[:, None], 1), np.full((len(lines), 3), 0.4)]
        )
        shapes = np.vstack([faces, lines + np.array([0, 0, 0.01 * stage.size])])
        order = np.argsort(shapes[..., 2].mean(axis=1))
        return PolyCollection(
            list(shapes[order, :, :2]), facecolors=shades[order], edgecolors="face", linewidths=0.7
        )
