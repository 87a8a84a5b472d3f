"""The binary numbers of dataset 58b."""

from typing import Any

import numpy as np

from structkf._values import Array
from structkf.io._reading import FormatError
from structkf.io.uff.datasets import Binary

_LITTLE_ENDIAN = 1
_DEC_VMS, _IBM = 1, 3


def binary_table(binary: Binary, widths: list[int]) -> Array:
    """As many rows as the data hold, each of numbers of these ``widths`` in bytes."""
    if binary.float_format == _DEC_VMS:
        # Its two kinds of double precision cannot be told apart.
        raise FormatError("its dataset 58b holds DEC VMS numbers. Export it as text or as IEEE.")
    order = "<" if binary.byte_order == _LITTLE_ENDIAN else ">"
    is_ibm = binary.float_format == _IBM
    row = np.dtype([("", f"{order}{'u' if is_ibm else 'f'}{width}") for width in widths])
    rows = np.frombuffer(binary.data, row, len(binary.data) // row.itemsize)
    columns = [rows[name] for name in row.names or ()]
    return np.column_stack([_ibm(c) if is_ibm else c.astype(np.float64) for c in columns])


def _ibm(words: Any) -> Array:
    """System/370 has a sign, seven bits of a power of 16 in excess of 64, and a fraction."""
    bits = 8 * words.dtype.itemsize - 8
    head = (words >> bits).astype(np.int64)
    fraction = (words & (2**bits - 1)).astype(np.float64)
    return np.where(head & 0x80, -1.0, 1.0) * np.ldexp(fraction, 4 * ((head & 0x7F) - 64) - bits)
