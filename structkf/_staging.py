"""The hidden folders in which files are written, and the removal of those that a kill left.

A writer holds a lock in its folder, which the system frees however the process ends.
"""

import os
import platform
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

if sys.platform != "win32":
    import fcntl

_PREFIX, _LOCK = ".structkf-", "lock"
# Where the lock cannot tell, a folder is abandoned once nothing in it has changed for this long.
_IDLE_SECONDS = 24 * 3600


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder in ``parent``, with the empty folder ``new``, while the block runs."""
    with suppress(OSError):
        _remove_abandoned(parent)
    work = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    try:
        with (work / _LOCK).open("wb", buffering=0) as lock:
            # The name goes in once the lock is held. Some network shares have no locks.
            with suppress(OSError):
                if sys.platform != "win32":
                    fcntl.flock(lock, fcntl.LOCK_EX)
                lock.write(_machine())
            (work / "new").mkdir()
            yield work
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _remove_abandoned(parent: Path) -> None:
    for work in parent.glob(_PREFIX + "?" * 8):
        with suppress(OSError):
            # Numbers name the earlier files, which are kept while the new ones move in.
            ours = all(name in ("new", _LOCK) or name.isdigit() for name in os.listdir(work))  # noqa: PTH208
            if ours and _is_abandoned(work):
                shutil.rmtree(work)  # which refuses a link


def _is_abandoned(work: Path) -> bool:
    with suppress(FileNotFoundError), (work / _LOCK).open("rb+") as lock:
        # Another machine's lock may not be seen from here.
        if lock.read() == _machine():
            return _is_free(lock)
    changed = max(path.lstat().st_mtime for path in (work, *work.rglob("*")))
    return time.time() - changed > _IDLE_SECONDS


def _is_free(lock: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":  # where a file that is open cannot be deleted
            lock.close()
            Path(lock.name).unlink()
        else:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _machine() -> bytes:
    return f"host {platform.node()}".encode(errors="replace")
