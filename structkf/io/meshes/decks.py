"""The lines of an input deck, with the files that it includes."""

import re
from pathlib import Path

from structkf.io._reading import FormatError, read_text, require_within

_MOST_INCLUDES = 1000


def deck_text(path: Path, include: re.Pattern[str], start: re.Pattern[str] | None = None) -> str:
    """The text of ``path`` with each match of ``include`` replaced by the file that it names.

    What comes before the last match of ``start`` is left out, and its files need not exist.
    """

    def wanted(text: str) -> str:
        return start.split(text)[-1] if start else text

    sizes: list[int] = []

    def expand(file: Path, chain: tuple[Path, ...]) -> str:
        if file.resolve() in chain or len(sizes) > _MOST_INCLUDES:
            raise FormatError(f'it includes "{file.name}" without end.')
        sizes.append(file.stat().st_size)
        require_within(sum(sizes), "bytes of text")

        def included(match: re.Match[str]) -> str:
            name = re.sub(r"\s*\n\s*", "", match[1]).strip().strip("'\"").replace("\\", "/")
            for candidate in (file.parent / name, path.parent / name):
                if candidate.is_file():
                    return expand(candidate, (*chain, file.resolve()))
            raise FormatError(f'it includes "{name}", which is not beside it.')

        return include.sub(included, wanted(read_text(file)))

    return expand(path, ())
