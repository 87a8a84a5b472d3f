"""The force history under a moving picture, with a cursor at the instant shown."""

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike
from vtkmodules.vtkRenderingCore import vtkActor2D, vtkCoordinate, vtkPolyDataMapper2D

from structkf._values import Array
from structkf.estimation.result import Result
from structkf.viz.canvas.rendering import Rendering
from structkf.viz.scenes.scene import Scene
from structkf.viz.style import FAINT, MUTED, RED, SERIES
from structkf.viz.text.wording import amount, instant, short
from structkf.viz.thinning import extremes, leading

_FOOTER = 0.24
# Shares of the footer's width and height.
_LEFT, _RIGHT, _TRACK, _BOTTOM, _TOP = 0.095, 0.95, 0.23, 0.33, 0.82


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
        super().__init__(scene, size, off_screen=off_screen, footer=_FOOTER)
        self.result, self.sample, self.stretch = result, scene.sample, stretch
        self.draw_history()

    def draw_history(self) -> None:
        """Draw the footer anew, as is needed when ``stretch`` has changed."""
        stretch, time, forces = self.stretch, self.result.time, leading(self.result.forces, 0.1, 5)
        ends = [0.0, *(end(f.values[stretch]) for f in forces for end in (np.min, np.max))]
        low, high = min(ends), max(ends) if any(ends) else 1.0

        def height(values: ArrayLike) -> Array:
            return np.interp(np.asarray(values), [low, high], [_BOTTOM, _TOP])

        actors = [
            _line([_LEFT, _RIGHT], y, FAINT, width) for y, width in ((height(0), 1), (_TRACK, 5))
        ]
        for k in np.linspace(stretch.start, stretch.stop - 1, 5).round().astype(int):
            text = instant(float(time[k]), time[1] - time[0])
            actors.append(self.text(text, float(self._across(k)), 0.09, 16, MUTED, "center"))
        for j, force in reversed(list(enumerate(forces))):
            kept = stretch.start + extremes(force.values[stretch])
            actors.append(_line(self._across(kept), height(force.values[kept]), SERIES[j], 2))
            actors.append(
                self.text(short(force.name), _LEFT + 0.17 * j, 0.92, 15, SERIES[j], "left")
            )
        for value in {0.0, high if high > -low else low} if forces else ():
            text = amount(value, forces[0].load.si_unit)
            actors.append(self.text(text, _LEFT - 0.008, float(height(value)), 15, MUTED, "right"))
        self._cursor = [
            _line(0, [_TRACK, _TOP + 0.04], RED, 2),
            _line([-0.006, 0.006], _TRACK, RED, 18),
        ]
        footer = self.plotter.renderers[1]
        footer.RemoveAllViewProps()
        for actor in (*actors, *self._cursor):
            footer.AddViewProp(actor)
        self._move_cursor()

    def seek(self, sample: int) -> None:
        """Show one sample."""
        self.sample = sample
        self.show(self.scene.frame(sample))
        self._move_cursor()

    def sample_under(self, x: float) -> int:
        """The sample at a share of the window's width."""
        return round(np.interp(x, [_LEFT, _RIGHT], [self.stretch.start, self.stretch.stop - 1]))

    def _move_cursor(self) -> None:
        for actor in self._cursor:
            actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
            actor.SetPosition(float(self._across(self.sample)), 0)

    def _across(self, samples: ArrayLike) -> Array:
        ends = [self.stretch.start, self.stretch.stop - 1]
        return np.interp(np.asarray(samples), ends, [_LEFT, _RIGHT])


def _line(x: ArrayLike, y: ArrayLike, colour: str, width: float) -> vtkActor2D:
    """A line in shares of a viewport's width and height."""
    coordinate, mapper, actor = vtkCoordinate(), vtkPolyDataMapper2D(), vtkActor2D()
    coordinate.SetCoordinateSystemToNormalizedViewport()
    mapper.SetInputData(pv.lines_from_points(np.column_stack(np.broadcast_arrays(x, y, 0.0))))
    mapper.SetTransformCoordinate(coordinate)
    mapper.SetTransformCoordinateUseDouble(True)
    actor.SetMapper(mapper)
    actor.GetProperty().SetColor(pv.Color(colour).float_rgb)
    actor.GetProperty().SetLineWidth(width)
    return actor
