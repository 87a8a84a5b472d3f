"""Text files: a logger's own layout where one is recognised, and else a delimited table."""

from pathlib import Path

from structkf.errors import InputError
from structkf.io.records.layouts import peer, rigol, serial, tektronix, toa5
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table
from structkf.io.records.text.delimited import read_delimited
from structkf.io.records.text.encoding import choose_encoding, open_text
from structkf.io.records.text.source import Text

LAYOUTS = {"toa5": toa5, "rigol": rigol, "tektronix": tektronix, "peer": peer, "serial": serial}
"""Each is a ``format`` of its own, so that it can be asked for or, with "text", ruled out."""


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The table in a text file. One whose lines the options describe is read as they say."""
    encoding = choose_encoding(path, options.encoding, notes)
    text = Text(lambda: open_text(path, encoding), options.skip_rows or 0)
    if (wanted := notes.guesses["format"]) in LAYOUTS:
        if table := LAYOUTS[wanted].read(text, options, notes):
            return table
        raise InputError(f'It is not laid out as the format "{wanted}" is.')
    if not options.given.keys() & {"format", "skip_rows", "header_row", "unit_row"}:
        for name, layout in LAYOUTS.items():
            if table := layout.read(text, options, notes):
                notes.guesses["format"] = name
                return table
    return read_delimited(text, options, notes)
