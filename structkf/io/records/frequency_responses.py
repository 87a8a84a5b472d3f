"""Measured frequency response functions, from whichever file holds them."""

import os
from collections.abc import Sequence
from pathlib import Path

from structkf.io.records.errors import existing_file, reading
from structkf.io.records.formats.registry import ARRAY_FORMATS, read_table, reader_of, recognise
from structkf.io.records.options import ReadOptions
from structkf.io.records.spectra.arrays import array_responses
from structkf.io.records.spectra.columns import table_responses
from structkf.io.records.spectra.response import FrequencyResponse
from structkf.io.records.spectra.uff import uff_responses
from structkf.io.records.table import NotARecordError, Notes

__all__ = ["FrequencyResponse", "read_frequency_responses"]


def read_frequency_responses(
    path: str | os.PathLike[str],
    *,
    dataset: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
) -> tuple[FrequencyResponse, ...]:
    """The frequency response functions in a universal file, among arrays or in a table.

    Args:
        path: The file.
        dataset: Chooses some: datasets of a universal file by their numbers from 0, or arrays by
            their names.
        encoding: That of a text.

    Returns:
        Functions, each with ``frequencies`` in Hz, complex ``values`` in SI, and the labels of its
        ``response`` and ``reference``.

    Raises:
        InputError: If there are none, or they are in volts or have no phase.

    Examples:
        >>> np.savez("frf.npz", freq=np.arange(1.0, 9), tip=np.full(8, 2 + 1j), tip_unit="1/kg")
        >>> print(skf.read_frequency_responses("frf.npz")[0].values[0])
        (2+1j)
    """
    file, options = existing_file(path), ReadOptions(dataset=dataset, encoding=encoding)
    with reading(str(file)):
        if not (found := _responses(file, options)):
            raise NotARecordError(
                "It holds no frequency response: no dataset 58 of function type 4, no complex "
                "array beside frequencies, and no columns of real and imaginary parts."
            )
        return tuple(found)


def _responses(file: Path, options: ReadOptions) -> list[FrequencyResponse]:
    name = recognise(file)
    if name == "uff":
        return uff_responses(file, options)
    if name in ARRAY_FORMATS:
        return list(array_responses(reader_of(name).variables(file, Notes()), options))
    return table_responses(read_table(file, options, Notes())) if name in ("text", "xlsx") else []
