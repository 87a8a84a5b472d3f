"""The tables of a Nastran OUTPUT2 file, in either byte order and with words of 4 or 8 bytes.

The file is a run of Fortran records. One of a single word is a key: a positive key announces data,
a negative one ends a record of the table, and zero ends the table.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from structkf._values import Array, IndexArray
from structkf.io._reading import CUT_SHORT, FormatError


@dataclass(frozen=True, eq=False)
class Words:
    """A record, whose words are whole numbers or reals as its place in the table has it."""

    data: bytes
    order: str
    size: int

    def __len__(self) -> int:
        return len(self.data) // self.size

    @property
    def integers(self) -> IndexArray:
        """All words as whole numbers."""
        return np.frombuffer(self.data, f"{self.order}i{self.size}").astype(np.int64)

    @property
    def reals(self) -> Array:
        """All words as reals."""
        return np.frombuffer(self.data, f"{self.order}f{self.size}").astype(float)

    def after(self, count: int) -> "Words":
        """Without the first ``count`` words."""
        return Words(self.data[count * self.size :], self.order, self.size)


def read_records(stream: BinaryIO, wanted: tuple[str, ...]) -> Iterator[tuple[str, Words]]:
    """The data records of the tables whose names begin as one of ``wanted``, with those names."""
    start = stream.read(4)
    layouts = {
        np.array(size, f"{order}i4").tobytes(): (order, size) for order in "<>" for size in (4, 8)
    }
    if start not in layouts:
        raise FormatError("it does not begin as a binary OUTPUT2 file of Nastran does.")
    stream.seek(0)
    file = _File(stream, *layouts[start])
    while count := file.key():
        name = file.record().decode("latin-1").replace(" ", "")
        keep, parts, number = name.startswith(wanted), list[bytes](), 0
        if count == 3:  # a date begins the file's label, which is no table
            keep = False
        while key := file.key():
            if key > 0:
                parts.append(file.record(skip=not keep))
                continue
            # The name, trailer and header come first. Later records begin with a word of their own.
            if keep and number > 2:
                yield name, Words(b"".join(parts[1:]), file.order, file.size)
            parts, number = [], number + 1


@dataclass(frozen=True)
class _File:
    stream: BinaryIO
    order: str
    size: int

    def key(self) -> int:
        if len(data := self.record()) != self.size:
            raise FormatError(f"it is damaged before byte {self.stream.tell():,}.")
        return self._integer(data)

    def record(self, skip: bool = False) -> bytes:
        if len(head := self.stream.read(4)) < 4:
            raise FormatError(CUT_SHORT)
        length, data = max(self._integer(head), 0), b""
        if skip:
            self.stream.seek(length, 1)
        else:
            data = self.stream.read(length)
        if len(tail := self.stream.read(4)) < 4:
            raise FormatError(CUT_SHORT)
        if tail != head:
            raise FormatError(f"it is damaged before byte {self.stream.tell():,}.")
        return data

    def _integer(self, data: bytes) -> int:
        return int.from_bytes(data, "little" if self.order == "<" else "big", signed=True)
