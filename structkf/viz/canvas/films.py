"""Frames as GIF and MP4 files. ``example`` is a typical frame, and is not written."""

import io
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from shutil import which

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from structkf.diagnostics import warn
from structkf.errors import InputError

Pixels = NDArray[np.uint8]

_FRAMES_A_SECOND = 20


def write_gif(example: Pixels, images: Iterator[Pixels], path: Path) -> None:
    """One palette for all frames, so that colours do not flicker. The colour bar has them all."""
    palette = Image.fromarray(example).quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1)
    frames = (
        Image.fromarray(i).quantize(palette=palette, dither=Image.Dither.NONE) for i in images
    )
    next(frames).save(
        path, "GIF", save_all=True, append_images=frames, duration=1000 // _FRAMES_A_SECOND, loop=0
    )


def write_mp4(example: Pixels, images: Iterator[Pixels], path: Path) -> None:
    """By the user's ffmpeg, or else as Motion JPEG: the encoders on PyPI are under the GPL."""
    height, width = (n // 2 * 2 for n in example.shape[:2])  # H.264 takes even sizes only
    frames = (image[:height, :width] for image in images)
    if ffmpeg := which("ffmpeg"):
        return _encode(ffmpeg, frames, width, height, path)
    warn(
        "no-ffmpeg",
        "ffmpeg was not found, so the film is Motion JPEG, which web browsers do not play. "
        "Install ffmpeg for a smaller film that plays everywhere.",
        stacklevel=3,
    )
    path.write_bytes(_motion_jpeg([_jpeg(frame) for frame in frames], width, height))
    return None


def _encode(ffmpeg: str, frames: Iterator[Pixels], width: int, height: int, path: Path) -> None:
    source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {_FRAMES_A_SECOND} -i -"
    command = [ffmpeg, "-loglevel", "error", *source.split(), "-pix_fmt", "yuv420p"]
    with tempfile.TemporaryFile() as log:
        # An absolute path cannot be mistaken for one of ffmpeg's options or protocols.
        process = subprocess.Popen([*command, path.absolute()], stdin=subprocess.PIPE, stderr=log)
        assert process.stdin is not None
        with suppress(BrokenPipeError), process:  # its status and its log say why it broke off
            process.stdin.writelines(frame.tobytes() for frame in frames)
        if process.returncode:
            log.seek(0)
            cause = " ".join(log.read(300).decode(errors="replace").split())
            raise InputError(f'ffmpeg could not write "{path.name}" ({cause}). Try a GIF.')


def _jpeg(frame: Pixels) -> bytes:
    file = io.BytesIO()
    Image.fromarray(frame).save(file, "JPEG", quality=92)
    return file.getvalue()


def _motion_jpeg(frames: list[bytes], width: int, height: int) -> bytes:
    """An ISO base media file with one track in one chunk. Time is counted in frames."""
    count, one = len(frames), 1 << 16  # 1 in fixed point
    matrix = struct.pack(">9i", one, 0, 0, 0, one, 0, 0, 0, 1 << 30)
    times = struct.pack(">12xII", _FRAMES_A_SECOND, count)

    def box(kind: str, *parts: bytes) -> bytes:
        return struct.pack(">I4s", 8 + sum(map(len, parts)), kind.encode()) + b"".join(parts)

    def table(kind: str, *numbers: int) -> bytes:
        return box(kind, struct.pack(f">4x{len(numbers)}I", *numbers))

    start = box("ftyp", b"isom", bytes(4), b"isom")
    coding = struct.pack(">6xH16xHHII4xH32xHh", 1, width, height, 72 * one, 72 * one, 1, 24, -1)
    samples = box(
        "stbl",
        box("stsd", struct.pack(">4xI", 1), box("jpeg", coding)),
        table("stts", 1, count, 1),
        table("stsc", 1, 1, count, 1),
        table("stsz", 0, count, *map(len, frames)),
        table("stco", 1, len(start) + 8),
    )
    in_this_file = box("dref", struct.pack(">4xI", 1), box("url ", struct.pack(">I", 1)))
    media = box(
        "mdia",
        box("mdhd", times, struct.pack(">H2x", 0x55C4)),  # no language
        box("hdlr", struct.pack(">8x4s13x", b"vide")),
        box("minf", box("vmhd", struct.pack(">I8x", 1)), box("dinf", in_this_file), samples),
    )
    size = struct.pack(">II", width * one, height * one)
    track = box("tkhd", struct.pack(">I8xI4xI16x", 3, 1, count), matrix, size)
    movie = box("mvhd", times, struct.pack(">IH10x", one, 256), matrix, struct.pack(">24xI", 2))
    return start + box("mdat", *frames) + box("moov", movie, box("trak", track, media))
