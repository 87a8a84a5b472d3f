"""Campbell Scientific's TOA5: lines of station, names, units and processing, then the rows."""

import re
from dataclasses import replace

from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table
from structkf.io.records.text.delimited import read_delimited
from structkf.io.records.text.source import Text

_STATION_LINE = re.compile(r'\s*"?TOA5"?\s*[,;\t]')


def read(text: Text, options: ReadOptions, notes: Notes) -> Table | None:
    """RECORD numbers the rows, and is no channel."""
    first = next((i for i, line in enumerate(text.head) if _STATION_LINE.match(line)), None)
    if first is None:
        return None
    rows = replace(options, header_row=first + 2, unit_row=first + 3)
    table = read_delimited(replace(text, skip=first + 1), rows, notes)
    if "RECORD" not in table.names:
        return table
    counter = table.names.index("RECORD")
    if counter == 0:  # with no stamps, it alone shows where rows were lost
        return replace(table, units=["", *table.units[1:]])
    return table.only([i for i in range(len(table.names)) if i != counter])
