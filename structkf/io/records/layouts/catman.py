"""catman's MATLAB export: ``Channel_1_Data`` beside ``Channel_1_Header``, and a ``File_Header``."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from structkf.io.records.arrays.metadata import Metadata
from structkf.io.records.arrays.variable import Variable, texts_in
from structkf.io.records.labels import bare_unit
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table
from structkf.io.records.timebase.alignment import Signal
from structkf.io.records.timebase.clocks import choose_channels, table_of_signals


def read(found: Mapping[str, Variable], options: ReadOptions, notes: Notes) -> Table | None:
    """Channels go by their SignalName. Each rate has a time channel of its own."""
    numbered = (re.fullmatch(r"Channel_(\d+)_Header/SignalName", path) for path in found)
    stems = [f"Channel_{n}" for n in sorted(int(match[1]) for match in numbered if match)]
    stems = [s for s in stems if f"{s}_Data" in found and len(found[f"{s}_Data"].shape) == 1]
    if not stems or any(name in found for name in (*options.chosen, options.time_column)):
        return None

    def text(path: str) -> str:
        return "".join(texts_in(found[path].values())) if path in found else ""

    signals = [
        Signal(
            text(f"{stem}_Header/SignalName"),
            bare_unit(text(f"{stem}_Header/Unit")),
            found[f"{stem}_Data"].values().ravel().astype(np.float64),
            None,
            unit_source=f"{stem}_Header.Unit",
        )
        for stem in stems
    ]
    chosen = choose_channels([("", s.name, s.unit) for s in signals], options)
    table = table_of_signals([signals[i] for i in chosen], options, notes)
    if table.timing.rate:
        return table
    return replace(table, timing=Metadata(found).timing(f"{stems[0]}_Data", notes))
