"""Monitoring a case: from a file or a pipe to the tables and the report in a folder."""

import csv
import hashlib
import io
import json
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import astuple
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from structkf.channels import Force
from structkf.diagnostics import Diagnostic, warn
from structkf.errors import InputError
from structkf.estimation.inference.calibrated import CalibratedModel
from structkf.estimation.methods import method_name
from structkf.estimation.monitoring.hits import Hit
from structkf.estimation.monitoring.monitor import Monitor, News
from structkf.io.records.options import ReadOptions
from structkf.io.records.stream import read_stream
from structkf.io.store import load, save
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.record import Record
from structkf.statespace.build import Model
from structkf.workflow.case import Case
from structkf.workflow.journal import STATE, Journal, held
from structkf.workflow.outputs import REPORT, write_page

EVENTS, NOTICES, FOLLOWED = "events.csv", "notices.csv", "followed.h5"
_NOTICE_COLUMNS = ("time", "code", "severity", "message")
_FIGURES = ("peak", "peak_std", "at_std", "width", "impulse", "duration", "misfit")
_QUIET = 10.0  # s between two saves of the state while nothing happens
_LISTED = 200  # notices in the report


def monitor_case(
    case: Case,
    source: Path | io.BufferedIOBase,
    folder: Path,
    *,
    built: tuple[Model, Iterable[Diagnostic]] | None = None,
    report: bool = True,
    tell: Callable[[News], object] = lambda _: None,
) -> None:
    """Append the hits in ``source`` to the folder's tables, going on from where it last stopped.

    ``built`` is the case's model with its diagnostics, if that is at hand.
    """
    require_monitorable(case)
    items, said = read_stream(source, ReadOptions.of(case.read_options)), list[Diagnostic]()
    while isinstance(first := next(items), Diagnostic):
        said.append(first)
    first.readings(case.sensors)  # before the model, which may take long to build
    model, of_model = built or case.model_for(first.sample_rate)
    monitor, axes = _monitor(case, model), "xyz"[: _dimensions(model)]
    columns = {EVENTS: ("time", *axes, *_FIGURES, "force", "warnings"), NOTICES: _NOTICE_COLUMNS}
    with held(folder):
        journal = Journal(folder, columns, _identity(case))
        if journal.state is not None:
            monitor = _resumed(case, model, journal.state, folder)
        saved, kept = time.monotonic(), monitor.model
        try:
            for news in _news(monitor, chain(said, of_model, [first], items)):
                if isinstance(monitor.model, CalibratedModel) and monitor.model is not kept:
                    save(kept := monitor.model, folder / FOLLOWED)
                is_due = news.is_last or journal.state is None or time.monotonic() > saved + _QUIET
                if news.hits or news.notices or is_due:
                    events = [_row(hit, model, len(axes)) for hit in news.hits]
                    notices = [(round(t, 7), *astuple(found)) for t, found in news.notices]
                    journal.commit(monitor.state(), {EVENTS: events, NOTICES: notices})
                    saved = time.monotonic()
                    tell(news)
        except KeyboardInterrupt:  # which is how a pipe that never ends is stopped
            if report and journal.state is not None:
                _write_report(case, model, folder)
            raise
        if report:
            _write_report(case, model, folder)


def require_monitorable(case: Case) -> None:
    """Refuse settings that the monitor would have to ignore."""
    case.require_sensors()
    settings = case.tables.estimator
    unused = [key for key in ("bandwidth", "prior", "tuning") if getattr(settings, key)]
    unused += [key for key, x in settings.options.items() if x and key != "direction"]
    if method_name(settings.method) != "auto":
        unused.insert(0, f'method = "{settings.method}"')
    if unused := [key for key in unused if key != "max_forces"]:
        raise InputError(
            f'The monitor sizes hits by "auto", and cannot use {unused[0]} in [estimator]. Leave '
            "it out."
        )


def first_rate(case: Case, file: Path) -> float | None:
    """That at which a record begins, for which little of it is read."""
    items = read_stream(file, ReadOptions.of(case.read_options))
    return next(item.sample_rate for item in items if isinstance(item, Record))


def clear(folder: Path) -> None:
    """Remove what a monitor wrote."""
    for name in (EVENTS, NOTICES, FOLLOWED, REPORT, STATE):
        (folder / name).unlink(missing_ok=True)


def summary_of(folder: Path) -> dict[str, Any]:
    """The number of hits, the largest, and the codes of all warnings, as a batch lists them."""
    count, largest, codes = 0, dict[str, str](), dict[str, None]()
    for row in read_table(folder / EVENTS):
        count, codes = count + 1, codes | dict.fromkeys(row["warnings"].split())
        if not largest or abs(float(row["peak"])) > abs(float(largest["peak"])):
            largest = row
    codes |= {r["code"]: None for r in read_table(folder / NOTICES) if r["severity"] != "note"}
    summary: dict[str, Any] = {"hits": count, "warnings": " ".join(codes)}
    if largest:
        at = [float(largest[axis]) for axis in "xyz" if largest.get(axis)]
        summary |= {key: float(largest[key]) for key in ("peak", "peak_std")}
        summary |= {"peak_time": float(largest["time"]), "force": largest["force"]}
        summary["at"] = json.dumps(at) if at else ""
    return summary


def read_table(path: Path) -> Iterator[dict[str, str]]:
    """The rows of one of the folder's tables."""
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        yield from csv.DictReader(file)


def _monitor(case: Case, model: Model) -> Monitor:
    options = case.tables.estimator.all_options
    return Monitor(
        model,
        case.sensors,
        case.forces,
        direction=options.get("direction"),
        tolerances=options.get("tolerances"),
        correct_model=case.tables.estimator.correct_model,
    )


def _resumed(case: Case, model: Model, state: dict[str, Any], folder: Path) -> Monitor:
    followed = load(folder / FOLLOWED) if (folder / FOLLOWED).exists() else model
    monitor = _monitor(case, followed)  # type: ignore[arg-type]
    try:
        monitor.resume(state)
    except (KeyError, TypeError, ValueError):
        raise InputError(f'"{folder / STATE}" is damaged. Choose another --out.') from None
    return monitor


def _news(monitor: Monitor, items: Iterable[Record | Diagnostic]) -> Iterator[News]:
    """Also an empty one after each chunk. What comes before a fault in the stream is kept."""
    try:
        for item in items:
            yield from monitor.steps(item)
    except InputError:
        with suppress(InputError):
            yield from monitor.last_steps()
        raise
    yield from monitor.last_steps()


def _identity(case: Case) -> str:
    """The same wherever the case's files lie, and whatever record it names."""
    tables = case.tables.model_dump(
        include={"structure", "modes", "sensors", "forces", "estimator"}, exclude_defaults=True
    )
    text = json.dumps(tables, default=lambda path: Path(path).name, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _dimensions(model: Model) -> int:
    if isinstance(model, MeasuredModel):
        return max(len(f.at) if isinstance(f.at, tuple) else 0 for f in model.forces)
    return int((model.body if isinstance(model, ModalModel) else model).coordinates.shape[1])


def _row(hit: Hit, model: Model, dimensions: int) -> list[Any]:
    at = hit.at if isinstance(hit.at, tuple) and len(hit.at) == dimensions else None
    if at is None and hit.at is not None and isinstance(model, ModalModel):
        with suppress(InputError):  # a node's number or label
            at = tuple(model.body.place(Force(hit.name, hit.at))[0][0])
    place = [round(float(x), 6) for x in at] if at else [""] * dimensions
    figures = [float(f"{getattr(hit, name):.6g}") for name in _FIGURES]
    codes = dict.fromkeys(found.code for found in hit.diagnostics if found.severity != "note")
    return [round(hit.time, 7), *place, *figures, hit.name, " ".join(codes)]


def _write_report(case: Case, model: Model, folder: Path) -> None:
    def page() -> str:
        from structkf.viz.pages.monitoring import HitTable, monitoring_report

        keys = ("time", "peak", "peak_std", *"xyz"[: _dimensions(model)])
        rows = (
            (bool(row["warnings"]), *(float(row[key] or "nan") for key in keys))
            for row in read_table(folder / EVENTS)
        )
        table = np.fromiter(chain.from_iterable(rows), float).reshape(-1, len(keys) + 1)
        hits = HitTable(table[:, 1], table[:, 2], table[:, 3], table[:, 4:], table[:, 0] > 0)
        notices = [
            (float(row["time"]), Diagnostic(row["code"], "warning", row["message"]))
            for row in deque(read_table(folder / NOTICES), _LISTED)
        ]
        return monitoring_report(model, case.sensors, hits, notices, title=case.path.name)

    try:
        write_page(page, folder / REPORT)
    except Exception as error:
        warn("report-failed", f"The events were saved, but their report was not: {error}")
