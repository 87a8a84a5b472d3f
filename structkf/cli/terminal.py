"""What the commands share: their arguments, and how they print."""

import json
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Protocol

import typer

from structkf.diagnostics import Diagnostic

CaseFile = Annotated[
    Path, typer.Argument(metavar="CASE", help="The case file.", show_default=False)
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Data = Annotated[Path | None, typer.Option(help="A record, in place of the case's own.")]
MethodName = Annotated[str | None, typer.Option(help="auto, frf-inversion, akf, gdf, cbf, ...")]
Report = Annotated[Path | None, typer.Option(help="Also write an HTML report to this file.")]

_QUIET_SECONDS, _LONGEST_QUIET_SECONDS = 5.0, 60.0


class Advance(Protocol):
    """Told how far the work is. A stage of one step has no share to show."""

    def __call__(self, done: int, total: int, stage: str = ...) -> None: ...


def say(text: object = "", *, error: bool = False) -> None:
    """Print plain text. Names from files cannot steer the terminal, nor fail to encode."""
    stream = sys.stderr if error else sys.stdout
    line = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))
    encoding = stream.encoding or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def plain(figure: str) -> str:
    """In the characters that every terminal and log has."""
    return figure.replace("±", "+/-").replace("µ", "u").replace("²", "^2").replace("°", " deg")


def warn(texts: Iterable[str]) -> None:
    """Print warnings on standard error."""
    for text in texts:
        say(f"Warning: {text}", error=True)


def say_diagnostics(diagnostics: Iterable[Diagnostic]) -> None:
    """Print each with its severity and its code, on standard error."""
    for found in diagnostics:
        say(f"{found.severity.capitalize()}: {found}", error=True)


def say_json(value: Any) -> None:
    """Print strict JSON."""
    from structkf import _json

    print(json.dumps(_json.plain(value), indent=2, allow_nan=False))


def say_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print aligned columns, with numbers to five digits."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _cell(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else "-" if value is None else str(value)


def working(label: str) -> AbstractContextManager[Advance]:
    """Show on standard error that work goes on, and its stage and how far it is if told."""
    return _bar(label) if sys.stderr.isatty() else _lines(label)


@contextmanager
def _lines(label: str) -> Iterator[Advance]:
    """For a pipe or a log: nothing of short work, and of long work a line ever less often."""
    state, start, finished = label, time.monotonic(), threading.Event()

    def advance(done: int, total: int, stage: str = label) -> None:
        nonlocal state
        state = f"{stage}: {100 * done // total} %" if total > 1 else stage

    def tell() -> None:
        wait = _QUIET_SECONDS
        while not finished.wait(wait):
            with suppress(OSError):  # a reader that has left does not stop the work
                say(f"{state} ({time.monotonic() - start:.0f} s)", error=True)
            wait = min(1.5 * wait, _LONGEST_QUIET_SECONDS)

    teller = threading.Thread(target=tell, daemon=True)
    teller.start()
    try:
        yield advance
    finally:
        finished.set()
        teller.join()


@contextmanager
def _bar(label: str) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None)
        shown = bar.tasks[task]

        def advance(done: int, total: int, stage: str = label) -> None:
            shown.total = total if total > 1 else None
            bar.update(task, completed=done, description=stage, refresh=stage != shown.description)

        yield advance
