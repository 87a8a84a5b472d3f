"""The package's own errors and warning. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable

UNCODED = "uncoded"


class StructkfError(Exception):
    """Base of every error that structkf raises on purpose."""


class InputError(StructkfError, ValueError):
    """A model, file, setting or request cannot be used. Commands exit with status 2."""


class EstimationError(StructkfError, RuntimeError):
    """The input was acceptable, but the estimate failed. Commands exit with status 1."""


class StructkfWarning(UserWarning):
    """Something was mended, assumed or is doubtful, and the work went on.

    ``code`` and ``severity`` are those of a ``Diagnostic``.
    """

    severity = "warning"

    def __init__(self, *args: object, code: str = UNCODED) -> None:
        super().__init__(*args)
        self.code = code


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
