"""The force history under a moving picture, with a cursor at the instant shown."""

import numpy as np
import pyvista as pv
from vtkmodules.vtkRenderingCore import vtkActor2D, vtkCoordinate, vtkPolyDataMapper2D

from structkf.estimation.result import Result
from structkf.viz.rendering import Rendering
from structkf.viz.scenes.scene import Scene
from structkf.viz.style import FAINT, MUTED, RED, SERIES, axis_label, instant
from structkf.viz.thinning import extremes, leading

FOOTER = 0.24
LEFT, RIGHT = 0.08, 0.95  # the ends of the time axis, as shares of the window's width


class Timeline(Rendering):
    """A rendering above the leading forces of a result, drawn over ``stretch``."""

    def __init__(
        self,
        scene: Scene,
        result: Result,
        stretch: slice,
        size: tuple[int, int],
        off_screen: bool | None,
    ) -> None:
        super().__init__(scene, size, off_screen=off_screen, footer=FOOTER)
        self.result, self.sample, self._traces = result, scene.sample, list[vtkActor2D]()
        self._cursor = self._line_actor(np.zeros(2), np.zeros(2), RED, 2)
        self.plotter.renderers[1].AddViewProp(self._cursor)
        self.draw_history(stretch)

    def draw_history(self, stretch: slice) -> None:
        """Show another stretch of the record."""
        self.stretch, renderer, time = stretch, self.plotter.renderers[1], self.result.time
        for actor in self._traces:
            renderer.RemoveViewProp(actor)
        forces = leading(self.result.forces, 0.1)
        ends = [0.0, *(end(f.values[stretch]) for f in forces for end in (np.min, np.max))]
        low, high = min(ends), max(ends) if any(ends) else 1.0

        def height(values: np.ndarray) -> np.ndarray:
            return 0.34 + 0.56 * (values - low) / (high - low)

        self._traces = [self._line_actor(np.array([LEFT, RIGHT]), height(np.zeros(2)), FAINT, 1)]
        for force, colour in reversed(list(zip(forces, SERIES, strict=False))):
            kept = stretch.start + extremes(force.values[stretch])
            self._traces.append(
                self._line_actor(self._across(kept), height(force.values[kept]), colour, 2)
            )
        texts = [
            (instant(time[k], time[1] - time[0]), float(self._across(k)), 0.09, "center")
            for k in np.linspace(stretch.start, stretch.stop - 1, 5).round().astype(int)
        ]
        if forces:
            factor, label = axis_label(forces[0].load, max(high, -low))
            texts.append((label, LEFT + 0.01, 0.92, "left"))
            for value in {0.0, high if high > -low else low}:
                texts.append(
                    (f"{value * factor:.3g}", LEFT - 0.01, float(height(np.array(value))), "right")
                )
        self._traces += [self.text(text, x, y, 16, MUTED, side) for text, x, y, side in texts]
        for actor in self._traces:
            renderer.AddViewProp(actor)
        self._move_cursor()

    def seek(self, sample: int) -> None:
        """Show one sample."""
        self.sample = int(np.clip(sample, 0, len(self.result.time) - 1))
        self.show(self.scene.frame(self.sample))
        self._move_cursor()

    def _move_cursor(self) -> None:
        x = self._across(self.sample)
        line = pv.lines_from_points(np.array([[x, 0.2, 0], [x, 0.97, 0]]))
        self._cursor.GetMapper().SetInputData(line)

    def _across(self, samples: np.ndarray | int) -> np.ndarray:
        start, stop = self.stretch.start, self.stretch.stop
        return LEFT + (RIGHT - LEFT) * (np.asarray(samples) - start) / (stop - 1 - start)

    def _line_actor(self, x: np.ndarray, y: np.ndarray, colour: str, width: float) -> vtkActor2D:
        """A line in shares of the footer's width and height."""
        coordinate, mapper, actor = vtkCoordinate(), vtkPolyDataMapper2D(), vtkActor2D()
        coordinate.SetCoordinateSystemToNormalizedViewport()
        mapper.SetInputData(pv.lines_from_points(np.column_stack([x, y, 0 * x])))
        mapper.SetTransformCoordinate(coordinate)
        mapper.SetTransformCoordinateUseDouble(True)
        actor.SetMapper(mapper)
        actor.GetProperty().SetColor(pv.Color(colour).float_rgb)
        actor.GetProperty().SetLineWidth(width)
        return actor
