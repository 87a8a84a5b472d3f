"""Filtering a record that is too long for memory, from file to file."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from structkf._atomic import atomic_folder
from structkf.diagnostics import Diagnostic, collected_warnings
from structkf.errors import InputError
from structkf.estimation.judging.diagnosis import diagnose
from structkf.estimation.methods import method_name
from structkf.estimation.named.chunks import ChunkedProblem
from structkf.estimation.named.hold import with_time_offset
from structkf.estimation.named.named_filter import NamedFilter
from structkf.estimation.result import Result
from structkf.estimation.run import _describe
from structkf.filters.base import Progress, faintness
from structkf.filters.estimate import Estimate
from structkf.filters.forward_check import CHECKED_SAMPLES
from structkf.filters.registry import METHODS
from structkf.io.records.assembly import Plan
from structkf.io.records.errors import reading
from structkf.io.records.options import ReadOptions
from structkf.io.records.read import survey
from structkf.io.store import save
from structkf.io.summary import summarise, summary_text
from structkf.io.tables import csv_writer, force_columns
from structkf.record import Record
from structkf.workflow.case import Case
from structkf.workflow.outputs import VIRTUAL

_LONG_FILE_BYTES = 250 * 10**6
_READ, _KEPT = 2**16, 2**13


def is_long(case: Case) -> bool:
    """Whether the record is large, and the case's method can do without seeing it whole."""
    file = case.record_file
    return file.is_file() and file.stat().st_size > _LONG_FILE_BYTES and not _obstacle(case)


def estimate_in_chunks(case: Case, folder: Path, progress: Progress | None = None) -> Result:
    """Write the whole histories and the summary. The result holds the stretch with the peak."""
    if obstacle := _obstacle(case):
        raise InputError(f"The record cannot be filtered in chunks: {obstacle}.")
    case.require_sensors()
    settings = case.tables.estimator
    plan = survey(case.record_file, ReadOptions.of(case.read_options))
    first = next(_chunks(plan, case))
    model, of_model = case.model_for(1 / first.step)
    with collected_warnings() as raised:
        chunked = ChunkedProblem(
            model, case.sensors, case.forces, case.virtual, _chunks(plan, case), plan.samples
        )
        problem = chunked.problem
        named = NamedFilter.of(
            method_name(settings.method),
            model,
            problem.sensors,
            problem.loads,
            1 / first.step,
            discretization=case.discretization,
            virtual=case.virtual,
            options=settings.options,
        ).tuned(problem.record, settings.tuning)
    names = [load.name for load in case.forces if not load.known]
    peaks, impulses, done = np.zeros((3, len(names))), np.zeros(len(names)), 0
    squares = np.zeros((2, len(names)))
    found, opening = dict.fromkeys((*first.diagnostics, *of_model, *raised)), []
    with atomic_folder(folder) as stage:
        with ExitStack() as files:
            write_forces = files.enter_context(
                csv_writer(stage / "forces.csv", force_columns(names))
            )
            if case.virtual:
                columns = force_columns(sensor.name for sensor in case.virtual)
                write_virtual = files.enter_context(csv_writer(stage / VIRTUAL, columns))
            for piece, part in _filtered(named, map(chunked.cleaned, _chunks(plan, case))):
                if done < CHECKED_SAMPLES:
                    opening.append((piece, part.forces))
                time, done = piece.time, done + len(part)
                pairs = np.stack([part.forces, part.force_std], axis=2).reshape(len(part), -1)
                write_forces(np.column_stack([time, pairs]))
                if case.virtual:
                    probes = named.responses(part, time, named.readings(piece)[1])[1]
                    write_virtual(
                        np.column_stack([time, *(x for p in probes for x in (p.values, p.std))])
                    )
                k, j = np.abs(part.forces).argmax(axis=0), np.arange(len(names))
                here = np.array([part.forces[k, j], time[k], part.force_std[k, j]])
                if done == len(part) or np.abs(here[0]).max() > np.abs(peaks[0]).max():
                    kept = piece, part
                peaks = np.where(np.abs(here[0]) >= np.abs(peaks[0]), here, peaks)
                impulses += part.forces.sum(axis=0) * piece.step
                spread = np.minimum(part.force_std, np.abs(peaks[0]))  # as History.rms_std has it
                squares += np.square([part.forces, spread]).sum(axis=1)
                found |= dict.fromkeys(part.diagnostics)
                if progress:
                    progress(done, plan.samples)
        pieces, forces = zip(*opening, strict=True)
        found |= dict.fromkeys(named.forward_check(pieces, np.vstack(forces)))
        result = _excerpt(named, *kept, (*chunked.diagnostics, *found), problem.choices)
        as_given = {sensor.name: sensor for sensor in case.sensors}
        result = replace(result, sensors=tuple(as_given[s.name] for s in result.sensors))
        summary = summarise(result)
        summary.update(samples=done, virtual=[])
        for entry in summary["forces"]:
            i = names.index(entry["name"])
            entry.update(zip(("peak", "peak_time", "peak_std"), peaks[:, i].tolist(), strict=True))
            entry["impulse"] = float(impulses[i])
            entry["rms"], entry["rms_std"] = np.sqrt(squares[:, i] / done)
        summary["forces"].sort(key=lambda entry: -abs(entry["peak"]))
        (stage / "summary.json").write_text(summary_text(summary))
        save(result, stage / "result.h5")
    return result


def _obstacle(case: Case) -> str | None:
    settings = case.tables.estimator
    if (method := method_name(settings.method)) not in METHODS:
        return f'"{method}" needs it whole. Name a filter, such as "akf"'
    if settings.options.get("locate") or all(load.known for load in case.forces):
        return "locating a force needs it whole. List the force under [[forces]]"
    if settings.smooth or settings.bandwidth:
        return "smooth and bandwidth need it whole. Leave them out"
    return None


def _chunks(plan: Plan, case: Case) -> Iterator[Record]:
    with reading(str(case.record_file)):
        yield from plan.chunks(_READ)


def _filtered(named: NamedFilter, chunks: Iterator[Record]) -> Iterator[tuple[Record, Estimate]]:
    """Each estimate with the readings that it covers, which may lag behind those pushed."""
    stream, waiting = named.estimator.stream(), None

    def pushed() -> Iterator[tuple[Record | None, Estimate]]:
        for chunk in chunks:
            for k in range(0, chunk.samples, _KEPT):
                piece = replace(
                    chunk, values=chunk.values[k : k + _KEPT], start=chunk.start + k * chunk.step
                )
                yield piece, stream.push(*named.readings(piece))
        yield None, stream.finish()

    for piece, part in pushed():
        if waiting and piece:
            piece = replace(waiting, values=np.vstack([waiting.values, piece.values]))
        waiting = piece or waiting
        if waiting and len(part):
            yield replace(waiting, values=waiting.values[: len(part)]), part
            rest, start = waiting.values[len(part) :], waiting.start + len(part) * waiting.step
            waiting = replace(waiting, values=rest, start=start) if len(rest) else None


def _excerpt(
    named: NamedFilter,
    piece: Record,
    part: Estimate,
    found: Sequence[Diagnostic],
    choices: Sequence[str],
) -> Result:
    result = named.result(piece, [part])
    result = with_time_offset(result, named.estimator, named.discretization, smooth=False)
    diagnosis, (first, last) = diagnose(result), result.time[[0, -1]]
    description, of_model = _describe(named.model)
    note = (
        "The record was filtered in chunks. forces.csv, and the peaks and rms in summary.json, "
        "cover all of it; the rest shows the stretch with the largest force, "
        f"from {first:.6g} to {last:.6g} s."
    )
    return replace(
        result,
        fits=diagnosis.fits,
        diagnostics=(*found, *faintness(part), *diagnosis.diagnostics, *of_model),
        choices=(note, description, *choices, *result.choices),
        settings={"sample_rate": piece.sample_rate, **result.settings},
    )
