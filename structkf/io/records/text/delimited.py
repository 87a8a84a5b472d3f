"""Delimited text, as data loggers, spreadsheets and scripts export it."""

from collections.abc import Callable, Iterator

from structkf._values import Array
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table
from structkf.io.records.text.cell_units import without_cell_units
from structkf.io.records.text.dialect import guess_dialect
from structkf.io.records.text.header import Header, read_header
from structkf.io.records.text.rows import RowParser
from structkf.io.records.text.source import Text


def read_delimited(text: Text, options: ReadOptions, notes: Notes) -> Table:
    """The one table in a text, below any title block."""
    plain, header, parser = understood(text, options, notes)

    def blocks() -> Iterator[Array]:
        return parser().blocks(plain.pieces(header.first))

    return Table(blocks, *header.labels, header.timing)


def understood(
    text: Text, options: ReadOptions, notes: Notes
) -> tuple[Text, Header, Callable[[], RowParser]]:
    """The text with plain numbers, its header, and what makes a parser for one pass of its rows."""
    if not any(line.strip() for line in text.head):
        raise NotARecordError("It is empty.")
    plain, cell_units, dialect = without_cell_units(text, options)
    dialect = dialect or guess_dialect([line for line in plain.head if line], options)
    header = read_header(plain.head, dialect, cell_units, options, notes)
    notes.guesses.update(separator=dialect.separator, decimal=dialect.numbers.decimal)
    above = plain.head[: header.first]
    return plain, header, lambda: RowParser(dialect, header.kinds, len(above) + 1, notes, above)
