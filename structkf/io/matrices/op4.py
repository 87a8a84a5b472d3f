"""Nastran's OUTPUT4 files: text or binary, dense, sparse or BIGMAT, with words of 4 or 8 bytes.

A matrix is a header (columns, rows, form, type, name) and then its columns, each with its number,
its first row and its length in words. A first row of 0 means that strings of values follow. Each
starts with ``row + 65536 (words + 1)``, or with both numbers apart in the BIGMAT layout.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from structkf._values import Array
from structkf.fem.imported.structure import mirrored
from structkf.io._reading import FormatError, numbers, read_text, require_within
from structkf.io.matrices.entries import Listed, assembled

_String = tuple[int, int, Array]  # a column, the first row, and the real numbers from there down
_DIAGONAL, _SYMMETRIC = 3, 6


def read_op4(path: Path) -> dict[str, Listed]:
    """Every matrix by its name. A name that comes again gets ``#2``, ``#3``, ..."""
    with path.open("rb") as stream:
        head = stream.read(4)
    # A binary file starts with the length of its first record, which is six words.
    layouts = {np.array(6 * word, f"{o}i4").tobytes(): (o, word) for o in "<>" for word in (4, 8)}
    found: dict[str, Listed] = {}
    for name, matrix in _binary(path, *layouts[head]) if head in layouts else _text(path):
        copies = sum(known.partition("#")[0] == name for known in found)
        found[f"{name}#{copies + 1}" if copies else name] = Listed(matrix)
    return found


def _matrix(header: list[int], strings: Iterator[_String]) -> sparse.csr_array:
    columns, rows, form, kind = header
    require_within(max(abs(rows), columns), "rows")
    i, j, values = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
    for column, row, reals in strings:
        reals = reals.astype(float)
        values.append(reals[::2] + 1j * reals[1::2] if kind > 2 else reals)
        i.append(row - 1 + np.arange(len(values[-1])))
        j.append(np.full(len(values[-1]), column - 1))
    down, across, entries = np.concatenate(i), np.concatenate(j), np.concatenate(values)
    if form == _DIAGONAL and columns == 1:
        across, columns = down, abs(rows)
    matrix = assembled(down, across, entries, (abs(rows), columns))
    full = mirrored(matrix) if form == _SYMMETRIC and columns == abs(rows) else None
    return matrix if full is None else full


def _is_big(rows: int) -> bool:
    return not 0 <= rows < 65536


def _binary(path: Path, order: str, word: int) -> Iterator[tuple[str, sparse.csr_array]]:
    data = memoryview(path.read_bytes())

    def integers(record: memoryview, count: int, offset: int = 0) -> list[int]:
        return np.frombuffer(record, f"{order}i{word}", count, offset).tolist()

    def split() -> Iterator[memoryview]:
        at = 0
        while at < len(data):
            end = at + 4 + int(np.frombuffer(data, f"{order}u4", 1, at)[0])
            if data[end : end + 4] != data[at : at + 4]:
                raise FormatError("one of its records is cut short.")
            yield data[at + 4 : end]
            at = end + 4

    def strings(columns: int, rows: int, kind: int) -> Iterator[_String]:
        real = f"{order}f{4 if kind % 2 and word == 4 else 8}"
        for record in records:
            (column, row, _), at = integers(record, 3), 3 * word
            if column > columns:
                return
            if row:
                yield column, row, np.frombuffer(record[at:], real)
            while not row and at < len(record):
                if _is_big(rows):
                    (words, first), at = integers(record, 2, at), at + 2 * word
                else:
                    (words, first), at = divmod(integers(record, 1, at)[0], 65536), at + word
                end = at + max(words - 1, 0) * word
                yield column, first, np.frombuffer(record[at:end], real)
                at = end
        raise FormatError("its last matrix is cut short.")

    records = split()
    for record in records:
        header = integers(record, 4)
        name = "".join(bytes(record[4 * word :]).decode("latin-1").split())
        yield name, _matrix(header, strings(header[0], header[1], header[3]))


def _text(path: Path) -> Iterator[tuple[str, sparse.csr_array]]:
    lines = (line for line in read_text(path).split("\n") if line.strip())

    def strings(columns: int, rows: int) -> Iterator[_String]:
        column, row, block = 0, 0, list[str]()
        for line in lines:
            if "." in line:
                block.append(line)
                continue
            if block:
                yield column, row, numbers(" ".join(block))
            fields, block = [int(field) for field in line.split()], []
            if len(fields) == 3:
                column, row, _ = fields
                if column > columns:
                    next(lines, None)  # one value that means nothing
                    return
            else:
                row = fields[1] if _is_big(rows) else fields[0] % 65536
        raise FormatError("its last matrix is cut short.")

    for line in lines:
        if not (match := re.match(r"\s*(\d+)\s*(-?\d+)\s+(\d+)\s+([1-4])(.{0,8})", line)):
            raise FormatError(f'"{line[:40].strip()}" is not the header of an OP4 matrix.')
        header = [int(field) for field in match.groups()[:4]]
        yield match[5].strip(), _matrix(header, strings(header[0], header[1]))
