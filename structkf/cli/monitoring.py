"""The command that watches a stream."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from structkf.cli.estimating import Out
from structkf.cli.terminal import CaseFile, say

if TYPE_CHECKING:
    from structkf.estimation.monitoring.monitor import News


def monitor(
    case: CaseFile,
    out: Out,
    data: Annotated[
        Path | None,
        typer.Option(help="A record of any length, or - for text on standard input."),
    ] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html.")] = False,
) -> None:
    """Find and size every hit in a long record or a stream. Run it again to resume."""
    from structkf.workflow.case import read_case
    from structkf.workflow.monitoring import EVENTS, monitor_case, read_table
    from structkf.workflow.outputs import REPORT

    job = read_case(case, data=None if str(data) == "-" else data)
    piped = str(data) == "-" or (job.tables.data.file is None and not sys.stdin.isatty())
    source: Any = sys.stdin.buffer if piped else job.record_file
    monitor_case(job, source, out, report=not no_report, tell=_tell)
    say(f"Events: {out / EVENTS} ({sum(1 for _ in read_table(out / EVENTS))} in all)")
    if not no_report and (out / REPORT).exists():
        say(f"Report: {out / REPORT}")


def _tell(news: "News") -> None:
    from structkf._values import with_margin

    with suppress(OSError):  # a reader that has left does not stop the work
        for hit in news.hits:
            at = ", ".join(f"{x:.4g}" for x in hit.at) if isinstance(hit.at, tuple) else hit.at
            peak = with_margin(hit.peak, 1.96 * hit.peak_std).replace("+-", "+/-")
            codes = "".join(f" [{found.code}]" for found in hit.diagnostics)
            say(f"{hit.time:.4f} s: {peak} N at ({at or hit.name}){codes}")
        sys.stdout.flush()
        for time, found in news.notices:
            say(f"{found.severity.capitalize()} at {time:.3f} s: {found}", error=True)
