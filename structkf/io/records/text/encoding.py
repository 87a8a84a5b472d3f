"""Opening a text record in the right encoding."""

import codecs
from pathlib import Path
from typing import TextIO

from structkf.io._encoding import guess_encoding
from structkf.io.records.table import NotARecordError, Notes


def first_bytes(path: Path, count: int = 65536) -> bytes:
    """The beginning of a file."""
    with path.open("rb") as file:
        return file.read(count)


def choose_encoding(path: Path, given: str | None, notes: Notes) -> str:
    """The given encoding or the guessed one. A binary file is refused."""
    head = first_bytes(path)
    encoding = notes.guesses["encoding"] = given or guess_encoding(head)
    text = head.decode(encoding, errors="replace").rstrip("\0\x1a")
    if sum(map(text.count, "\0\1\2\3\4\5\6\7")) > 0.01 * len(text):
        raise NotARecordError("It is binary, and in none of the formats for records.")
    # These few signs mean the same in the common code pages; letters do not.
    if not given and encoding == "cp1252" and set(head) - {*range(128), 0xB0, 0xB2, 0xB5, 0xA0}:
        notes.warn(
            "encoding-guessed",
            "The text is not UTF-8 and was read as cp1252. If names look wrong, give encoding.",
        )
    return encoding


def open_text(path: Path, encoding: str) -> TextIO:
    """Open with any line ending. Undecodable bytes become a sign that no number contains."""
    is_utf8 = codecs.lookup(encoding).name == "utf-8"
    return path.open(encoding="utf-8-sig" if is_utf8 else encoding, errors="replace")
