"""A universal file as a list of datasets, each with the units that are in force where it stands."""

import re
from dataclasses import dataclass
from pathlib import Path

from structkf.io._reading import FormatError, numbers, plain_text, require_within
from structkf.io.unit_systems import UnitSystem

_START = re.compile(r"^[ \t]*-1[ \t]*\n\s*(\d+)(b?)(.*)\n", re.M | re.I)
_END = re.compile(r"^[ \t]{0,5}-1[ \t]*$", re.M)
_BINARY_HEADER = re.compile(rb" +58[bB] +\d +\d +11 +(\d+).*\n(?:.*\n){11}")
_UNITS = (156, 164)


@dataclass(frozen=True)
class Binary:
    """The values of a dataset such as 58b, and the codes for how they are stored."""

    data: bytes
    byte_order: int
    float_format: int


@dataclass(frozen=True)
class Dataset:
    """The lines between two delimiters, without the one that gives its ``kind``, such as 58.

    ``units`` are those of the last dataset 156 or 164 up to it, or None where there is none.
    """

    kind: int
    text: str
    units: UnitSystem | None
    binary: Binary | None = None


def read_datasets(path: Path, encoding: str | None = None) -> list[Dataset]:
    """All datasets in their order."""
    require_within(path.stat().st_size, "bytes of text")
    text, payloads = _without_binary_values(path.read_bytes(), encoding)
    found, position, units = list[Dataset](), 0, None
    while start := _START.search(text, position):
        if not (end := _END.search(text, start.end())):
            raise FormatError(f"its dataset {start[1]} is cut short.")
        kind, body, binary = int(start[1]), text[start.end() : end.start()], None
        if kind in _UNITS:
            units = _units(kind, body)
        if start[2] and kind == 58:
            if not payloads:
                raise FormatError("the first line of one of its datasets 58b is incomplete.")
            byte_order, float_format = map(int, start[3].split()[:2])
            binary = Binary(payloads.pop(), byte_order, float_format)
        found.append(Dataset(kind, body, units, binary))
        position = end.end()
    if not found:
        raise FormatError("it holds no datasets, so it is no universal file.")
    if _END.search(text, position) and text[position:].strip() != "-1":
        raise FormatError("its last dataset is cut short.")
    return found


def first_units(datasets: list[Dataset]) -> UnitSystem | None:
    """The first units that the file states, wherever it does."""
    return next((dataset.units for dataset in datasets if dataset.units), None)


def _without_binary_values(content: bytes, encoding: str | None) -> tuple[str, list[bytes]]:
    """The file's text, and the binary values that were cut out of it, the last first."""
    texts, payloads, position = [], [], 0
    is_binary = b"58b" in content or b"58B" in content
    while is_binary and (header := _BINARY_HEADER.search(content, position)):
        texts.append(plain_text(content[position : header.end()], encoding))
        # Some writers misstate the number of bytes, so the closing delimiter is sought too.
        position = header.end() + int(header[1])
        if not re.match(rb"\s*-1", content[position : position + 20]):
            position = content.find(b"    -1", header.end()) % (len(content) + 1)
        payloads.append(content[header.end() : position])
    return "".join([*texts, plain_text(content[position:], encoding)]), payloads[::-1]


def _units(kind: int, text: str) -> UnitSystem:
    """The factors in the second line divide the file's lengths and forces to give SI."""
    factors = numbers(text.partition("\n")[2])[:2].tolist()
    if len(factors) < 2 or not all(1e-30 < factor < 1e30 for factor in factors):
        raise FormatError(f"the unit factors of its dataset {kind} are not positive.")
    length, force = factors
    return UnitSystem(1 / length, length / force)
