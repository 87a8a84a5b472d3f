"""Calibrating a case's model from record files, and the files that this leaves."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from structkf.channels import Force
from structkf.diagnostics import as_keys, warn
from structkf.errors import InputError
from structkf.estimation.calibration.run import calibrate
from structkf.estimation.inference.calibrated import CalibratedModel
from structkf.io.store import save
from structkf.record import Record
from structkf.workflow.batch import expanded
from structkf.workflow.case import Case
from structkf.workflow.outputs import write_page

if TYPE_CHECKING:
    from structkf.filters.base import Progress


def calibrate_case(
    case: Case, files: Sequence[Path], out: Path, progress: "Progress | None" = None
) -> CalibratedModel:
    """Calibrate the case's model, after making sure that ``out`` can take it and loses no data."""
    case.require_sensors()
    if case.is_measured:
        raise InputError(
            f"The model of {case.path.name} is measured, and has no drawing to calibrate. Add the "
            'records to [[structure.calibration]] under kind = "measured".'
        )
    files = list({file.resolve(): file for file in expanded(files)}.values())
    _require_out(out, files)
    records, options = _records(case, files), case.tables.estimator.all_options
    model, of_model = case.model_for(max(1 / record.step for record in records.values()))
    hammers = case.hammers or (Force("(tap)"),)
    hammers = tuple(replace(h, direction=h.direction or options.get("direction")) for h in hammers)
    found = calibrate(
        model,  # type: ignore[arg-type]
        case.sensors,
        records,
        [*case.forces, *hammers],
        case.virtual,
        tolerances=options.get("tolerances"),
        progress=progress,
    )
    diagnostics = (*found.calibration.diagnostics, *of_model)
    return replace(found, calibration=replace(found.calibration, diagnostics=diagnostics))


def write_calibration(
    model: CalibratedModel, earlier: CalibratedModel | None, out: Path, *, report: bool
) -> Path | None:
    """Write the model, and then its report beside it. Returns the report's path."""
    save(model, out)
    page = out.with_suffix(".html")
    with suppress(OSError):  # it would describe an earlier model
        page.unlink()
    if not report:
        return None
    try:
        from structkf import viz

        write_page(lambda: viz.calibration_report(model, earlier=earlier, title=out.name), page)
    except Exception as error:
        warn("report-failed", f"The model was saved, but its report was not: {error}")
        return None
    return page


def describe_calibration(model: CalibratedModel, earlier: CalibratedModel | None) -> dict[str, Any]:
    """What ``--json`` prints. Before is as drawn, unless it went on from an ``earlier`` one."""
    calibration = model.calibration
    return {
        "records": calibration.records,
        "frequencies_before": (earlier or calibration.family.drawn).frequencies,
        "frequency_std_before": earlier and earlier.calibration.frequency_std,
        "frequencies": model.frequencies,
        "frequency_std": calibration.frequency_std,
        "damping_ratios": model.damping_ratios,
        "misfit": calibration.misfit,
        "learned": calibration.learned,
        "next_tap": calibration.next_tap,
        "choices": calibration.choices,
        **as_keys(calibration.diagnostics),
    }


def _records(case: Case, files: Sequence[Path]) -> dict[str, Record]:
    """By the file's name, or by its path where two have one name."""
    for file in files:
        if not os.path.exists(file):  # noqa: PTH110 (never raises)
            raise InputError(f'The record "{file}" does not exist. Check the path.')
    names = Counter(file.name for file in files)
    return {
        str(file) if names[file.name] > 1 else file.name: case.using(data=file).record
        for file in files
    }


def _require_out(out: Path, records: Sequence[Path]) -> None:
    if out.suffix.lower() not in (".h5", ".hdf5") or os.path.isdir(out):  # noqa: PTH112
        raise InputError(f'A model is an HDF5 file, but "{out}" is not. Give --out model.h5.')
    if os.path.realpath(out) in map(os.path.realpath, records):
        raise InputError(f'The model would replace the record "{out}". Choose another --out.')
    folder = next(parent for parent in out.absolute().parents if os.path.exists(parent))  # noqa: PTH110
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f'Cannot write "{out}" into "{folder}". Choose another --out.')
