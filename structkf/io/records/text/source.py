"""A text that can be read afresh, with its first lines at hand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TextIO

from structkf.errors import InputError

MAX_LINE = 1_000_000
HEAD_LINES, _HEAD_SIZE = 600, 2_000_000
_PIECE_SIZE = 1 << 21


@dataclass(frozen=True)
class Text:
    """What each call of ``opener`` begins anew, after ``rewrites`` have each changed every line.

    The first ``skip`` lines count as blank, so that line numbers stay true.
    """

    opener: Callable[[], TextIO]
    skip: int = 0
    rewrites: tuple[Callable[[str], str], ...] = ()

    @cached_property
    def head(self) -> list[str]:
        """The first lines, which hold any title block and the beginning of the table."""
        lines: list[str] = []
        size = 0
        with self.opener() as file:
            while len(lines) < self.skip + HEAD_LINES and size < _HEAD_SIZE:
                if not (line := _line(file)):
                    break
                is_kept = len(lines) >= self.skip
                lines.append(self.as_rewritten(line.removesuffix("\n")) if is_kept else "")
                size += len(lines[-1])
        return lines

    def rewritten(self, rewrite: Callable[[str], str]) -> "Text":
        """The same text with each line changed."""
        return replace(self, rewrites=(*self.rewrites, rewrite))

    def pieces(self, first: int) -> Iterator[str]:
        """Whole lines from line ``first``, counted from 0, a few megabytes at a time.

        The last few come alone, so that a footer does not slow the rest.
        """
        with self.opener() as file:
            for _ in range(first):
                _line(file)
            text = file.read(_PIECE_SIZE) + _line(file)
            while following := file.read(_PIECE_SIZE) + _line(file):
                yield self.as_rewritten(text)
                text = following
        cut = text.rfind("\n", 0, max(len(text) - 1000, 0)) + 1
        yield from map(self.as_rewritten, filter(None, (text[:cut], text[cut:])))

    def as_rewritten(self, text: str) -> str:
        """Some lines of it, after the rewrites."""
        for rewrite in self.rewrites:
            text = "\n".join(line and rewrite(line) for line in text.split("\n"))
        return text


def _line(file: TextIO) -> str:
    line = file.readline(MAX_LINE)
    if len(line) == MAX_LINE:
        raise InputError(
            f"It has a line of over {MAX_LINE:,} characters. Each row must be a sample."
        )
    return line
