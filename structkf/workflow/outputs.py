"""The files that an estimate leaves in its folder."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from structkf._atomic import atomic_file, atomic_folder
from structkf.diagnostics import collected_warnings, warn
from structkf.errors import InputError, StructkfError
from structkf.estimation.result import Result
from structkf.io.store import save
from structkf.io.summary import write_summary
from structkf.io.tables import write_forces_csv, write_virtual_csv
from structkf.placement.checks.feasibility import Feasibility
from structkf.placement.design.layout import Layout

REPORT, VIRTUAL = "report.html", "virtual.csv"


def require_folder(folder: Path, record: Path) -> None:
    """Refuse, before any long work, a folder that cannot take the results or would lose data."""
    if os.path.exists(folder) and not folder.is_dir():  # noqa: PTH110 (never raises)
        raise InputError(f'"{folder}" is a file, not a folder. Choose another --out.')
    for name in ("forces.csv", VIRTUAL, "result.h5"):
        if os.path.realpath(folder / name) == os.path.realpath(record):
            raise InputError(
                f'The results would replace the record "{record}". Choose another --out.'
            )


def write_outputs(result: Result, folder: Path, *, report: bool, title: str) -> Path | None:
    """Write the tables, the summary and the result, then the report. Returns the report's path."""
    with atomic_folder(folder) as stage:
        write_forces_csv(result, stage / "forces.csv")
        if result.virtual:
            write_virtual_csv(result, stage / VIRTUAL)
        write_summary(result, stage / "summary.json")
        save(result, stage / "result.h5")
    return finish_outputs(result, folder, report=report, title=title)


def finish_outputs(result: Result, folder: Path, *, report: bool, title: str) -> Path | None:
    """Remove what would describe an earlier estimate, and add the report.

    The estimate is on the disk by now, so that no failure of a picture can lose it.
    """
    for stale in [REPORT] + [VIRTUAL] * (not result.virtual):
        with suppress(OSError):
            (folder / stale).unlink()
    if not report:
        return None

    def page() -> str:
        from structkf import viz

        return viz.report(result, check=_layout_check(result), title=title)

    try:
        write_page(page, folder / REPORT)
    except Exception as error:
        warn("report-failed", f"The estimate was saved, but its report was not: {error}")
        return None
    return folder / REPORT


def write_page(page: Callable[[], str], path: Path) -> None:
    """Write a page of text whole or not at all."""
    with atomic_file(path) as temporary:
        temporary.write_text(page(), encoding="utf-8", errors="replace")


def write_layout(layout: Layout, path: Path, case: Path) -> None:
    """The whole layout as HDF5, or its ``[[sensors]]`` block as TOML."""
    if path.suffix.lower() in (".h5", ".hdf5"):
        return save(layout, path)
    if path.resolve() == case.resolve():
        raise InputError(f'The sensors alone would replace "{case}". Choose another --out.')
    return write_page(layout.to_toml, path)


def _layout_check(result: Result) -> Feasibility | None:
    from structkf.placement.checks.check import check_conditions

    if any(force.axle for force in result.forces):  # the check is one of fixed loads
        return None
    loads = [force.load for force in result.forces]
    # What the check assumes, such as a chain's small motion, is no doubt about the estimate.
    with suppress(StructkfError), collected_warnings():
        return check_conditions(result.model, result.sensors, loads, result.settings["sample_rate"])
    return None
