"""Rigol's oscilloscopes, which number the rows and state the time base beside the units.

::

    X,CH1,CH2,Start,Increment,
    Sequence,Volt,Volt,-1.2e-04,2.0e-07
    0,0.12,0.40,
"""

import re
from dataclasses import replace

from structkf.errors import InputError
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, Timing
from structkf.io.records.text.cells import NumberStyle
from structkf.io.records.text.delimited import read_delimited
from structkf.io.records.text.dialect import split
from structkf.io.records.text.source import Text
from structkf.io.records.timebase.fit import rate_of_step

_NAMES = re.compile(r'\s*"?X"?\s*([,;\t]).*\1\s*"?Start"?\s*\1\s*"?Increment\W*', re.I)


def read(text: Text, options: ReadOptions, notes: Notes) -> Table | None:
    """Sample X is at ``Start + X * Increment``."""
    first = next((i for i, line in enumerate(text.head[:-2]) if _NAMES.fullmatch(line)), None)
    if first is None or not (found := _NAMES.fullmatch(text.head[first])):
        return None
    mark = found[1]
    names, units = (split(line, mark) for line in text.head[first : first + 2])
    width = [name.lower() for name in names].index("start", 1)
    timing = [NumberStyle().read(cell.replace(",", ".")) for cell in units[width : width + 2]]
    if len(timing) < 2 or timing[0] is None or not (rate := rate_of_step(timing[1] or 0, notes)):
        raise InputError(f"Line {first + 2} has no numbers below Start and Increment.")
    rows = replace(options, separator=mark, header_row=False, unit_row=False)
    table = read_delimited(replace(text, skip=first + 2), rows, notes)
    if len(table.names) != width:
        raise InputError(f"Line {first + 1} names {width} columns, but it has {len(table.names)}.")
    start = timing[0] + next(block for block in table.blocks() if len(block))[0, 0] / rate
    place = f"line {first + 2}"
    return replace(
        table,
        names=["sample", *names[1:width]],
        units=["", *units[1:width]],
        unit_sources=["", *[place] * (width - 1)],
        timing=Timing(rate, start, place),
    )
