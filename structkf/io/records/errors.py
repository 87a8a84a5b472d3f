"""Errors that name the file, whatever library met the fault."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from structkf.errors import InputError, StructkfError, blaming_imports
from structkf.io._reading import FormatError


def existing_file(source: str | os.PathLike[str]) -> Path:
    """``source`` as the path of an ordinary file."""
    path = Path(source)
    with reading(str(path)):
        if not path.is_file():
            raise InputError("It is no ordinary file." if path.exists() else "It does not exist.")
    return path


@contextmanager
def reading(title: str) -> Iterator[None]:
    """Begin every error with what was being read."""
    try:
        with blaming_imports():
            yield
    except FormatError as error:
        said = str(error)
        raise InputError(f"Cannot read {title}. {said[0].upper()}{said[1:]}") from None
    except InputError as error:
        raise type(error)(f"Cannot read {title}. {error}") from None
    except StructkfError:
        raise
    except OSError as error:
        cause = error.strerror if error.errno else f"It is damaged or cut short ({error})"
        raise InputError(f"Cannot read {title}. {cause}.") from error
    except Exception as error:
        # The libraries of the formats raise every kind of exception on a damaged file.
        raise InputError(
            f"Cannot read {title}. It is damaged, cut short or in another format "
            f"({type(error).__name__}: {str(error)[:200]})."
        ) from error
