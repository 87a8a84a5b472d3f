"""A window with a time slider."""

import pyvista as pv
from vtkmodules.vtkRenderingCore import vtkInteractorStyle

from structkf.channels import Direction
from structkf.errors import InputError
from structkf.estimation.result import Result
from structkf.viz.canvas import opengl
from structkf.viz.canvas.rendering import Rendering
from structkf.viz.canvas.timeline import Timeline
from structkf.viz.scenes.choosing import scene_of
from structkf.viz.scenes.scene import Scene
from structkf.viz.style import MUTED

WINDOW = (1200, 860)
_HELP = "← → step  ·  space plays  ·  z zooms in time  ·  q closes"


def view(
    result: Result,
    *,
    show: str = "force",
    time: float | None = None,
    direction: Direction | None = None,
) -> pv.Plotter:
    """Open a window on a result, and return its plotter once the window is closed.

    Args:
        result: An estimate.
        show: What to show, as for ``save``. All that change with time get a slider.
        time: The instant at which to open, in seconds. By default that of the largest value.
        direction: The component of a response, as for a sensor.

    Returns:
        The plotter.

    Examples:
        >>> skf.viz.view(result)  # doctest: +SKIP
    """
    scene = scene_of(result, show, time, direction)
    if scene.stretch is None:
        return view_still(scene)
    _require_display()
    plotter = Viewer(scene, result, scene.stretch).plotter
    plotter.show()
    return plotter


def view_still(scene: Scene) -> pv.Plotter:
    """Open a window on a scene's first frame."""
    _require_display()
    plotter = Rendering(scene, off_screen=False).plotter
    plotter.show()
    return plotter


def _require_display() -> None:
    if not opengl.has_display():
        raise InputError(
            "There is no display with OpenGL to open a window on. Save a picture instead: with "
            "--png, --gif or --mp4 on the command line, or with viz.save."
        )


class Viewer(Timeline):
    """A timeline that answers to a slider and to keys."""

    def __init__(self, scene: Scene, result: Result, stretch: slice) -> None:
        self._stretches = [stretch, slice(0, len(result.time))]
        if not stretch.start <= scene.sample < stretch.stop:
            self._stretches.reverse()
        super().__init__(scene, result, self._stretches[0], WINDOW, off_screen=False)
        self._playing, plotter = False, self.plotter
        plotter.renderers[0].AddViewProp(self.text(_HELP, 0.977, 0.955, 15, MUTED, "right"))
        # The whole history is the slider. VTK takes a drag on it for a turn of its camera.
        style = plotter.iren.interactor.GetInteractorStyle()
        for event in ("StartInteractionEvent", "InteractionEvent"):
            style.AddObserver(event, lambda style, _: self._drag(style))
        plotter.add_key_event("Left", lambda: self._go(self.sample - 1))
        plotter.add_key_event("Right", lambda: self._go(self.sample + 1))
        plotter.add_key_event("space", self._toggle)
        plotter.add_key_event("z", self._zoom)
        plotter.iren.add_observer("TimerEvent", lambda *_: self._tick())
        plotter.iren.initialize()
        plotter.iren.create_timer(40, repeating=True)

    def _drag(self, style: vtkInteractorStyle) -> None:
        if style.GetCurrentRenderer() is self.plotter.renderers[1]:
            self._playing = False
            x = style.GetInteractor().GetEventPosition()[0] / self.plotter.window_size[0]
            self._go(self.sample_under(x))

    def _go(self, sample: int) -> None:
        self.seek(min(max(sample, self.stretch.start), self.stretch.stop - 1))
        self.plotter.render()

    def _toggle(self) -> None:
        self._playing = not self._playing

    def _zoom(self) -> None:
        self._stretches.reverse()
        self.stretch = self._stretches[0]
        self.draw_history()
        self._go(self.sample)

    def _tick(self) -> None:
        if self._playing:
            start, length = self.stretch.start, self.stretch.stop - self.stretch.start
            self._go(start + (self.sample - start + length // 400 + 1) % length)
