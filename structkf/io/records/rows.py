"""The rows of a text table as numbers: clean ones by a compiled parser, others one by one."""

import io
import math
from collections.abc import Iterable, Iterator

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.cells import MISSING, Clock, is_number
from structkf.io.records.dialect import Dialect, split
from structkf.io.records.heading import Kind
from structkf.io.records.table import Notes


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
        self._readers = [
            Clock().read if kinds[i] == "stamp" else dialect.numbers.read for i in self._read
        ]
        self._fault: tuple[int, str] | None = None
        self._has_skipped = False
        self._blank: int | None = None

    def blocks(self, texts: Iterable[str]) -> Iterator[Array]:
        """Numbers for each piece of text, which must end at the end of a line."""
        for text in texts:
            block = None if self._fault or "stamp" in self._kinds else self._parse_clean(text)
            if block is None:
                block = self._parse_lines(text.removesuffix("\n").split("\n"))
            else:
                self._line += len(block)
                self._note_blank()
            yield block
        if self._fault:
            self._notes.warn(f"The table ends before line {self._fault[0]}. {self._fault[1]}")

    def _parse_clean(self, text: str) -> Array | None:
        """None unless every line is a full row of plain numbers or empty cells."""
        if self._dialect.separator == " ":
            return self._parse_blank_separated(text)
        import pyarrow as pa
        from pyarrow import csv

        if self._dialect.separator == self._dialect.numbers.decimal:
            return None
        types = {"number": pa.float64(), "text": pa.string(), "empty": pa.null()}
        names = [str(i) for i in range(len(self._kinds))]
        try:
            table = csv.read_csv(
                pa.py_buffer(text.encode()),
                csv.ReadOptions(column_names=names, block_size=1 << 21),
                csv.ParseOptions(delimiter=self._dialect.separator),
                csv.ConvertOptions(
                    column_types={n: types[k] for n, k in zip(names, self._kinds, strict=True)},
                    decimal_point=self._dialect.numbers.decimal,
                    null_values=[""],
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != text.count("\n") + (not text.endswith("\n")):
            return None
        numbers = table.select(self._read).combine_chunks().to_batches()[0]
        return np.asarray(numbers.to_tensor(null_to_nan=True))

    def _parse_blank_separated(self, text: str) -> Array | None:
        if set(self._kinds) != {"number"} or not text.strip():
            return None
        if self._dialect.numbers.decimal == ",":
            text = text.replace(".", "?").replace(",", ".")
        try:
            block = np.loadtxt(io.StringIO(text), ndmin=2, comments=None)
        except ValueError:
            return None
        lines = text.count("\n") + (not text.endswith("\n"))
        return block if block.shape == (lines, len(self._kinds)) else None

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
        if len(numbers) < len(row) and self._is_remark(cells, line):
            return self._skip(line)
        surplus = (
            cell
            for i, cell in enumerate(cells)
            if i >= len(self._kinds) or self._kinds[i] == "empty"
        )
        if len(numbers) < len(row) or len(cells) <= self._read[-1]:
            return self._hold(cells, row)
        if any(cell.lower() not in MISSING for cell in surplus):
            return self._hold(cells, row)
        if self._fault and not all(map(math.isnan, numbers)):
            raise InputError(
                f"Line {self._fault[0]} cannot be read. {self._fault[1]} Mend that line."
            )
        return None if self._fault else numbers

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
                f'Text among the rows was skipped, first in line {self._line}: "{line[:40]}".'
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
            raise InputError(
                f"Line {self._fault[0]} cannot be read. {self._fault[1]} Mend that line."
            )
        self._fault = self._fault or (self._line, problem)
