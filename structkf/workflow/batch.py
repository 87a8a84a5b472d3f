"""One model, many records, one summary table."""

import csv
import glob
import hashlib
import json
import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from structkf._atomic import atomic_file, safe_file_name
from structkf._version import __version__
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError, StructkfError
from structkf.io.tables import spreadsheet_text
from structkf.statespace.build import Model
from structkf.workflow import monitoring
from structkf.workflow.case import Case
from structkf.workflow.outputs import write_outputs
from structkf.workflow.pools import on_dask, on_processes

TABLE, _STAMP, _STAMP_VERSION = "summary.csv", "source.json", 1
_FORCE_COLUMNS = ("force", "at", "peak", "peak_time", "peak_std")
_COLUMNS = ("file", "status", *_FORCE_COLUMNS, "warnings", "message", "folder", "rms", "rms_std")
_OUTPUTS = (("forces.csv", "summary.json", "result.h5"), (monitoring.EVENTS, monitoring.NOTICES))


@dataclass(frozen=True)
class _Item:
    """``stamp`` says what the folder's results come from, and is written after them."""

    file: Path
    folder: Path
    stamp: dict[str, Any]


@dataclass(frozen=True, eq=False)
class _Job:
    case: Case
    model: Model
    diagnostics: Sequence[Diagnostic]
    report: bool
    monitor: bool

    def __call__(self, item: _Item) -> str | None:
        from threadpoolctl import threadpool_limits

        try:
            with threadpool_limits(1):
                (self._monitor if self.monitor else self._estimate)(item)
            with atomic_file(item.folder / _STAMP) as temporary:
                temporary.write_text(json.dumps(item.stamp))
        except StructkfError as error:
            return str(error)
        except Exception as error:
            return f"The estimate failed unexpectedly: {type(error).__name__}: {error}"
        return None

    def _estimate(self, item: _Item) -> None:
        record = self.case.using(data=item.file).record
        result = self.case.estimate_on(record, self.model, self.diagnostics)
        (item.folder / _STAMP).unlink(missing_ok=True)
        write_outputs(result, item.folder, report=self.report, title=item.file.name)

    def _monitor(self, item: _Item) -> None:
        """A run that was cut short has left no stamp, and goes on."""
        if (item.folder / _STAMP).exists():
            monitoring.clear(item.folder)
            (item.folder / _STAMP).unlink()
        built = self.model, self.diagnostics
        monitoring.monitor_case(self.case, item.file, item.folder, built=built, report=self.report)


def run_batch(
    case: Case,
    files: Sequence[Path],
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = False,
    monitor: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> list[dict[str, Any]]:
    """Estimate each file into a folder of its own, and return the rows of the summary table.

    A file that is done, and has not changed since, nor has the case, is not estimated again.
    With ``monitor``, each file is searched for all its hits, and its row has the largest.
    """
    case.require_sensors()
    if monitor:
        monitoring.require_monitorable(case)
    items = _items(case, expanded(files), folder.resolve(), [report, *["monitor"] * monitor])
    todo = [item for item in items if _stamp_in(item.folder) != item.stamp]
    failures: dict[Path, str | None] = {}
    if todo:
        job = _Job(case.using(), *_model(case, todo, monitor), report, monitor)
        count = workers or os.cpu_count() or 1
        outcomes = on_dask(job, todo, scheduler) if scheduler else on_processes(job, todo, count)
    try:
        for item, failure in outcomes if todo else ():
            failures[item.file] = failure
            if progress:
                progress(len(items) - len(todo) + len(failures), len(items))
    finally:
        rows = [_row(item, failures.get(item.file), monitor) for item in items]
        if failures or not todo:
            _write_table(rows, folder / TABLE)
    return rows


def expanded(names: Sequence[Path]) -> list[Path]:
    """With patterns replaced by what they match, since the shells of Windows leave that to us."""
    files = []
    for name in names:
        matches = [] if os.path.exists(name) else sorted(glob.glob(str(name)))  # noqa: PTH110, PTH207
        files += [Path(match) for match in matches] or [name]
    if not any(map(os.path.exists, files)):
        raise InputError(f'No record matches "{names[0]}". Check the path.')
    return files


def _model(case: Case, items: Sequence[_Item], monitor: bool) -> tuple[Model, Sequence[Diagnostic]]:
    """Where the case states no rate, the first record that can be read sets the default modes."""
    rate = case.read_options.get("sample_rate")
    for item in items:
        if rate is None:
            with suppress(InputError):
                own = case.using(data=item.file)
                rate = monitoring.first_rate(case, item.file) if monitor else own.sample_rate
    return case.model_for(rate)


def _items(case: Case, files: Sequence[Path], folder: Path, flags: Sequence[object]) -> list[_Item]:
    files = list(dict.fromkeys(file.resolve() for file in files))
    settings = case.tables.model_dump(
        exclude={"data": {"file"}, "simulation": True, "placement": True}
    )
    digest = _digest(json.dumps([settings, *flags], default=_identity, sort_keys=True))
    stems = Counter(safe_file_name(file.stem).casefold() for file in files)
    items = []
    for file in files:
        name = safe_file_name(file.stem)
        unique = f"{name}-{_digest(str(file))[:8]}"
        owner = _stamp_in(folder / name).get("file", [None])[0]
        taken = stems[name.casefold()] > 1 or name.casefold() == TABLE or (folder / unique).exists()
        if owner != str(file) and (owner or taken):
            name = unique
        stamp = {"version": _STAMP_VERSION, "structkf": __version__, "case": digest}
        items.append(_Item(file, folder / name, stamp | {"file": _identity(file)}))
    return items


def _identity(file: Path) -> list[Any]:
    """A file's place, size and time of change."""
    with suppress(OSError):
        return [str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns]
    return [str(file.resolve())]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _stamp_in(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        if any(all((folder / name).exists() for name in names) for names in _OUTPUTS):
            return dict(json.loads((folder / _STAMP).read_text()))
    return {}


def _row(item: _Item, failure: str | None, monitor: bool) -> dict[str, Any]:
    row = dict.fromkeys([*_COLUMNS, *["hits"] * monitor], "") | {"file": str(item.file)}
    if failure or _stamp_in(item.folder) != item.stamp:
        return row | {"status": "failed" if failure else "waiting", "message": failure or ""}
    if monitor:
        done = {"status": "done", "folder": item.folder.name}
        return row | done | monitoring.summary_of(item.folder)
    summary = json.loads((item.folder / "summary.json").read_text())
    row |= {"status": "done", "folder": item.folder.name, "warnings": " ".join(summary["warnings"])}
    for force in summary["forces"][:1]:
        at = force["at"] or ""
        row |= {key: force[key] for key in ("peak", "peak_time", "peak_std")}
        if force.get("lasting"):
            row |= {key: force[key] for key in ("rms", "rms_std")}
        row |= {"force": force["name"], "at": at if isinstance(at, str) else json.dumps(at)}
    return row


def _write_table(rows: list[dict[str, Any]], path: Path) -> None:
    with (
        atomic_file(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="replace") as stream,
    ):
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(rows[0])
        for row in rows:
            writer.writerow(spreadsheet_text(v) if isinstance(v, str) else v for v in row.values())
