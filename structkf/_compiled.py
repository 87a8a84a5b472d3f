"""How the hot loops are compiled, and the notice that this is under way.

Compiling takes time in proportion to the code, and to count references to arrays numba writes
several times as much. So a ``kernel`` makes no array: its caller hands it all that it writes to.
Each kernel also holds its own copy of all that it calls, so chains of calls are kept short.
"""

import logging
from typing import Any

from numba import njit
from numba.core import event
from numba.extending import register_jitable

_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

kernel = njit(cache=True, **_OPTIONS)
"""For a loop that Python calls."""

subroutine = register_jitable(**_OPTIONS)
"""For one that only compiled code calls."""


class _Notice(event.Listener):
    def __init__(self, package: str, message: str) -> None:
        self._package, self._message, self._given = package, message, False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith(self._package) and not self._given:
            self._given = True
            logging.getLogger("structkf").warning(self._message)

    def on_end(self, _: Any) -> None:
        pass


def announce_compiling(package: str, message: str) -> None:
    """Log ``message`` when the first kernel of ``package`` is not found in the cache."""
    event.register("numba:compile", _Notice(package, message))
