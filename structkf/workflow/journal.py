"""A monitor's folder, from which a kill at any moment takes no row, and to which it adds none.

New rows go first into the state, which is replaced whole, and only then onto their table. A restart
finishes whatever the state holds and the tables lack.
"""

import csv
import io
import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from structkf._atomic import atomic_file
from structkf.errors import InputError
from structkf.io.tables import spreadsheet_text

STATE, _LOCK, _VERSION = "state.json", ".lock", 1
_AFRESH = "To begin afresh, choose another --out."


class Journal:
    """The tables of these ``columns``, by their file names. ``state`` is what was last committed,
    under the same ``identity``, and None in a new folder."""

    def __init__(self, folder: Path, columns: Mapping[str, Sequence[str]], identity: str) -> None:
        self.folder, self._identity = folder, identity
        self.state: dict[str, Any] | None = None
        # Of each table: its size in bytes before its newest text, and that text.
        self._tails = {name: (0, _text([heads])) for name, heads in columns.items()}
        self._unwritten = dict(self._tails)
        if (folder / STATE).exists():
            self._recover()
        elif taken := [name for name in columns if (folder / name).exists()]:
            raise InputError(f'"{folder / taken[0]}" is there, but not its {STATE}. {_AFRESH}')

    def commit(self, state: dict[str, Any], rows: Mapping[str, Sequence[Sequence[Any]]]) -> None:
        """Add these rows to their tables, together with the state that accounts for them."""
        for name, (size, text) in self._tails.items():
            if name not in self._unwritten:
                size, text = size + len(text.encode()), ""
            self._tails[name] = size, text + _text(rows.get(name, ()))
        content = {"version": _VERSION, "case": self._identity, "tables": self._tails}
        with atomic_file(self.folder / STATE) as temporary:
            temporary.write_text(json.dumps(content | {"monitor": state}))
        self.state, self._unwritten = state, {}
        self._append()

    def _recover(self) -> None:
        path = self.folder / STATE
        try:
            content = json.loads(path.read_text())
            if content["version"] > _VERSION:
                raise InputError(f'"{path}" was written by a later structkf. Upgrade it.')
            if content["case"] != self._identity:
                raise InputError(
                    f'"{self.folder}" holds the events of another structure, sensors or settings. '
                    f"{_AFRESH}"
                )
            tails = {name: content["tables"][name] for name in self._tails}
            self._tails = {name: (int(size), str(text)) for name, (size, text) in tails.items()}
            self.state, self._unwritten = dict(content["monitor"]), {}
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f'"{path}" is damaged. {_AFRESH}') from None
        self._append()

    def _append(self) -> None:
        for name, (size, text) in self._tails.items():
            path, data = self.folder / name, text.encode()
            try:
                with path.open("a+b") as table:
                    length = table.seek(0, os.SEEK_END)
                    table.seek(min(size, length))
                    there = table.read(len(data) + 1)
                    if length < size or not data.startswith(there):
                        raise InputError(
                            f'"{path}" was changed by another program. Put it back, and work on '
                            f"a copy. {_AFRESH}"
                        )
                    if there != data:
                        table.write(data[len(there) :])
                        table.flush()
                        os.fsync(table.fileno())
            except OSError as error:
                raise InputError(
                    f'Cannot write "{path}": {error.strerror}. No event is lost. Mend that, and '
                    "start again."
                ) from None


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Keep other monitors out of a folder. The system lets go however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("ab")
    except OSError as error:
        raise InputError(f'Cannot write "{folder}": {error.strerror}.') from None
    with lock:
        with suppress(OSError):  # some network shares have no locks
            try:
                _lock(lock.fileno())
            except (BlockingIOError, PermissionError):
                raise InputError(
                    f'Another monitor is writing to "{folder}". Stop it, or choose another --out.'
                ) from None
        yield


def _lock(file: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _text(rows: Sequence[Sequence[Any]]) -> str:
    text = io.StringIO()
    cells = ([_cell(x) if isinstance(x, str) else x for x in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue().encode(errors="replace").decode()


def _cell(text: str) -> str:
    """On one line, and with nothing after which a spreadsheet would begin a cell."""
    return spreadsheet_text(" ".join(text.replace(";", ",").split()))
