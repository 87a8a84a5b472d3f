"""Pictures and animations as files, with or without a display."""

from collections.abc import Generator, Sequence
from contextlib import closing
from numbers import Integral
from pathlib import Path

import numpy as np
from PIL import Image

from structkf._atomic import FilePath, atomic_file
from structkf.channels import Direction
from structkf.errors import InputError
from structkf.estimation.result import Result
from structkf.placement.design.layout import Layout
from structkf.viz.canvas import opengl
from structkf.viz.canvas.films import Pixels, write_gif, write_mp4
from structkf.viz.canvas.rendering import SIZE, Rendering
from structkf.viz.canvas.sketching import Sketch
from structkf.viz.canvas.timeline import Timeline
from structkf.viz.geometry.stage import Stage
from structkf.viz.scenes.choosing import require_moving, scene_of
from structkf.viz.scenes.expected_error import error_scene
from structkf.viz.scenes.scene import Scene
from structkf.viz.thinning import Span, frame_samples, within


def save(
    result: Result | Layout,
    path: FilePath,
    *,
    show: str | None = None,
    time: float | None = None,
    direction: Direction | None = None,
    span: Span | None = None,
    frames: int = 80,
    size: tuple[int, int] = SIZE,
) -> None:
    """Write a picture (``.png``) or an animation (``.gif``, ``.mp4``) of a result.

    Args:
        result: An estimate. Or a ``Layout``, for a picture of the expected error of a hit's
            ``"place"`` or ``"force"``.
        path: The file, whose suffix chooses the format.
        show: ``"force"``, ``"peak"``, ``"rms"``, ``"impulse"``, ``"location"``, ``"sensors"``,
            ``"motion"``, ``"uncertainty"``, or a quantity such as ``"stress"`` on the moving
            structure. By default the force, and in a picture with no ``time`` its peak.
        time: The instant of a picture, in seconds. By default that of the largest value.
        direction: The component of a response, as for a sensor.
        span: The start and end of an animation, in seconds. By default those of the event.
        frames: The most frames of an animation.
        size: Width and height in pixels.

    Raises:
        InputError: If the suffix is none of these, or the result has no such picture.

    Examples:
        >>> skf.viz.save(result, "stress.png", show="stress")
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in (".png", ".gif", ".mp4"):
        raise InputError(f'"{path.name}" must end in .png, .gif or .mp4.')
    if np.shape(size) != (2,) or not all(
        isinstance(n, Integral) and 200 <= n <= 8000 for n in size
    ):
        raise InputError(
            f"The size must be (width, height), from 200 to 8000 pixels, not {size!r}."
        )
    if not isinstance(frames, Integral) or frames < 2:
        raise InputError(f"An animation needs a whole number of frames from 2 up, not {frames!r}.")
    still = suffix == ".png"
    if isinstance(result, Layout):
        if not still:
            raise InputError(f'A layout has no motion, so "{path.name}" must end in .png.')
        stage = Stage(result.model, result.sensors)
        return save_still(
            error_scene(stage, result.sensors, result.check, show or "place", False), path, size
        )
    scene = scene_of(
        result, show or ("peak" if still and time is None else "force"), time, direction
    )
    if still:
        return save_still(scene, path, size)
    if opengl.back_end() is None:
        opengl.warn_of_fallback()
    with atomic_file(path) as temporary:
        stretch = require_moving(scene, "cannot be animated")
        stretch = stretch if span is None else within(result.time, span)
        samples = frame_samples(result, scene.sample, stretch, frames)
        write = write_gif if suffix == ".gif" else write_mp4
        with closing(_images(scene, result, stretch, [scene.sample, *samples], size)) as images:
            return write(next(images), images, temporary)


def save_still(scene: Scene, path: Path, size: tuple[int, int] = SIZE) -> None:
    """Write a scene's first frame as PNG."""
    if opengl.back_end() is None:
        opengl.warn_of_fallback()
    with atomic_file(path) as temporary:
        Image.fromarray(picture(scene, size)).save(temporary, "PNG")


def picture(scene: Scene, size: tuple[int, int] = SIZE, lettering: float = 1.0) -> Pixels:
    """A scene's first frame, by whichever library can draw here."""
    canvas = (
        Rendering(scene, size, lettering=lettering) if opengl.back_end() else Sketch(scene, size)
    )
    with closing(canvas):
        return canvas.image()


def _images(
    scene: Scene, result: Result, stretch: slice, samples: Sequence[int], size: tuple[int, int]
) -> Generator[Pixels, None, None]:
    if opengl.back_end() is None:
        with closing(Sketch(scene, size)) as sketch:
            for sample in samples:
                sketch.show(scene.frame(sample))
                yield sketch.image()
        return
    with closing(Timeline(scene, result, stretch, size, off_screen=True)) as timeline:
        for sample in samples:
            timeline.seek(sample)
            yield timeline.image()
