"""A serial monitor's log, in which the terminal has put its own stamp before each line.

Arduino's writes ``10:00:00.010 -> 0.1,0.2``, and others ``[10:00:00.010] 0.1,0.2``. Readings may
be labelled, as ``ax:0.1,ay:0.2``.
"""

import re
from collections import Counter
from dataclasses import replace

from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table
from structkf.io.records.text.cells import is_number
from structkf.io.records.text.delimited import read_delimited
from structkf.io.records.text.dialect import guess_dialect, split
from structkf.io.records.text.source import Text

_STAMP = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d[.:,]\d+"
_STAMPED = re.compile(rf"[\s\"]*(?:({_STAMP}) -?> ?|\[({_STAMP})\] ?)(.*)")
_LABEL = re.compile(r"([^\W\d]\w*) ?[:=] ?(?=[-+.\d])")


def read(text: Text, options: ReadOptions, notes: Notes) -> Table | None:
    """The stamps are the time, unless the device prints its own."""
    lines = [line for line in text.head if line.strip()]
    printed = [found[3] for line in lines if (found := _STAMPED.fullmatch(line))]
    if len(printed) <= len(lines) / 2:
        return None
    mark = guess_dialect(list(map(_plain, printed)), options).separator

    def cells_of(line: str) -> list[str]:
        return split(_plain(line), mark)

    [(width, _)] = Counter(len(cells_of(line)) for line in printed).most_common(1)

    def as_row(line: str) -> str:
        if not (found := _STAMPED.fullmatch(line)):
            return line
        cells = cells_of(found[3])
        if not any(cells) or (len(cells) != width and not is_number(cells[0])):
            return f"# {found[3]}"  # a message of the device
        stamp = found[1] or found[2] if any(map(is_number, cells)) else "time"
        return "\t".join([stamp, *cells])

    table = read_delimited(text.rewritten(as_row), replace(options, separator="\t"), notes)
    notes.guesses["separator"] = mark
    labels = _LABEL.findall(printed[len(printed) // 2])
    if len(labels) == len(table.names) - 1:
        return replace(table, names=[table.names[0], *labels])
    return table


def _plain(printed: str) -> str:
    return _LABEL.sub("", printed).replace('"', "").strip()
