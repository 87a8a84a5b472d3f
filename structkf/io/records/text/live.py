"""Delimited text that is read once, as it arrives, and whose faulty lines are passed over."""

import codecs
import io
from collections.abc import Iterator
from itertools import chain

from structkf._values import Array
from structkf.errors import InputError
from structkf.io._encoding import guess_encoding
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table
from structkf.io.records.text.delimited import understood
from structkf.io.records.text.source import HEAD_LINES, MAX_LINE, Text

_READ = 1 << 20  # bytes at most, and fewer if no more have come


def read_live(source: io.BufferedIOBase, options: ReadOptions, notes: Notes) -> Table:
    """The table, whose ``blocks`` can be had only once. A faulty line is a row of NaN."""
    pieces, head, skip = _whole_lines(source, options.encoding, notes), "", options.skip_rows or 0
    while head.count("\n") < skip + HEAD_LINES and (piece := next(pieces, "")):
        head += piece
    plain, header, parser = understood(Text(lambda: io.StringIO(head), skip), options, notes)
    rows, first = parser(), "".join(head.split("\n", header.first)[header.first :])

    def blocks() -> Iterator[Array]:
        for text in filter(None, chain([first], pieces)):
            yield rows.tolerant(plain.as_rewritten(text))

    return Table(blocks, *header.labels, header.timing)


def _whole_lines(source: io.BufferedIOBase, encoding: str | None, notes: Notes) -> Iterator[str]:
    data, rest = source.read(4) + source.read1(_READ), ""
    encoding = codecs.lookup(encoding or guess_encoding(data)).name
    plain = codecs.getincrementaldecoder("utf-8-sig" if encoding == "utf-8" else encoding)
    decoder = io.IncrementalNewlineDecoder(plain("replace"), translate=True)
    while True:
        lines, end, rest = (rest + decoder.decode(data, final=not data)).rpartition("\n")
        if end:
            yield lines + end
        if len(rest) > MAX_LINE:
            raise InputError(f"It has a line of over {MAX_LINE:,} characters. Is it text?")
        if not data:
            break
        data = source.read1(_READ)
    if rest.strip("\0\x1a \t"):
        notes.warn(
            "file-incomplete",
            f'The last line, "{rest[:40]}", has no end, so it may be torn and was left out.',
        )
