"""Pictures of the structure. Each returns its ``pyvista.Plotter``, ready to ``show()``.

Where VTK has no OpenGL, a matplotlib figure is returned instead, with a warning.
"""

from collections.abc import Sequence
from typing import Literal

import pyvista as pv

from structkf.channels import Direction, Load, Quantity, Sensor
from structkf.errors import InputError, suggest
from structkf.estimation.result import Result
from structkf.modal.model import ModalModel
from structkf.placement.checks.check import check_layout
from structkf.placement.checks.feasibility import Feasibility
from structkf.placement.design.layout import Layout
from structkf.statespace.build import Model
from structkf.viz.canvas import opengl
from structkf.viz.canvas.rendering import SIZE, Rendering
from structkf.viz.canvas.sketching import Sketch
from structkf.viz.checks import require_result
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.choosing import FORCES, at_time, scene_of
from structkf.viz.scenes.expected_error import error_scene
from structkf.viz.scenes.forces import stage_of
from structkf.viz.scenes.layout import layout_scene
from structkf.viz.scenes.location import location_scene
from structkf.viz.scenes.motion import mode_scene, response_scene
from structkf.viz.scenes.scene import Scene


def force_map(
    result: Result,
    *,
    time: float | None = None,
    show: Literal["force", "peak", "rms", "impulse"] | None = None,
    off_screen: bool = False,
) -> pv.Plotter:
    """The loads on the structure: the field of those that are spread, and arrows.

    Args:
        result: An estimate.
        time: The instant to show, in seconds.
        show: Each load's ``"peak"``, ``"rms"`` or ``"impulse"``, or the ``"force"`` at ``time``.
            By default the peak, unless a time is given.
        off_screen: Open no window, so that ``screenshot`` works at once.

    Returns:
        A plotter, to ``show()`` or ``screenshot()``. Without OpenGL, a matplotlib figure.

    Examples:
        >>> plotter = skf.viz.force_map(result)
    """
    if show is not None and show not in FORCES:
        raise InputError(f'A force map cannot show "{show}". {suggest(str(show), FORCES)}')
    return _plotter_of(
        scene_of(result, show or ("peak" if time is None else "force"), time), off_screen
    )


def location_map(
    result: Result, *, force: str | None = None, off_screen: bool = False
) -> pv.Plotter:
    """The probability that a located force acted at each node, with its 95 % credible region.

    Args:
        result: An estimate whose force was searched for.
        force: The name of a located force. By default the strongest.
        off_screen: Open no window, so that ``screenshot`` works at once.

    Returns:
        A plotter, to ``show()`` or ``screenshot()``. Without OpenGL, a matplotlib figure.

    Examples:
        >>> plotter = skf.viz.location_map(skf.estimate(model, sensors, record))
    """
    require_result(result)
    return _plotter_of(location_scene(result, stage_of(result), force), off_screen)


def response_map(
    result: Result,
    quantity: Quantity = "displacement",
    *,
    time: float | None = None,
    direction: Direction | None = None,
    uncertainty: bool = False,
    off_screen: bool = False,
) -> pv.Plotter:
    """The deformed structure, coloured on one scale for the whole record.

    Args:
        result: An estimate on a modal model.
        quantity: Displacement, velocity, acceleration, strain or stress.
        time: The instant to show, in seconds. By default that of the largest value.
        direction: The component, as for a sensor.
        uncertainty: Colour by the quantity's standard deviation at the least certain instant.
        off_screen: Open no window, so that ``screenshot`` works at once.

    Returns:
        A plotter, to ``show()`` or ``screenshot()``. Without OpenGL, a matplotlib figure.

    Examples:
        >>> plotter = skf.viz.response_map(result, "stress")
    """
    require_result(result)
    scene = response_scene(result, stage_of(result), quantity, direction, uncertainty)
    return _plotter_of(at_time(scene, result, time), off_screen)


def mode_map(model: ModalModel, mode: int = 1, *, off_screen: bool = False) -> pv.Plotter:
    """A mode shape.

    Args:
        model: A modal model.
        mode: The mode's number, from 1.
        off_screen: Open no window, so that ``screenshot`` works at once.

    Returns:
        A plotter, to ``show()`` or ``screenshot()``. Without OpenGL, a matplotlib figure.

    Examples:
        >>> plotter = skf.viz.mode_map(model, 1)
    """
    return _plotter_of(mode_scene(model, mode), off_screen)


def layout_map(
    model: Model | Layout,
    sensors: Sequence[Sensor] = (),
    loads: Sequence[Load] = (),
    *,
    off_screen: bool = False,
) -> pv.Plotter:
    """Sensors and loads, with their names and directions.

    Args:
        model: A structure or model, or a ``Layout``, which brings its own sensors and loads.
        sensors: The sensors to show.
        loads: The loads to show.
        off_screen: Open no window, so that ``screenshot`` works at once.

    Returns:
        A plotter, to ``show()`` or ``screenshot()``. Without OpenGL, a matplotlib figure.

    Examples:
        >>> plotter = skf.viz.layout_map(beam, sensors, [hammer])
    """
    layout = None
    if isinstance(model, Layout):
        layout, sensors, loads = model, [*model.sensors, *sensors], [*model.loads, *loads]
        model = layout.model
    return _plotter_of(
        layout_scene(Stage(model, [*loads, *sensors]), sensors, loads, layout), off_screen
    )


def error_map(
    model: Model | Layout,
    sensors: Sequence[Sensor] = (),
    check: Feasibility | None = None,
    *,
    show: Literal["place", "force"] = "place",
    calibrated: bool = False,
    off_screen: bool = False,
) -> pv.Plotter:
    """The expected error of a hit at each point, on which a layout's blind spots are dark.

    Args:
        model: A structure or model, or a ``Layout``, which brings its own sensors and check.
        sensors: The layout.
        check: What ``check_layout`` returned for them. By default it is run with its defaults.
        show: The error of the hit's ``"place"``, or of its ``"force"``.
        calibrated: Show what is left after a calibration, on the same scale.
        off_screen: Open no window, so that ``screenshot`` works at once.

    Returns:
        A plotter, to ``show()`` or ``screenshot()``. Without OpenGL, a matplotlib figure.

    Examples:
        >>> plotter = skf.viz.error_map(model, sensors, show="force")
    """
    if isinstance(model, Layout):
        sensors, check, model = model.sensors, model.check, model.model
    check = check or check_layout(model, sensors)
    return _plotter_of(
        error_scene(Stage(model, sensors), sensors, check, show, calibrated), off_screen
    )


def _plotter_of(scene: Scene, off_screen: bool) -> pv.Plotter:
    """Without a display the plotter is off screen in any case."""
    if opengl.back_end() is None:
        from matplotlib import pyplot

        opengl.warn_of_fallback()
        return Sketch(scene, SIZE, pyplot.figure()).figure
    return Rendering(scene, off_screen=off_screen or not opengl.has_display() or None).plotter
