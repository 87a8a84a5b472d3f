"""Pictures and animations as files, with or without a display."""

import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from structkf.channels import Direction
from structkf.errors import InputError
from structkf.estimation.result import Result
from structkf.viz import opengl
from structkf.viz.rendering import SIZE, Rendering
from structkf.viz.scenes.choosing import require_moving, scene_of
from structkf.viz.scenes.scene import Scene
from structkf.viz.sketching import Sketch
from structkf.viz.thinning import Span, frame_samples, within
from structkf.viz.timeline import Timeline

Pixels = NDArray[np.uint8]

_FRAMES_A_SECOND = 20


def save(
    result: Result,
    path: str | os.PathLike[str],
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
        result: An estimate.
        path: The file, whose suffix chooses the format.
        show: ``"force"``, ``"peak"``, ``"impulse"``, ``"location"``, ``"sensors"``, ``"motion"``,
            ``"uncertainty"``, or a quantity such as ``"stress"`` on the moving structure. By
            default the force, and in a picture with no ``time`` its peak.
        time: The instant of a picture, in seconds. By default that of the largest value.
        direction: The component of a response, as for a sensor.
        span: The start and end of an animation, in seconds. By default those of the event.
        frames: The most frames of an animation.
        size: Width and height in pixels.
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
    scene = scene_of(
        result, show or ("peak" if still and time is None else "force"), time, direction
    )
    if opengl.back_end() is None:
        opengl.warn_of_fallback()
    try:
        if still:
            return Image.fromarray(picture(scene, size)).save(path, "PNG")
        stretch = require_moving(scene, "cannot be animated")
        stretch = stretch if span is None else within(result.time, span)
        samples = frame_samples(result, scene.sample, stretch, frames)
        write = _write_gif if suffix == ".gif" else _write_mp4
        with closing(_images(scene, result, stretch, [scene.sample, *samples], size)) as images:
            return write(next(images), images, path)
    except OSError as error:
        raise InputError(f'"{path}" cannot be written: {error.strerror or error}.') from None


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


def _write_gif(example: Pixels, images: Iterator[Pixels], path: Path) -> None:
    """One palette for all frames, so that colours do not flicker. The colour bar has them all."""
    palette = Image.fromarray(example).quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1)
    frames = (
        Image.fromarray(i).quantize(palette=palette, dither=Image.Dither.NONE) for i in images
    )
    next(frames).save(
        path, "GIF", save_all=True, append_images=frames, duration=1000 // _FRAMES_A_SECOND, loop=0
    )


def _write_mp4(example: Pixels, images: Iterator[Pixels], path: Path) -> None:
    from imageio_ffmpeg import write_frames

    path.write_bytes(b"")  # ffmpeg would report a path that it cannot write only by a broken pipe
    height, width = (n // 2 * 2 for n in example.shape[:2])  # H.264 takes even sizes only
    # An absolute path cannot be mistaken for one of ffmpeg's options or protocols.
    film = write_frames(
        str(path.absolute()), (width, height), fps=_FRAMES_A_SECOND, quality=7, macro_block_size=2
    )
    with closing(film):
        film.send(None)
        for image in images:
            film.send(np.ascontiguousarray(image[:height, :width]))
