"""PEER's ground motions (AT2, VT2, DT2): one series, wrapped over several numbers a line.

The last line of the header is ``NPTS= 4000, DT= .0100 SEC`` or ``4000 .0100 NPTS, DT``.
"""

import re

import numpy as np

from structkf.errors import InputError
from structkf.io._reading import numbers
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, Timing, require_size
from structkf.io.records.text.source import Text
from structkf.io.records.timebase.fit import rate_of_step
from structkf.units import parse_unit

_STEP = r"(\d*\.?\d+(?:E[-+]?\d+)?)"
_COUNT_AND_STEP = (
    re.compile(rf"\s*NPTS\s*=\s*(\d+)[\s,]+DT\s*=\s*{_STEP}", re.I),
    re.compile(rf"\s*(\d+)[\s,]+{_STEP}\s+NPTS\s*,\s*DT", re.I),
)
_UNIT = re.compile(r"\bUNITS\s+OF\s+([\w/^*]+)", re.I)
_MOST_FILLING = 7
"""The last line may be filled with zeros, and a line has up to eight values."""


def read(text: Text, options: ReadOptions, notes: Notes) -> Table | None:
    """The channel has no name."""
    lines = enumerate(text.head, start=1)
    stated = ((n, found) for n, line in lines for p in _COUNT_AND_STEP if (found := p.match(line)))
    line, found = next(stated, (0, None))
    if found is None:
        return None
    count = int(found[1])
    require_size(count, 1)
    below = next((row for row in text.head[line:] if row.strip()), "")
    if not re.fullmatch(r"[-+.\deEdD\s]*", below):
        return None
    values = np.concatenate([np.empty(0), *map(numbers, text.pieces(line))])
    if len(values) == count * len(numbers(below)) != count:
        return None  # a table of that many rows
    if not count <= len(values) <= count + _MOST_FILLING or values[count:].any():
        raise InputError(f"Line {line} states {count:,} values, but {len(values):,} follow.")
    unit, source = "", ""
    for number, title in enumerate(text.head[:line], start=1):
        if said := _UNIT.search(title):
            unit = said[1].lower() if parse_unit(said[1].lower()) else said[1]
            source = f"line {number}"
    if not unit and options.units is None:
        notes.warn("unit-assumed", "The header states no unit, so SI is taken. PEER's are in g.")
    return Table(
        lambda: [values[:count, None]],
        [""],
        [unit],
        [source],
        Timing(rate_of_step(float(found[2]), notes), 0.0, f"line {line}"),
        may_hold_time=False,
    )
