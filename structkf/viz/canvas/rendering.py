"""Scenes drawn by PyVista."""

from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkFiltersCore import vtkPolyDataNormals
from vtkmodules.vtkRenderingCore import vtkActor2D, vtkCoordinate, vtkPolyDataMapper2D

from structkf._values import Array, IndexArray
from structkf.viz.scenes.labelling import Labelling, Placed
from structkf.viz.scenes.scene import Arrows, Frame, Scale, Scene
from structkf.viz.style import CONE, INK, MUTED, REGION, STEEL, SUPPORT, literal, point_size
from structkf.viz.text.fonts import FONT, lettered

SIZE = (1200, 750)
_MOST_SMOOTHED = 40_000


class Rendering:
    """A scene on a plotter. The lowest ``footer`` share of the window is left for a chart.

    ``off_screen`` is left to PyVista where it is None. ``lettering`` enlarges the text, for a
    picture that will be shown small.
    """

    def __init__(
        self,
        scene: Scene,
        size: tuple[int, int] = SIZE,
        *,
        off_screen: bool | None = True,
        footer: float = 0.0,
        lettering: float = 1.0,
    ) -> None:
        self.scene, self._marks = scene, list[Any]()
        rows = {"shape": (2, 1), "row_weights": [1 - footer, footer]} if footer else {}
        theme = pv.themes.DocumentTheme()
        theme.multi_samples = 4
        self.plotter = pv.Plotter(
            off_screen=off_screen,
            notebook=False if off_screen is False else None,
            window_size=list(size),
            theme=theme,
            border=False,
            lighting="none",
            title="structkf",
            **rows,
        )
        self._pixel = lettering * point_size(size)
        height = size[1] * (1 - footer)
        centre, self._height = scene.window(size[0] / height)
        self._line = 30 * self._pixel * self._height / height
        self._labelling = Labelling(scene, (size[0] / self._pixel, height / self._pixel))
        self.plotter.add_light(pv.Light(position=scene.stage.light, light_type="camera light"))
        self._add_structure()
        self._add_lettering(size[0], height)
        self.show(scene.first)
        view, camera = scene.stage.view, self.plotter.camera
        self.plotter.enable_parallel_projection()
        focus = centre @ view
        self.plotter.camera_position = [focus + 4 * self._height * view[2], focus, view[1]]
        camera.parallel_scale = self._height / 2

    def show(self, frame: Frame) -> None:
        """Put one frame in place of the last."""
        scene, renderer = self.scene, self.plotter.renderers[0]
        for mesh in self._moving:
            mesh.points = scene.stage.skin.points + frame.shift
        if frame.values is not None and scene.scale is not None:
            self._surface.point_data["values"][:] = frame.values * scene.scale.factor
        subtitle, font = lettered(frame.subtitle)
        self._subtitle.input = literal(subtitle)
        self._subtitle.prop.set_font_file(font)
        for actor in self._marks:
            renderer.RemoveViewProp(actor)
        self._marks = []
        for colour in dict.fromkeys(arrows.colour for arrows in frame.arrows):
            alike = [arrows for arrows in frame.arrows if arrows.colour == colour]
            parts = [part for arrows in alike for part in _solid(arrows, scene.stage.size)]
            actor = pv.Actor(mapper=pv.DataSetMapper(pv.merge(parts, merge_points=False)))
            actor.prop.color, actor.prop.ambient, actor.prop.specular = colour, 0.35, 0.5
            actor.prop.specular_color, actor.prop.specular_power = "white", 12
            self._marks.append(actor)
        if len(frame.cones):
            lines = pv.line_segments_from_points(frame.cones.reshape(-1, 3))
            actor = pv.Actor(mapper=pv.DataSetMapper(lines))
            actor.prop.color, actor.prop.lighting = CONE, False
            actor.prop.line_width = 1.5 * self._pixel
            self._marks.append(actor)
        for label in self._labelling.of(frame):
            self._marks += self._label(label)
        for actor in self._marks:
            renderer.AddViewProp(actor)
        renderer.ResetCameraClippingRange()

    def image(self) -> NDArray[np.uint8]:
        """The picture as (rows, columns, 3) colours."""
        self.plotter.render()
        return self.plotter.screenshot()

    def close(self) -> None:
        """Free the window."""
        self.plotter.close()

    def text(self, text: str, x: float, y: float, size: int, colour: str, side: str) -> pv.Text:
        """Text at shares of a viewport's width and height."""
        text, font = lettered(text)
        actor = pv.Text(literal(text))
        actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
        actor.position = (x, y)
        self._letter(actor, font, size, colour, side)
        return actor

    def _add_structure(self) -> None:
        scene, plotter, skin = self.scene, self.plotter, self.scene.stage.skin
        self._surface = skin.surface()
        self._surface.point_data["values"] = np.where(skin.fixed, np.nan, 0.0)
        scale = scene.scale or Scale("", "", 1)
        # Smooth shading that keeps creases. Facets are too small to see on a mesh too large for it.
        shaded = vtkPolyDataNormals()
        shaded.SetInputData(self._surface)
        shaded.SetFeatureAngle(50)
        actor = plotter.add_mesh(
            shaded if len(skin.triangles) < _MOST_SMOOTHED else self._surface,
            interpolation="gouraud",
            ambient=0.5,
            diffuse=0.58,
            nan_color=SUPPORT,
            show_scalar_bar=False,
            scalars="values",
            cmap=scale.colours,
            clim=scale.ends,
        )
        # Lines and dots lie in the surface, and would otherwise flicker in and out of it.
        actor.mapper.SetResolveCoincidentTopologyToPolygonOffset()
        actor.mapper.SetRelativeCoincidentTopologyPolygonOffsetParameters(1.5, 2)
        if scene.scale is not None:
            self._add_colour_bar(actor, scene.scale)
        self._moving = [self._surface]
        for ends, opacity in ((skin.edges, 1.0), (skin.grid, 0.2)):
            self._moving.append(self._add_lines(ends, MUTED, opacity))
        if np.any(scene.first.shift):
            self._add_lines(skin.edges, STEEL, 0.6)  # where it stands at rest
        if len(scene.contour):
            lines = pv.line_segments_from_points(scene.contour.reshape(-1, 3))
            plotter.add_mesh(lines, color=REGION, line_width=3 * self._pixel, lighting=False)
        if len(ruled := scene.ruled):
            lines = pv.line_segments_from_points(ruled.reshape(-1, 3))
            plotter.add_mesh(lines, color=MUTED, line_width=1.2 * self._pixel, lighting=False)
        for dots in scene.dots:
            if len(dots.points):
                sides = 14 if len(dots.points) < 100 else 6
                ball = pv.Sphere(
                    radius=dots.size / 50 * self._line, theta_resolution=sides, phi_resolution=sides
                )
                balls = pv.PolyData(dots.points).glyph(geom=ball, orient=False, scale=False)
                plotter.add_mesh(balls, color=dots.colour, ambient=0.4)
        if scene.stage.spatial:
            plotter.add_axes(
                viewport=(0, 0.04, 0.11, 0.22), color=MUTED, xlabel="x", ylabel="y", zlabel="z"
            )

    def _add_lines(self, ends: IndexArray, colour: str, opacity: float) -> pv.PolyData:
        lines = pv.PolyData()
        lines.points = self.scene.stage.skin.points.copy()
        if len(ends):
            lines.lines = pv.CellArray.from_regular_cells(ends)
            actor = self.plotter.add_mesh(
                lines, color=colour, opacity=opacity, line_width=self._pixel, lighting=False
            )
            actor.ForceOpaqueOn()  # still blended, but without the cost of sorting by depth
        return lines

    def _add_colour_bar(self, actor: Any, scale: Scale) -> None:
        bar = self.plotter.add_scalar_bar(
            mapper=actor.mapper,
            vertical=True,
            position_x=0.885,
            position_y=0.2,
            width=0.08,
            height=0.58,
            fmt="%g",
        )
        low, high = scale.ends
        ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
        bar.SetCustomLabels(
            numpy_to_vtk(ticks[(low <= ticks) & (ticks <= high)].round(12), deep=True)
        )
        bar.SetUseCustomLabels(True)
        bar.SetUnconstrainedFontSize(True)
        bar.SetBarRatio(0.22)
        bar.SetTextPad(6)
        text = bar.GetLabelTextProperty()
        text.SetFontSize(round(18 * self._pixel))
        text.SetColor(pv.Color(INK).float_rgb)
        text.SetFontFamily(4)  # from a file
        text.SetFontFile(FONT)

    def _add_lettering(self, width: float, height: float) -> None:
        def write(text: str, x: float, y: float, size: int, colour: str, side: str = "left") -> Any:
            """At pixels from the left and bottom, or if negative from the right and top."""
            x, y = x * self._pixel / width % 1, y * self._pixel / height % 1
            actor = self.text(text, x, y, size, colour, side)
            self.plotter.renderers[0].AddViewProp(actor)
            return actor

        scene = self.scene
        write(scene.title, 28, -32, 27, INK)
        self._subtitle = write("", 28, -65, 19, MUTED)
        write(self._labelling.caption, 28, 22, self._labelling.caption_size, MUTED)
        if scene.scale is not None:
            write(scene.scale.label, -28, 0.83 * height / self._pixel, 19, INK, "right")
        for row, (name, colour) in enumerate(reversed(scene.key)):
            write(f"{name} ●", -28, 22 + 24 * row, 17, colour, "right")
        for label in self._labelling.fixed:
            for actor in self._label(label):
                self.plotter.renderers[0].AddViewProp(actor)

    def _label(self, label: Placed) -> list[Any]:
        """Text and its leader, which keep their pixels from the mark when the view is turned."""
        mark = vtkCoordinate()
        mark.SetCoordinateSystemToWorld()
        mark.SetValue(*label.point)
        text = pv.Text(literal(label.text))
        self._letter(text, label.font, label.size, label.colour, "center")
        text.GetPositionCoordinate().SetReferenceCoordinate(mark)
        text.GetPositionCoordinate().SetValue(*(self._pixel * label.offset))
        if label.leader is None:
            return [text]
        text.prop.background_color, text.prop.background_opacity = "white", 0.9
        leader, mapper = vtkActor2D(), vtkPolyDataMapper2D()
        mapper.SetInputData(pv.Line((0, 0, 0), (*(self._pixel * label.leader), 0)))
        mapper.ScalarVisibilityOff()
        leader.SetMapper(mapper)
        leader.GetPositionCoordinate().SetReferenceCoordinate(mark)
        leader.GetProperty().SetColor(pv.Color(label.colour).float_rgb)
        leader.GetProperty().SetLineWidth(1.2 * self._pixel)
        return [leader, text]

    def _letter(self, actor: Any, font: str, size: int, colour: str, side: str) -> None:
        actor.prop.set_font_file(font)
        actor.prop.font_size, actor.prop.color = max(round(size * self._pixel), 6), colour
        actor.prop.justification_horizontal, actor.prop.justification_vertical = side, "center"


def _solid(arrows: Arrows, size: float) -> list[pv.PolyData]:
    """Shafts and cones, which keep their thickness until an arrow is too short for its head."""
    parts = []
    for tail, tip in zip(arrows.tails, arrows.tips, strict=True):
        along: Array = tip - tail
        length = float(np.linalg.norm(along))
        head = min(0.045 * size * arrows.weight, 0.6 * length / max(arrows.heads, 1))
        base = tip - along / length * head * arrows.heads
        shaft = float(np.linalg.norm(base - tail))
        parts.append(
            pv.Cylinder(
                center=(tail + base) / 2,
                direction=along,
                radius=0.12 * head,
                height=shaft,
                resolution=16,
            )
        )
        for k in range(arrows.heads):
            middle = tip - along / length * head * (k + 0.5)
            parts.append(
                pv.Cone(
                    center=middle, direction=along, height=head, radius=0.33 * head, resolution=24
                )
            )
    return parts
