"""The libraries of acquisition systems' formats, which only those who need them install."""

import importlib
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from structkf.errors import InputError
from structkf.io.records.table import Notes


def library(module: str, extra: str, what: str) -> Any:
    """The module, or an error with the command that installs it."""
    handlers = list(logging.root.handlers)
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"It is {what}, which needs the package {module.partition('.')[0]} ({error}). "
            f'Install it with: pip install "structkf[{extra}]"'
        ) from None
    finally:
        logging.root.handlers[:] = handlers  # idelib sets up the logging of the whole program


@contextmanager
def logged_faults(sources: Sequence[logging.Filterer], what: str, notes: Notes) -> Iterator[None]:
    """Libraries only log that a file is cut short, or that they did not understand a part."""

    def divert(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            said = record.getMessage().partition("\n")[0][:200]
            notes.warn("file-incomplete", f"The {what} file is not whole or not understood: {said}")
        return False

    for source in sources:
        source.addFilter(divert)
    try:
        yield
    finally:
        for source in sources:
            source.removeFilter(divert)
