"""The blocks of a CalculiX result file, as text or binary, read one at a time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from structkf._values import Array, IndexArray
from structkf.io._reading import CUT_SHORT, FormatError, require_within

# An element's type: meshio's name, and the nodes in meshio's order.
CELLS = {
    1: ("hexahedron", range(8)),
    2: ("wedge", range(6)),
    3: ("tetra", range(4)),
    4: ("hexahedron20", (*range(12), 16, 17, 18, 19, 12, 13, 14, 15)),
    5: ("wedge15", (*range(9), 12, 13, 14, 9, 10, 11)),
    6: ("tetra10", range(10)),
    7: ("triangle", range(3)),
    8: ("triangle6", range(6)),
    9: ("quad", range(4)),
    10: ("quad8", range(8)),
    11: ("line", range(2)),
    12: ("line3", range(3)),
    15: ("pyramid", range(5)),
    16: ("pyramid13", range(13)),
}
_SHORT, _LONG, _SINGLE, _DOUBLE = range(4)  # text with node numbers of 5 or 10 digits, and binary
_FIELD = 12  # characters, as in -1.23456E+01
_POWERS = 10.0 ** (np.arange(-99, 100) - 5)
# Older builds for Windows write three digits of exponent, and so overflow their fields.
_NUMBER = re.compile(rb"[+-]?\d\.\d+[Ee]?[+-]\d\d(?:\d(?!\.))?|[+-]?(?:nan|inf)", re.I)


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes' numbers and their (nodes, 3) coordinates."""

    labels: IndexArray
    points: Array


@dataclass(frozen=True, eq=False)
class Elements:
    """For each type in ``CELLS``, rows of an element's number and its nodes."""

    rows: dict[int, list[list[int]]]


@dataclass(frozen=True, eq=False)
class Results:
    """One quantity of one mode or increment, whose frequency or time is ``value``.

    ``parameters`` are the words that follow ``STEP``, ``GM`` and the like before the block.
    """

    name: str
    analysis: int
    value: float
    parameters: dict[str, list[str]]
    labels: IndexArray
    values: Array


def read_blocks(stream: BinaryIO, names: set[str]) -> Iterator[Nodes | Elements | Results]:
    """The mesh, and the results that have one of ``names``."""
    if not stream.readline(200).lstrip(b"\xef\xbb\xbf \r\n").startswith((b"1C", b"1U")):
        raise FormatError("it does not begin as a result file of CalculiX does.")
    parameters: dict[str, list[str]] = {}
    while (line := _line(stream)).strip() != b"9999":
        key, words = line[:6].strip(), line[6:].decode("latin-1").split()
        if key == b"1P" and words:
            parameters[words[0]] = words[1:]
        elif key == b"2C":
            require_within(count := int(words[0]), "nodes")
            yield Nodes(*_table(stream, count, 3, _layout(words)))
        elif key == b"3C":
            require_within(count := int(words[0]), "cells")
            yield Elements(_elements(stream, count, _layout(words)))
        elif key == b"100C":
            require_within(count := int(line[24:36]), "nodes")
            heading = _line(stream)
            name = heading[5:13].strip().decode("latin-1")
            components = [_line(stream) for _ in range(int(heading[13:18]))]
            width = sum(text[33:38].strip() != b"1" for text in components)  # 1 is not stored
            layout = int(line[73:75].strip() or _SHORT)
            if name in names:
                table = _table(stream, count, width, layout)
                yield Results(name, int(line[56:58]), float(line[12:24]), parameters, *table)
            else:
                _raw(stream, count, width, layout)
            parameters = {}
        elif line.startswith(b" -") or b"\0" in line:  # data whose heading is lost
            raise FormatError(f"it is damaged before byte {stream.tell():,}.")


def _layout(words: list[str]) -> int:
    return int(words[1]) if len(words) > 1 else _SHORT


def _line(stream: BinaryIO) -> bytes:
    line = stream.readline()
    if not line.endswith(b"\n") and line.strip() != b"9999":
        raise FormatError(CUT_SHORT)
    return line


def _exactly(stream: BinaryIO, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise FormatError(CUT_SHORT)
    return data


def _raw(stream: BinaryIO, count: int, width: int, layout: int) -> bytes:
    """A block's data. Lines of one length, as is usual, are read at once."""
    if layout >= _SINGLE:
        return _exactly(stream, count * (4 + width * (4 if layout == _SINGLE else 8)))
    start, length = stream.tell(), len(_line(stream))
    stream.seek(start)
    data = stream.read(count * length)
    if data[length - 1 :: length] == b"\n" * count and stream.readline().startswith(b" -3"):
        return data
    stream.seek(start)
    lines = []
    while not (line := _line(stream)).startswith(b" -3"):
        lines.append(line)
    return b"".join(lines)


def _table(stream: BinaryIO, count: int, width: int, layout: int) -> tuple[IndexArray, Array]:
    """The nodes' numbers, and ``width`` values for each."""
    data = _raw(stream, count, width, layout)
    if layout >= _SINGLE:
        real = "<f4" if layout == _SINGLE else "<f8"
        rows = np.frombuffer(data, np.dtype([("label", "<i4"), ("values", real, (width,))]))
        return rows["label"].astype(np.int64), rows["values"].astype(float)
    start = 3 + (10 if layout == _LONG else 5)
    if table := _regular_table(data, count, start, width):
        return table
    lines = data.splitlines()
    values = [_NUMBER.findall(line[start:]) for line in lines]
    if len(lines) != count or any(len(row) != width for row in values):
        raise FormatError(f"a block does not have {count} lines of {width} values, as it claims.")
    labels = np.array([int(line[3:start]) for line in lines], dtype=np.int64)
    # Fortran leaves the E out of an exponent of three digits.
    text = re.sub(rb"(?<=\d)(?=[+-])", b"E", b" ".join(x for row in values for x in row))
    return labels, np.array(text.split(), dtype=float).reshape(count, width)


def _regular_table(
    data: bytes, count: int, start: int, width: int
) -> tuple[IndexArray, Array] | None:
    """The table by arithmetic on its digits, if every field has the usual layout."""
    end = start + _FIELD * width
    if not count or len(data) % count or not 0 < len(data) // count - end <= 2:
        return None
    rows = np.frombuffer(data, np.uint8).reshape(count, -1)
    sign, lead, point, *decimals, e, power, tens, ones = (
        rows[:, start + k : end : _FIELD].copy() for k in range(_FIELD)
    )
    digits = [digit - np.uint8(ord("0")) for digit in (lead, *decimals, tens, ones)]
    marks = ((point, b".."), (e, b"Ee"), (sign, b" -"), (power, b"+-"))
    if max(d.max() for d in digits) > 9 or not all(
        ((column == a) | (column == b)).all() for column, (a, b) in marks
    ):
        return None
    mantissa = np.zeros(sign.shape, np.int32)
    for digit in digits[:6]:
        mantissa = 10 * mantissa + digit
    exponent = (10 * digits[6] + digits[7]).astype(np.int8)
    exponent = np.where(power == ord("-"), -exponent, exponent).astype(np.intp)
    values = np.where(sign == ord("-"), -mantissa, mantissa) * _POWERS[exponent + 99]
    labels = rows[:, 3:start].astype(np.int64) - ord("0")
    labels[labels == ord(" ") - ord("0")] = 0
    if not 0 <= labels.min() <= labels.max() <= 9:
        return None
    return labels @ 10 ** np.arange(start - 4, -1, -1), values


def _elements(stream: BinaryIO, count: int, layout: int) -> dict[int, list[list[int]]]:
    rows: dict[int, list[list[int]]] = {}

    def begin(number: int, kind: int) -> list[int]:
        if kind not in CELLS:
            raise FormatError(f"element {number} is of type {kind}, which has no known shape.")
        rows.setdefault(kind, []).append(row := [number])
        return row

    if layout >= _SINGLE:
        for _ in range(count):
            number, kind, _, _ = np.frombuffer(_exactly(stream, 16), "<i4").tolist()
            row = begin(number, kind)
            row += np.frombuffer(_exactly(stream, 4 * len(CELLS[kind][1])), "<i4").tolist()
        return rows
    size, row = 10 if layout == _LONG else 5, []
    while not (line := _line(stream).rstrip()).startswith(b" -3"):
        if line.startswith(b" -1"):
            row = begin(int(line[3 : 3 + size]), int(line[3 + size : 8 + size]))
        else:
            row += [int(line[i : i + size]) for i in range(3, len(line), size)]
    return rows
