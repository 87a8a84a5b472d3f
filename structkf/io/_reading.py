"""What the readers of meshes, matrices, modes and stored files share: limits, text and errors."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from structkf._atomic import FilePath
from structkf._values import Array, IndexArray
from structkf.errors import InputError, StructkfError, blaming_imports
from structkf.io._encoding import guess_encoding

LIMITS = {
    "nodes": 2_000_000,
    "cells": 5_000_000,
    "rows": 5_000_000,
    "matrix entries": 100_000_000,
    "mode shape values": 200_000_000,
    "bytes of text": 1_000_000_000,
}
CUT_SHORT = "it is cut short. Did the solver finish, and was the whole file copied?"


class FormatError(InputError):
    """A fault in a file, in words that follow ``Cannot read "file" as a mesh:``."""


def require_within(count: float, what: str) -> None:
    """Refuse a size that a file has, or claims, before memory is set aside for it."""
    if not 0 <= count <= LIMITS[what]:
        raise FormatError(
            f"it claims {count:,.0f} {what}, and the limit is {LIMITS[what]:,}. "
            "If the file is sound, export a coarser or a reduced model."
        )


@contextmanager
def reading(path: FilePath, what: str) -> Iterator[Path]:
    """Turn whatever goes wrong while ``path`` is parsed into one error that names it."""
    start = f'Cannot read "{path}" as {what}:'
    try:
        file = Path(path)
        if not file.is_file():
            raise FormatError("it is no file." if file.exists() else "there is no such file.")
        if not file.stat().st_size:
            raise FormatError("it is empty.")
        # The readers look for what is not finite themselves.
        with np.errstate(all="ignore"), blaming_imports():
            yield file
    except FormatError as error:
        raise InputError(f"{start} {error}") from None
    except (StructkfError, Warning):
        raise
    except PermissionError:
        raise InputError(f"{start} permission is denied.") from None
    # The libraries report a damaged file by every kind of exception, and meshio by exiting.
    except (Exception, SystemExit) as error:
        cause = f" ({str(error)[:120]})" if len(str(error)) > 3 else ""
        raise InputError(
            f"{start} it is damaged, cut short or of another format{cause}. Export it again."
        ) from error


def read_text(path: Path) -> str:
    """A file's text with plain line ends, whichever way an editor saved it."""
    require_within(path.stat().st_size, "bytes of text")
    return plain_text(path.read_bytes())


def plain_text(data: bytes, encoding: str | None = None) -> str:
    """The same for bytes, in the given encoding or else the guessed one."""
    try:
        text = data.decode(encoding or guess_encoding(data[:65536]))
    except UnicodeDecodeError:
        # Only names and comments lie outside ASCII, so a wrong code page changes no number.
        text = data.decode(encoding or "cp1252", errors="replace")
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    return text.replace("\xa0", " ").replace("\u2212", "-").strip("\ufeff\x1a\0")


def real(field: str) -> float:
    """A number as Fortran programs write it, such as ``1.5D+3`` or ``1.5-3``."""
    try:
        return float(field)
    except ValueError:
        try:
            return float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]))", "e", field.strip(), count=1))
        except ValueError:
            raise FormatError(f'"{field.strip()[:40]}" is not a number.') from None


def numbers(text: str) -> Array:
    """All numbers in ``text``, between which stand blanks or, in full columns, only a sign."""
    if not text or text.isspace():
        return np.empty(0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # numpy before 2.3 only warns of what it cannot parse
            return np.fromstring(text, sep=" ")
    except (ValueError, DeprecationWarning):
        # An exponent of three digits takes the place of its letter.
        text = re.sub(r"([eEdD][+-]\d+|\d[+-]\d{3})(?=[+-])", r"\1 ", text)
        return np.array([real(field) for field in text.split()])


def whole(values: Array, what: str) -> IndexArray:
    """``values`` as integers."""
    wrong = (values != np.round(values)) | (np.abs(values) > 2**53)
    if wrong.any():
        raise FormatError(f"{what} must be whole numbers, but one is {values[wrong][0]:g}.")
    return values.astype(np.int64)
