"""The package's own errors and warning. Each message names the cause and the remedy."""

import difflib
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

UNCODED = "uncoded"


class StructkfError(Exception):
    """Base of every error that structkf raises on purpose."""


class InputError(StructkfError, ValueError):
    """A model, file, setting or request cannot be used. Commands exit with status 2."""


class EstimationError(StructkfError, RuntimeError):
    """The input was acceptable, but the estimate failed. Commands exit with status 1."""


class StructkfWarning(UserWarning):
    """Something was mended, assumed or is doubtful, and the work went on.

    Its ``severity`` is always ``"warning"``.

    Args:
        *args: The message.
        code: That of a ``Diagnostic``.
    """

    severity = "warning"

    def __init__(self, *args: object, code: str = UNCODED) -> None:
        super().__init__(*args)
        self.code = code


def import_failure(error: BaseException) -> StructkfError | None:
    """The error to raise instead, if ``error`` came of importing a library.

    A library built for another numpy raises ``ValueError``, and one that lacks a shared object
    ``OSError``, so the kind of error does not tell. A module's own code in its traceback does.
    """
    if isinstance(error, StructkfError):
        return None
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    modules = [f.f_globals.get("__name__", "") for f in frames if f.f_code.co_name == "<module>"]
    if isinstance(error, ImportError):
        modules.append(error.name or "")
    if not (libraries := [top for m in modules if (top := m.partition(".")[0]) != "structkf"]):
        return None
    library = f'The library "{libraries[0]}"' if libraries[0] else "A library"
    return StructkfError(
        f"{library} cannot be imported ({type(error).__name__}: {str(error)[:200]}). The "
        "installation is at fault, not your files: reinstall or upgrade that library."
    )


@contextmanager
def blaming_imports() -> Iterator[None]:
    """Raise ``import_failure`` in place of an error that came of importing a library."""
    try:
        yield
    except Exception as error:
        if failure := import_failure(error):
            raise failure from error
        raise


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of ``choices``, or lists them when none is near."""
    choices = list(choices)
    folded = {choice.casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.7):
        return f'Did you mean "{folded[near[0]]}"?'
    if not choices:
        return "There are none to choose from."
    listed = ", ".join(f'"{choice}"' for choice in choices[:20])
    return f"Choose from {listed}{', ...' if len(choices) > 20 else ''}."
