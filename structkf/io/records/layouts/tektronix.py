"""Tektronix oscilloscopes, whose settings stand beside the first rows instead of above them.

Each channel has six columns: a setting, its value, its unit, the time, the reading and a blank.
"""

import re
from dataclasses import replace

from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table
from structkf.io.records.text.cells import is_number
from structkf.io.records.text.delimited import read_delimited
from structkf.io.records.text.dialect import split
from structkf.io.records.text.source import Text

_FIRST_LINE = re.compile(r'\s*"?Record Length"?\s*([,;\t])')
_TIME, _READING, _WIDTH = 3, 4, 6


def read(text: Text, options: ReadOptions, notes: Notes) -> Table | None:
    """A channel is named by its Source."""
    first = next((i for i, line in enumerate(text.head) if _FIRST_LINE.match(line)), None)
    if first is None or not (found := _FIRST_LINE.match(text.head[first])):
        return None
    mark = found[1]
    rows = [split(line, mark) for line in text.head[first:]]
    starts = range(0, len(rows[0]) - _READING, _WIDTH)
    starts = range(0, _WIDTH * sum(rows[0][at] == "Record Length" for at in starts), _WIDTH)
    columns = [at + offset for at in starts for offset in (_TIME, _READING)]
    if not columns or not any(is_number(row[_TIME]) for row in rows[:3] if len(row) > _READING):
        return None

    def data(line: str) -> str:
        cells = split(line, mark)
        return "\t".join(cells[column] for column in columns if column < len(cells))

    plain = replace(options, separator="\t", header_row=False, unit_row=False)
    table = read_delimited(replace(text, skip=first).rewritten(data), plain, notes)
    notes.guesses["separator"] = mark
    names, units, sources = [], [], []
    for at in starts:
        settings = {row[at]: row[at + 1] for row in rows if len(row) > at + 1}
        axis, unit = settings.get("Horizontal Units", "s"), settings.get("Vertical Units", "")
        names += ["frequency" if axis == "Hz" else "time", settings.get("Source", "")]
        units += [axis, unit]
        sources += ["Horizontal Units", "Vertical Units"]
    return replace(table, names=names, units=units, unit_sources=sources)
