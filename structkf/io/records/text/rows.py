"""The rows of a text table as numbers: clean ones by a compiled parser, others one by one."""

import copy
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.table import Notes
from structkf.io.records.text.cells import MISSING, Clock, is_number
from structkf.io.records.text.dialect import Dialect, split
from structkf.io.records.text.header import Kind

if TYPE_CHECKING:
    from structkf.io.records.text.scanner import Scan

_Result = TypeVar("_Result")
_WORTH_SCANNING = 1_000_000
"""Fewer characters are read one by one in less time than it takes to load the compiler."""


def _ahead(work: Callable[[str], _Result], texts: Iterable[str]) -> Iterator[tuple[str, _Result]]:
    """Each text and its result, in order, while threads work on the next few."""
    threads = min(os.cpu_count() or 1, 4)
    waiting: deque[tuple[str, Future[_Result]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for text in texts:
            waiting.append((text, pool.submit(work, text)))
            if len(waiting) > threads:
                text, future = waiting.popleft()
                yield text, future.result()
        yield from ((text, future.result()) for text, future in waiting)


def _refusal(line: int, problem: str) -> InputError:
    return InputError(f"Line {line} cannot be read. {problem} Mend that line.")


class RowParser:
    """One pass over the rows of a table, which begin at ``line``, counted from 1.

    Lines of the ``heading`` are passed over where they come again, as on each printed page.
    """

    def __init__(
        self,
        dialect: Dialect,
        kinds: list[Kind],
        line: int,
        notes: Notes,
        heading: Iterable[str] = (),
    ) -> None:
        self._dialect, self._kinds, self._line, self._notes = dialect, kinds, line, notes
        self._heading = set(heading)
        self._read = [i for i, kind in enumerate(kinds) if kind in ("number", "stamp")]
        self._empty = [i for i, kind in enumerate(kinds) if kind == "empty"]
        self._readers = [
            Clock().read if kinds[i] == "stamp" else dialect.numbers.read for i in self._read
        ]
        self._fault: tuple[int, str] | None = None
        self._has_skipped = self._is_long = False
        self._blank: int | None = None
        self._characters = 0

    def blocks(self, texts: Iterable[str]) -> Iterator[Array]:
        """Numbers for each piece of text, which must end at the end of a line."""
        rows = 0
        for text, scan in _ahead(self._scan, texts):
            block = None if scan is None or self._fault else self._complete(scan)
            if block is None:
                block = self._parse_lines(text.removesuffix("\n").split("\n"))
            rows += len(block)
            yield block
        if self._fault and not rows:
            raise _refusal(*self._fault)
        if self._fault:
            self._notes.warn(
                "file-incomplete", f"The table ends before line {self._fault[0]}. {self._fault[1]}"
            )

    def tolerant(self, text: str) -> Array:
        """Numbers for the next piece of a stream, in which a faulty line is a row of NaN."""
        self._characters += len(text)
        self._is_long = self._characters >= _WORTH_SCANNING
        if (scan := self._scan(text)) is not None and (block := self._complete(scan)) is not None:
            return block
        rows, faults = [], []
        for line in text.removesuffix("\n").split("\n"):
            rows.append(self._parse_lines([line]))
            if self._fault:
                faults.append(self._fault)
                rows[-1], self._fault = np.full((1, len(self._read)), np.nan), None
        if faults:
            more = f", and so were {len(faults) - 1} after it" * (len(faults) > 1)
            self._notes.warn(
                "content-skipped", f"Line {faults[0][0]} was taken as missing{more}. {faults[0][1]}"
            )
        return np.vstack(rows)

    def _scan(self, text: str) -> "Scan | None":
        if len(text) >= _WORTH_SCANNING:
            self._is_long = True
        if not self._is_long:
            return None
        from structkf.io.records.text.scanner import NOTHING, SKIP, scan

        targets = [NOTHING if kind == "empty" else SKIP for kind in self._kinds]
        for column, cell in enumerate(self._read):
            targets[cell] = column
        return scan(text, self._dialect.separator, self._dialect.numbers.decimal, targets)

    def _complete(self, scan: "Scan") -> Array | None:
        """Read the cells that the scanner left. None if one of them is faulty."""
        stamps = [column for column, i in enumerate(self._read) if self._kinds[i] == "stamp"]
        if not np.isnan(scan.values[:, stamps]).all():
            return None
        readers = copy.deepcopy(self._readers)
        for row, column, begin, end in scan.unread.tolist():
            if (value := readers[column](scan.text[begin:end].decode().strip())) is None:
                return None
            scan.values[row, column] = value
        if scan.blank is not None:
            self._blank = self._blank or self._line + scan.blank
        self._note_blank()
        self._readers, self._line = readers, self._line + scan.lines
        return scan.values

    def _parse_lines(self, lines: list[str]) -> Array:
        rows = []
        for line in lines:
            cells = split(line, self._dialect.separator)
            if len(cells) > 1 or any(cells):
                row = self._parse_row(cells, line)
                if row is not None:
                    rows.append(row)
                    self._note_blank()
            else:
                self._blank = self._blank or self._line
            self._line += 1
        return np.array(rows, dtype=np.float64).reshape(-1, len(self._read))

    def _parse_row(self, cells: list[str], line: str) -> list[float] | None:
        """A faulty row is an error once a sound one follows. Until then it may be a footer."""
        padded = cells + [""] * (len(self._kinds) - len(cells))
        row = [read(padded[i]) for i, read in zip(self._read, self._readers, strict=True)]
        numbers = [value for value in row if value is not None]
        surplus = cells[len(self._kinds) :] + [padded[i] for i in self._empty]
        fits = len(cells) > self._read[-1] and all(cell.lower() in MISSING for cell in surplus)
        if len(numbers) < len(row) and self._is_remark(cells, line):
            self._skip(line)
        elif len(numbers) < len(row) or not fits:
            self._hold(cells, row)
        elif not self._fault:
            return numbers
        elif not all(map(math.isnan, numbers)):
            raise _refusal(*self._fault)
        return None

    def _is_remark(self, cells: list[str], line: str) -> bool:
        """A word in every cell may be a lost reading or new names, and so is no remark."""
        if line in self._heading or line.lstrip().startswith(("#", "%", "//")):
            return True
        return sum(map(bool, cells)) < len(self._read) and not any(map(is_number, cells))

    def _note_blank(self) -> None:
        if self._blank:
            self._notes.if_untimed = (
                f"Blank lines among the rows were skipped, first line {self._blank}. If they stand "
                "for lost samples, write NaN in them."
            )

    def _skip(self, line: str) -> None:
        if not self._has_skipped:
            self._notes.warn(
                "content-skipped",
                f'Text among the rows was skipped, first in line {self._line}: "{line[:40]}".',
            )
        self._has_skipped = True

    def _hold(self, cells: list[str], row: list[float | None]) -> None:
        if None in row:
            column = self._read[row.index(None)]
            problem = (
                f'"{cells[column][:40]}" in cell {column + 1} is no number with the decimal mark '
                f'"{self._dialect.numbers.decimal}".'
            )
        else:
            problem = f"It has {len(cells)} cells, where {self._read[-1] + 1} are expected."
        if self._fault and self._line > self._fault[0] + 20:
            raise _refusal(*self._fault)
        self._fault = self._fault or (self._line, problem)
