"""HBK catman's binary files, read by APReader."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from structkf.errors import InputError
from structkf.io.records.formats.extras import library
from structkf.io.records.labels import bare_unit, is_clock
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, require_values
from structkf.io.records.timebase.alignment import Signal
from structkf.io.records.timebase.clocks import choose_channels, table_of_signals
from structkf.io.records.timebase.fit import rate_of_step

_NUMERIC = 0
_TITLE_TEXTS = 33  # a comment, and 32 in reserve
_MILLISECOND = 1e-3


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """Each rate has a time channel. Where none was saved, the channels' own step serves."""
    channels = _channels(path, notes)
    for channel in channels:
        if channel.format != _NUMERIC:
            # APReader takes it for numbers, and so loses its place for all that follow.
            raise InputError(f'Its channel "{channel.Name}" holds text. Export it without that.')
        if len(channel.data) < channel.length:
            raise InputError(f'It is cut short within the channel "{channel.Name}".')
    timed = {c.length for c in channels if is_clock(c.Name, c.unit)}
    signals = []
    for i in choose_channels([("", c.Name, c.unit) for c in channels], options):
        channel = channels[i]
        step = 0.0 if channel.length in timed else channel.extHeader["dt"] * _MILLISECOND
        signals.append(
            Signal(
                channel.Name.strip(),
                bare_unit(channel.unit),
                channel.data.astype(np.float64),
                rate_of_step(step, notes),
                unit_source="the channel's header",
                rate_source="dt in the channel's header",
            )
        )
    return table_of_signals(signals, options, notes)


def _channels(path: Path, notes: Notes) -> list[Any]:
    """By APReader's parts. Its whole asks on the terminal, and loses units such as m/s²."""
    entries = library("apread.entries", "catman", "a catman binary file")

    def read_string(reader: Any, size: int) -> str:
        data = reader.read(max(size, 0))
        try:
            return str(data.decode())
        except UnicodeDecodeError:
            return str(data.decode("cp1252", errors="replace"))

    printed = io.StringIO()
    with path.open("rb") as stream, contextlib.redirect_stdout(printed):
        reader = type("Reader", (entries.BinaryReader,), {"read_string": read_string})(stream, "<")
        _version, data_offset = reader.read_int16(), reader.read_int32()
        for _ in range(_TITLE_TEXTS):
            reader.read_string(reader.read_int16())
        count = reader.read_int16()
        reader.read(4 * (count + 2))  # the greatest length, each channel's offset, and a factor
        channels = [c for _ in range(count) if (c := entries.Channel(reader)).length > 0]
        require_values(sum(channel.length for channel in channels))
        stream.seek(data_offset)
        for channel in channels:
            channel.readData()
    if said := " ".join(printed.getvalue().split()):
        notes.warn("file-incomplete", f"The catman file is not wholly understood: {said[:200]}")
    return channels
