"""A window with a time slider."""

import pyvista as pv

from structkf.channels import Direction
from structkf.errors import InputError
from structkf.estimation.result import Result
from structkf.viz import opengl
from structkf.viz.rendering import Rendering
from structkf.viz.scenes.choosing import scene_of
from structkf.viz.scenes.scene import Scene
from structkf.viz.style import MUTED, RED, STEEL
from structkf.viz.timeline import LEFT, RIGHT, Timeline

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
    """
    scene = scene_of(result, show, time, direction)
    if not opengl.has_display():
        raise InputError(
            "There is no display with OpenGL to open a window on. Save a picture instead: with "
            "--png, --gif or --mp4 on the command line, or with viz.save."
        )
    if scene.stretch is None:
        plotter = Rendering(scene, off_screen=None).plotter
    else:
        plotter = Viewer(scene, result, scene.stretch).plotter
    plotter.show()
    return plotter


class Viewer(Timeline):
    """A timeline that answers to a slider and to keys."""

    def __init__(self, scene: Scene, result: Result, stretch: slice) -> None:
        self._stretches = [stretch, slice(0, len(result.time))]
        if not stretch.start <= scene.sample < stretch.stop:
            self._stretches.reverse()
        super().__init__(scene, result, self._stretches[0], WINDOW, off_screen=None)
        self._playing, plotter = False, self.plotter
        plotter.renderers[0].AddViewProp(self.text(_HELP, 0.977, 0.955, 15, MUTED, "right"))
        plotter.subplot(1, 0)
        slider = plotter.add_slider_widget(
            self._slide, (0, 1), self._share, interaction_event="always"
        )
        plotter.subplot(0, 0)
        self._knob = knob = slider.GetRepresentation()
        slider.SetAnimationModeToJump()
        for end, x in (
            (knob.GetPoint1Coordinate(), LEFT - 0.006),
            (knob.GetPoint2Coordinate(), RIGHT + 0.006),
        ):
            end.SetCoordinateSystemToNormalizedViewport()
            end.SetValue(x, 0.22)
        knob.ShowSliderLabelOff()
        knob.SetEndCapLength(0)
        knob.SetSliderLength(0.012)
        knob.SetSliderWidth(0.022)
        knob.SetTubeWidth(0.005)
        knob.GetTubeProperty().SetColor(pv.Color(STEEL).float_rgb)
        knob.GetSliderProperty().SetColor(pv.Color(RED).float_rgb)
        plotter.add_key_event("Left", lambda: self._go(self.sample - 1))
        plotter.add_key_event("Right", lambda: self._go(self.sample + 1))
        plotter.add_key_event("space", self._toggle)
        plotter.add_key_event("z", self._zoom)
        plotter.iren.add_observer("TimerEvent", lambda *_: self._tick())
        plotter.iren.initialize()
        plotter.iren.create_timer(40, repeating=True)

    @property
    def _share(self) -> float:
        return (self.sample - self.stretch.start) / (self.stretch.stop - 1 - self.stretch.start)

    def _slide(self, share: float) -> None:
        self._playing = False
        self.seek(round(self.stretch.start + share * (self.stretch.stop - 1 - self.stretch.start)))

    def _go(self, sample: int) -> None:
        self.seek(min(max(sample, self.stretch.start), self.stretch.stop - 1))
        self._knob.SetValue(self._share)
        self.plotter.render()

    def _toggle(self) -> None:
        self._playing = not self._playing

    def _zoom(self) -> None:
        self._stretches.reverse()
        self.draw_history(self._stretches[0])
        self._go(self.sample)

    def _tick(self) -> None:
        if self._playing:
            start, length = self.stretch.start, self.stretch.stop - self.stretch.start
            self._go(start + (self.sample - start + length // 400 + 1) % length)
