"""Delimited text, as data loggers, spreadsheets and scripts export it."""

from collections.abc import Iterator

from structkf._values import Array
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table
from structkf.io.records.text.cell_units import without_cell_units
from structkf.io.records.text.dialect import guess_dialect
from structkf.io.records.text.header import read_header
from structkf.io.records.text.rows import RowParser
from structkf.io.records.text.source import Text


def read_delimited(text: Text, options: ReadOptions, notes: Notes) -> Table:
    """The one table in a text, below any title block."""
    if not any(line.strip() for line in text.head):
        raise NotARecordError("It is empty.")
    plain, cell_units, dialect = without_cell_units(text, options)
    dialect = dialect or guess_dialect([line for line in plain.head if line], options)
    header = read_header(plain.head, dialect, cell_units, options, notes)
    notes.guesses.update(separator=dialect.separator, decimal=dialect.numbers.decimal)

    def blocks() -> Iterator[Array]:
        first = header.first
        parser = RowParser(dialect, header.kinds, first + 1, notes, plain.head[:first])
        return parser.blocks(plain.pieces(first))

    return Table(blocks, *header.labels, header.timing)
