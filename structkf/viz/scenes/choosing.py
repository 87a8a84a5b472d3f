"""The pictures of a result, by name."""

from dataclasses import replace
from typing import cast

from structkf.channels import Direction, Quantity
from structkf.errors import InputError, suggest
from structkf.estimation.result import Result
from structkf.viz.checks import require_result
from structkf.viz.scenes.forces import force_scene, stage_of
from structkf.viz.scenes.layout import layout_scene
from structkf.viz.scenes.location import location_scene
from structkf.viz.scenes.motion import response_scene
from structkf.viz.scenes.scene import Scene
from structkf.viz.thinning import sample_at

FORCES = ("force", "peak", "rms", "impulse")
_QUANTITIES = ("displacement", "velocity", "acceleration", "strain", "stress")
_SHOWS = (*FORCES, "location", "sensors", "motion", *_QUANTITIES, "uncertainty")


def scene_of(
    result: Result, show: str, time: float | None = None, direction: Direction | None = None
) -> Scene:
    """The scene that ``show`` names, at ``time`` if that is given."""
    require_result(result)
    if show not in _SHOWS:
        raise InputError(f'There is no picture "{show}". {suggest(str(show), _SHOWS)}')
    stage = stage_of(result)
    if show in FORCES:
        scene = force_scene(result, stage, show)
    elif show == "location":
        scene = location_scene(result, stage)
    elif show == "sensors":
        scene = layout_scene(stage, result.sensors, [force.load for force in result.forces])
    else:
        quantity = cast(Quantity, show if show in _QUANTITIES else "displacement")
        scene = response_scene(result, stage, quantity, direction, show == "uncertainty")
    return at_time(scene, result, time)


def at_time(scene: Scene, result: Result, time: float | None) -> Scene:
    """The scene opened at another instant."""
    if time is None:
        return scene
    require_moving(scene, "has no instant")
    return replace(scene, sample=sample_at(result.time, time))


def require_moving(scene: Scene, lack: str) -> slice:
    """The stretch to animate. A still is refused."""
    if scene.stretch is None:
        raise InputError(
            f'The picture "{scene.title}" sums up the whole record, so it {lack}. Show "force" or '
            '"motion" instead.'
        )
    return scene.stretch
