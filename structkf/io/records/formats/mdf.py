"""ASAM MDF, versions 2 to 4, read by asammdf, which also applies the conversions."""

import gc
import logging
import sys
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.formats.extras import library, logged_faults
from structkf.io.records.labels import bare_unit
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table, require_values
from structkf.io.records.timebase.alignment import Signal
from structkf.io.records.timebase.clocks import choose_channels, table_of_stamped

_OVER_TIME = 1
"""The kind of a master channel that is a time, and not an angle, a distance or an index."""


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The numeric channels of all groups over time. A group goes by its name, or its number."""
    asammdf = library("asammdf", "mdf", "an ASAM MDF file")
    faults = logged_faults([logging.getLogger("asammdf")], "MDF", notes)
    with faults, path.open("rb") as stream, _opened(asammdf, stream) as file:
        places, listed = [], []
        for number, group in enumerate(file.groups):
            title = getattr(group.channel_group, "acq_name", "") or str(number)
            master = file.masters_db.get(number)
            if master is None or getattr(group.channels[master], "sync_type", 1) != _OVER_TIME:
                notes.warn("content-skipped", f'The group "{title}" is not over time.')
            elif group.channel_group.cycles_nr:
                for index, channel in enumerate(group.channels):
                    if index != master:
                        places.append((number, index))
                        listed.append((title, channel.name, ""))
        chosen = choose_channels(listed, options)
        require_values(sum(file.groups[places[i][0]].channel_group.cycles_nr for i in chosen))
        stamped = [_stamped(file, *places[i], listed[i][0], notes) for i in chosen]
    if not any(stamped):
        raise NotARecordError("It has no channel of numbers.")
    return table_of_stamped([channel for channel in stamped if channel], options, notes)


def _opened(asammdf: Any, stream: BinaryIO) -> Any:
    """What is left of a file that failed to open prints a traceback as it goes, unless hushed."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return asammdf.MDF(stream)
        except Exception as error:
            cause = str(error)[:200]
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise InputError(f"It is damaged or cut short ({cause}).")


def _stamped(
    file: Any, number: int, index: int, group: str, notes: Notes
) -> tuple[Signal, Array] | None:
    read = file.get(group=number, index=index, ignore_invalidation_bits=True)
    if read.samples.dtype.kind not in "fiub" or read.samples.ndim != 1:
        notes.warn("content-skipped", f'The channel "{read.name}" holds no plain numbers.')
        return None
    values = read.samples.astype(np.float64)
    if read.invalidation_bits is not None:
        values[np.asarray(read.invalidation_bits, dtype=bool)] = np.nan
    signal = Signal(
        read.name, bare_unit(read.unit), values, None, unit_source="the channel", group=group
    )
    return signal, np.asarray(read.timestamps, dtype=np.float64)
