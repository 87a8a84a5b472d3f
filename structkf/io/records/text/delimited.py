"""Delimited text, as data loggers, spreadsheets and scripts export it."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import NotARecordError, Notes, Table
from structkf.io.records.text.dialect import guess_dialect
from structkf.io.records.text.encoding import choose_encoding, open_text
from structkf.io.records.text.header import read_header
from structkf.io.records.text.rows import RowParser

MAX_LINE = 1_000_000
_HEAD_LINES, _HEAD_SIZE = 600, 2_000_000
_PIECE_SIZE = 1 << 21


def read(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """The table in a text file."""
    encoding = choose_encoding(path, options.encoding, notes)
    return read_stream(lambda: open_text(path, encoding), options, notes)


def read_stream(opener: Callable[[], TextIO], options: ReadOptions, notes: Notes) -> Table:
    """The table in the text that each call of ``opener`` begins anew."""
    with opener() as file:
        lines = _head(file, options.skip_rows or 0)
    if not any(line.strip() for line in lines):
        raise NotARecordError("It is empty.")
    dialect = guess_dialect([line for line in lines if line], options)
    header = read_header(lines, dialect, options, notes)
    notes.guesses.update(separator=dialect.separator, decimal=dialect.numbers.decimal)

    def blocks() -> Iterator[Array]:
        with opener() as file:
            for _ in range(header.first):
                _line(file)
            parser = RowParser(
                dialect, header.kinds, header.first + 1, notes, lines[: header.first]
            )
            yield from parser.blocks(_pieces(file))

    return Table(blocks, header.names, header.units, header.rate)


def _line(file: TextIO) -> str:
    line = file.readline(MAX_LINE)
    if len(line) == MAX_LINE:
        raise InputError(
            f"It has a line of over {MAX_LINE:,} characters. Each row must be a sample."
        )
    return line


def _head(file: TextIO, skip: int) -> list[str]:
    """The first lines, with the skipped ones blank so that line numbers stay true."""
    lines: list[str] = []
    size = 0
    while len(lines) < skip + _HEAD_LINES and size < _HEAD_SIZE and (line := _line(file)):
        lines.append(line.removesuffix("\n") if len(lines) >= skip else "")
        size += len(lines[-1])
    return lines


def _pieces(file: TextIO) -> Iterator[str]:
    """Whole lines. The last few come alone, so that a footer does not slow the rest."""
    text = file.read(_PIECE_SIZE) + _line(file)
    while following := file.read(_PIECE_SIZE) + _line(file):
        yield text
        text = following
    cut = text.rfind("\n", 0, max(len(text) - 1000, 0)) + 1
    yield from filter(None, (text[:cut], text[cut:]))
