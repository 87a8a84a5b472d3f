"""WAV files, from sound cards and field recorders."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import wavfile

from structkf._values import Array
from structkf.io.records.formats.npy import MappedArray
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, Timing, require_values, row_ranges


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """Integer samples come as fractions of full scale, in the unit "FS", and floats as they are."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, data = _samples(path)
    if any("EOF" in str(warning.message) for warning in caught):
        notes.warn(
            "file-incomplete",
            "The file is shorter than its header states. It was read as far as it goes.",
        )
    channels = data.shape[1] if len(data.shape) > 1 else 1
    is_float = data.dtype.kind == "f"
    if is_float and options.units is None:
        notes.warn(
            "unit-assumed",
            "A WAV file states no unit. Sensors without a sensitivity take it as it is.",
        )
    full_scale = 1.0 if is_float else 2.0 ** (8 * data.dtype.itemsize - 1)
    middle = full_scale if data.dtype.kind == "u" else 0.0

    def blocks() -> Iterator[Array]:
        for rows in row_ranges(data.shape[0], channels):
            yield (data[rows].astype(np.float64).reshape(-1, channels) - middle) / full_scale

    units = ["" if is_float else "FS"] * channels
    timing = Timing(float(rate) or None, 0.0, "the header")
    sources = ["the format"] * channels
    return Table(blocks, [""] * channels, units, sources, timing, may_hold_time=False)


def _samples(path: Path) -> tuple[int, Any]:
    try:
        rate, mapped = wavfile.read(path, mmap=True)
    except ValueError:
        # Neither 24-bit samples nor a file that is cut short can be mapped.
        require_values(path.stat().st_size // 3)
        return wavfile.read(path)
    return rate, MappedArray(path, mapped.offset or 0, mapped.shape, mapped.dtype)
