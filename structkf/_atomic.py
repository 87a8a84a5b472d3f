"""Writes that happen whole or not at all, and names that stay inside their folder."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from structkf._staging import staging_folder
from structkf.errors import InputError, blaming_imports

FilePath: TypeAlias = str | os.PathLike[str]

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


@contextmanager
def atomic_file(path: FilePath) -> Iterator[Path]:
    """A temporary path of the same name, which replaces ``path`` if the block succeeds."""
    target = Path(os.path.realpath(path))
    _require_replaceable(target)
    with _staged(target.parent, path) as stage:
        yield stage / target.name


@contextmanager
def atomic_folder(folder: FilePath) -> Iterator[Path]:
    """An empty folder whose files move into ``folder`` if the block succeeds.

    Nothing moves until all is on the disk, and files of other names in ``folder`` stay as they are.
    """
    with _staged(Path(folder), folder) as stage:
        yield stage


def safe_file_name(text: str) -> str:
    """``text`` as one visible file name that Linux, macOS and Windows all accept."""
    name = re.sub(r"[^\w.+ -]+", "_", text).lstrip(". +-")
    name = name.encode()[:120].decode(errors="ignore").rstrip(". ")
    return f"_{name}" if not name or _DEVICES.match(name) else name


@contextmanager
def _staged(folder: Path, shown: FilePath) -> Iterator[Path]:
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f'"{folder}" is a file, not a folder. Choose another place.')
        made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        try:
            # Inside the folder, since a rename is atomic only within one file system.
            with staging_folder(folder) as work, blaming_imports():
                yield work / "new"
                _move_in(work, folder)
            made.clear()
        finally:
            with suppress(OSError):
                for parent in made:
                    parent.rmdir()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        final = re.sub(r"\.structkf-\w+[/\\]new[/\\]", "", os.fspath(shown))
        raise InputError(
            f'Cannot write "{final}": {cause}. Earlier results are unchanged. '
            "Check the free space and the permissions there, or choose another place."
        ) from None


def _move_in(work: Path, folder: Path) -> None:
    stage = work / "new"
    # Deepest first, so that an index never names a file that has yet to arrive.
    files = sorted((f for f in stage.rglob("*") if f.is_file()), key=lambda f: (-len(f.parts), f))
    moves = [(f, folder / f.relative_to(stage), work / str(i)) for i, f in enumerate(files)]
    for new, target, earlier in moves:
        _require_replaceable(target)
        with new.open("rb+") as stream:
            os.fsync(stream.fileno())
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists():
            with suppress(OSError):  # FAT and some network shares have no modes and no links
                shutil.copymode(target, new)
            if len(moves) > 1:
                try:
                    earlier.hardlink_to(target)
                except OSError:
                    shutil.copy2(target, earlier)
    try:
        for new, target, _ in moves:
            new.replace(target)
    except BaseException:
        # On Windows a file that is open in a spreadsheet refuses its rename.
        for new, target, earlier in moves[:-1]:
            if new.exists():
                break
            if earlier.exists():
                earlier.replace(target)
            else:
                target.unlink()
        raise


def _require_replaceable(target: Path) -> None:
    if os.path.exists(target) and not target.is_file():  # noqa: PTH110 (never raises)
        raise InputError(f'Cannot write "{target}": it is a folder or a device. Name a file.')
